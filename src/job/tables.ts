// A job of many tables: which tables it means, and the job that copies each.

import { invalidJob } from './errors.js';
import { type Job, type OptionBag, optionOf, splitOptions, textOptionOf } from './job.js';
import { isRecord } from './json.js';
import { matcher } from './patterns.js';
import { refuseUnknown } from './policy.js';

export type { TableResult, TablesResult } from './results.js';

/** Their names must fit one payload, compressed. */
export const MAX_TABLES = 20_000;
export const DEFAULT_MAX_CONNECTIONS = 8;

export interface TablesOptions {
  /** Names, or patterns with `*` and `?`. Without a schema they mean the connection's current one. */
  readonly include: readonly string[];
  readonly exclude?: readonly string[];
  /** Publishes all tables at once, or none. */
  readonly atomic?: boolean;
  /** Options for the tables that each key matches. Later keys win. */
  readonly overrides?: Readonly<Record<string, Partial<Pick<Job, 'read' | 'write'>>>>;
}

export interface TablesJob extends Job {
  readonly tables: TablesOptions;
}

/** A job that says that it has no `tables`, or that does not say. */
export type OneTable<J = Job> = J & { readonly tables?: undefined };
/** A job with `tables` as it may be written, where a bare list or pattern stands for `include`. */
export type ManyTables<J = Job> = J & { readonly tables: TablesOptions | readonly string[] | string };

export interface ListedTable {
  readonly schema: string;
  readonly name: string;
  /** Its name as the source's `dbtable` takes it. */
  readonly dbtable: string;
  readonly bytes: number;
  /** Whether an unqualified name reaches it. */
  readonly current: boolean;
}

export interface TableSelection {
  /** Largest first. */
  readonly tables: readonly ListedTable[];
  /** Entries of `include` that matched nothing. */
  readonly unmatched: readonly string[];
}

export function isTablesJob(job: Job): job is TablesJob {
  return optionOf({ ...job }, 'tables') !== undefined;
}

function patterns(value: unknown, key: string): string[] {
  const list = typeof value === 'string' ? [value] : value;
  if (Array.isArray(list) && list.every((entry) => typeof entry === 'string' && entry !== '')) return list;
  throw invalidJob(`tables: ${key} must be a list of names or patterns`);
}

/** Checks the `tables` section. A bare list or pattern stands for `include`. */
export function tablesOf(job: TablesJob): Required<TablesOptions> {
  const given: OptionBag = isRecord(job.tables) ? job.tables : { include: job.tables };
  refuseUnknown(given, ['include', 'exclude', 'atomic', 'overrides']);
  const atomic = String(optionOf(given, 'atomic') ?? false).toLowerCase();
  if (atomic !== 'true' && atomic !== 'false') throw invalidJob('tables: atomic must be true or false');
  const overrides = optionOf(given, 'overrides') ?? {};
  const isOverride = (entry: unknown) => isRecord(entry) && Object.values(entry).every(isRecord);
  if (!isRecord(overrides) || !Object.values(overrides).every(isOverride)) {
    throw invalidJob('tables: overrides must map table names to { read, write }');
  }
  for (const entry of Object.values(overrides)) refuseUnknown(entry as object, ['read', 'write']);
  const [named] = Object.keys(splitOptions(job.read, ['dbtable', 'query'])[0]);
  if (named) throw invalidJob(`read: option ${named} cannot be combined with tables`);
  return {
    include: patterns(optionOf(given, 'include'), 'include'),
    exclude: patterns(optionOf(given, 'exclude') ?? [], 'exclude'),
    atomic: atomic === 'true',
    overrides: overrides as Required<TablesOptions>['overrides'],
  };
}

export function selectTables(all: readonly ListedTable[], { include, exclude = [] }: TablesOptions): TableSelection {
  const [included, excluded, unmatched] = [matcher(include), matcher(exclude), new Set(include)];
  const tables = all
    .filter((table) => {
      const found = /^(rowferry_ledger|rf_[\da-f]{24}.*)$/i.test(table.name) ? [] : included(table);
      for (const pattern of found) unmatched.delete(pattern);
      return found.length > 0 && excluded(table).length === 0;
    })
    .sort((a, b) => b.bytes - a.bytes || (a.dbtable < b.dbtable ? -1 : 1));
  if (tables.length > MAX_TABLES) throw invalidJob(`tables: ${tables.length} match, over the limit of ${MAX_TABLES}`);
  return { tables, unmatched: [...unmatched] };
}

/** A name in one case stays bare, so that the target folds it as it would its own. */
function asIdentifier(name: string): string {
  return /^([a-z_][a-z\d_]*|[A-Z_][A-Z\d_]*)$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
}

function named(write: OptionBag, table: ListedTable): OptionBag {
  const fill = (text: string, spell: (name: string) => string = String) =>
    text.replace(/\{\{\s*(table|schema)\s*\}\}/gi, (_, key) => spell(/table/i.test(key) ? table.name : table.schema));
  const path = textOptionOf(write, 'path');
  if (path !== undefined) {
    // A table's name must not lead out of the folder.
    const safe = (name: string) => name.replace(/[/\\%]|^\./g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`);
    return merged(write, { path: fill(path, safe) });
  }
  const dbtable = (textOptionOf(write, 'dbtable') ?? '{{table}}').replace(/"(?:[^"]|"")*"|[^."]+/g, (part) => {
    if (part.startsWith('"')) return fill(part, (name) => name.replaceAll('"', '""'));
    return fill(part) === part ? part : asIdentifier(fill(part));
  });
  return merged(write, { dbtable });
}

export function merged(base: OptionBag, override: unknown): OptionBag {
  return isRecord(override) ? { ...splitOptions(base, Object.keys(override))[1], ...override } : base;
}

/** Below this size, a table is not worth more than one connection. */
const SMALL_TABLE_BYTES = 16 * 1024 * 1024;

/** Makes the job of each table. `madeUp` says that its target is named after it, in quotes that are not the job's own. */
export function jobMaker(job: TablesJob): (table: ListedTable) => Job & { readonly madeUp: boolean } {
  const [{ tables: _, ...single }, { overrides }] = [job, tablesOf(job)];
  const matching = matcher(Object.keys(overrides));
  return (table) => {
    const small = table.bytes < SMALL_TABLE_BYTES && optionOf(job.read, 'numPartitions') !== undefined;
    let read = merged(job.read, { dbtable: table.dbtable, ...(small && { numPartitions: 1 }) });
    let write: OptionBag = job.write;
    for (const override of matching(table).map((pattern) => overrides[pattern] ?? {})) {
      const own = optionOf(override, 'read');
      read = merged(isRecord(own) && optionOf(own, 'query') ? splitOptions(read, ['dbtable'])[1] : read, own);
      write = merged(write, optionOf(override, 'write'));
    }
    const madeUp = !textOptionOf(write, 'dbtable')?.includes('"');
    return { ...single, read, write: named(write, table), madeUp };
  };
}

export function jobForTable(job: TablesJob, table: ListedTable): Job {
  const { madeUp: _, ...own } = jobMaker(job)(table);
  return own;
}

/** How many of the shared connections a table's job could use. */
export function connectionsWanted({ read }: Job, most: number): number {
  const cut = ['partitionColumn', 'predicates', 'hashfield', 'hashexpression'].some((key) => optionOf(read, key));
  return Math.min(Math.max(Math.floor(Number(optionOf(read, 'numPartitions'))) || (cut ? 4 : 1), 1), most);
}

/** Jobs that stand for all that a job may start, for checking its options before any table is known. */
export function sampleJobs(job: Job): Job[] {
  if (!isTablesJob(job)) return [job];
  return ['any', ...Object.keys(tablesOf(job).overrides)].map((pattern) => {
    const [name = '', schema = 'any'] = pattern.replace(/[*?]/g, 'x').split('.').reverse();
    return jobForTable(job, { schema, name, dbtable: asIdentifier(name), bytes: Infinity, current: true });
  });
}
