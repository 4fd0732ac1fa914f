// Jobs that have only one real end, for looking at it while the other is missing or broken.
import type { Connector, Sink } from '../connectors/contract.js';
import { invalidJob } from '../job/errors.js';
import { type Job, type OptionBag, optionOf, splitOptions } from '../job/job.js';
import { isTablesJob, type TablesJob, tablesOf } from '../job/tables.js';
import { typeName } from '../job/types/logical.js';
import type { WorkerConfig } from './config.js';

const NOWHERE = 'rowferry-nowhere';

const refuse = () => Promise.reject(invalidJob('the job has no target'));

/** Its plan takes any columns as they are. */
const sink: Sink = {
  plan: async ({ columns }) => ({
    columns: columns.map(({ name, type }) => ({ source: name, name, type, typeName: typeName(type) })),
    idempotent: true,
    state: null,
  }),
  explain: () => ({ ddl: [], method: '', publish: [] }),
  bookmark: async (name) => ({ name, version: 0 }),
  stage: refuse,
  load: refuse,
  publish: refuse,
  cleanUp: refuse,
  close: async () => {},
};

const nowhere: Connector = { name: NOWHERE, aliases: [], options: {}, claims: () => false, sink: () => sink };

/** The job, and a configuration under which it can be planned from its source alone. */
export function withoutTarget<J extends Job>(job: J, config: WorkerConfig): { job: J; config: WorkerConfig } {
  const own = { ...config, connectors: [...(config.connectors ?? []), nowhere] };
  if (!isTablesJob(job)) return { job: { ...job, write: { driver: NOWHERE } }, config: own };
  const given = tablesOf(job);
  const reads = Object.entries(given.overrides).map(([key, entry]) => [key, splitOptions(entry, ['read'])[0]]);
  const tables: TablesJob['tables'] = { ...given, atomic: false, overrides: Object.fromEntries(reads) };
  return { job: { ...job, tables, write: { driver: NOWHERE, dbtable: '{{schema}}.{{table}}' } }, config: own };
}

/** These name columns of the source, and ask for no right of their own. */
const OF_COLUMNS = ['createTableColumnTypes', 'partitionBy', 'bucketBy', 'numBuckets', 'sortBy', 'upsertOrderColumn'];

/** A job that would write no rows of text, into the columns that the target has, if it has any. */
export function withoutSource(given: OptionBag, present: readonly string[]): Job {
  const keys = String(optionOf(given, 'upsertKeyColumns') ?? 'id').split(/\s*,\s*/);
  const marked = optionOf(given, 'deletedColumn');
  const names = present.length > 0 ? present.filter((name) => name !== marked) : keys;
  const schema = names.map((name) => `\`${name.replaceAll('`', '``')}\` STRING`).join(', ');
  const [, write] = splitOptions(given, [...OF_COLUMNS, 'byPosition']);
  return { read: { schema, rows: [] }, write };
}
