import type { Comparison } from '../worker/index.js';
import { verifyJob } from '../worker/inspect.js';
import type { JobFlags } from './documents.js';
import { eachJob } from './each-job.js';
import { plural } from './format.js';

function lines(comparison: Comparison): string[] {
  const side = (name: 'source' | 'target') =>
    `  ${name}  ${plural(comparison[name].rows, 'row')}, checksum ${comparison[name].checksum}`;
  return [side('source'), side('target'), comparison.equal ? 'They agree.' : 'They differ.'];
}

export async function verify(file: string, flags: JobFlags): Promise<void> {
  const comparisons = await eachJob(file, flags, verifyJob, lines);
  if (!comparisons.every(({ equal }) => equal)) process.exitCode = 1;
}
