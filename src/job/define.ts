import type { Job } from './job.js';
import { isRecord } from './json.js';
import type { ReadFields, RetryFields, TimeoutFields, WriteFields } from './options/fields-by-name.js';
import type { TablesJob, TablesOptions } from './tables.js';

type Needs<Fields, Key extends keyof Fields> = { readonly [K in Key]-?: NonNullable<Fields[K]> };

/** A named connection may hold any other option, so nothing else is required beside it. */
type Source =
  | Needs<ReadFields, 'url' | 'dbtable'>
  | Needs<ReadFields, 'url' | 'query'>
  | Needs<ReadFields, 'path'>
  | Needs<ReadFields, 'rows' | 'schema'>
  | Needs<ReadFields, 'connectionName'>;
type Target = Needs<WriteFields, 'url' | 'dbtable'> | Needs<WriteFields, 'path'> | Needs<WriteFields, 'connectionName'>;

interface Sections extends Omit<Job, 'read' | 'write' | 'retry' | 'timeouts'> {
  /** How failed steps are tried again. */
  readonly retry?: RetryFields;
  /** How long each step may take. */
  readonly timeouts?: TimeoutFields;
}

export interface JobDefinition extends Sections {
  /** The source: `url` with `dbtable` or `query`, or `path`, or `rows` with `schema`, or `connectionName`. */
  readonly read: ReadFields & Source;
  /** The target: `url` with `dbtable`, or `path`, or `connectionName`. */
  readonly write: WriteFields & Target;
  readonly tables?: undefined;
}

interface TablesSection extends Omit<TablesOptions, 'overrides'> {
  /** Options for the tables that each key matches. Later keys win. */
  readonly overrides?: Readonly<Record<string, { readonly read?: ReadFields; readonly write?: WriteFields }>>;
}

export interface TablesJobDefinition extends Sections {
  /** The source database: `url` or `connectionName`. */
  readonly read: Omit<ReadFields, 'dbtable' | 'query'> &
    (Needs<ReadFields, 'url'> | Needs<ReadFields, 'connectionName'>);
  /** The target: `url`, `path` or `connectionName`. In a name, `{{table}}` and `{{schema}}` stand for the source's. */
  readonly write: WriteFields & (Needs<WriteFields, 'url'> | Target);
  /** The tables to copy. A bare list or pattern stands for `include`. */
  readonly tables: TablesSection | readonly string[] | string;
}

/**
 * Gives a job strict types: a misspelt option, a wrong value or a side that names nothing does not compile. It checks
 * nothing when it runs, so it is safe inside a workflow.
 */
export function defineJob(job: JobDefinition): Job;
export function defineJob(job: TablesJobDefinition): TablesJob;
export function defineJob(job: JobDefinition | TablesJobDefinition): Job | TablesJob;
export function defineJob(job: JobDefinition | TablesJobDefinition): unknown {
  const { tables } = job;
  return tables === undefined || isRecord(tables) ? job : { ...job, tables: { include: [tables].flat() } };
}
