import { invalidJob } from '../job/errors.js';
import type { Comparison, RowDifference } from '../worker/index.js';
import { verifyJob } from '../worker/inspect.js';
import { type JobFlags, readJob } from './documents.js';
import { eachJob } from './each-job.js';
import { plural } from './format.js';

interface VerifyFlags extends JobFlags {
  readonly rows?: true;
  readonly limit?: number;
  readonly key?: string;
}

const LISTED_ROWS = 20;
const SHOWN_CHARACTERS = 60;

function rowLine({ key, kind, columns = [] }: RowDifference): string {
  const spelled = (value: string | null) =>
    value === null ? 'NULL' : /^[\w.:+-]+$/.test(value) && value !== 'NULL' ? value : JSON.stringify(value);
  const cut = (text: string) => (text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text);
  const parts = Object.entries(key).map(([name, value]) => `${name} = ${cut(spelled(value))}`);
  const what = {
    missing: 'only in the source',
    extra: 'only in the target',
    changed: `differs in ${columns.join(', ')}`,
  };
  return `  ${parts.join(', ')}: ${what[kind]}`;
}

function lines({ equal, doubts = [], warnings = [], differences = [], ...sides }: Comparison): string[] {
  const side = (name: 'source' | 'target') =>
    `  ${name}  ${plural(sides[name].rows, 'row')}, checksum ${sides[name].checksum}`;
  return [
    side('source'),
    side('target'),
    ...warnings.map((warning) => `  warning: ${warning}`),
    equal ? 'They agree.' : 'They differ.',
    ...doubts.map((doubt) => `  ${doubt}`),
    ...differences.map(rowLine),
  ];
}

export async function verify(file: string, flags: VerifyFlags): Promise<void> {
  if (!flags.rows && (flags.limit || flags.key)) throw invalidJob('--limit and --key go with --rows');
  const keys = flags.key?.split(',').map((name) => name.trim());
  const options = { rows: flags.rows && (flags.limit ?? LISTED_ROWS), keys };
  const comparisons = await eachJob(
    await readJob(file, flags),
    flags,
    (job, config) => verifyJob(job, config, options),
    lines,
  );
  if (!comparisons.every(({ equal }) => equal)) process.exitCode = 1;
}
