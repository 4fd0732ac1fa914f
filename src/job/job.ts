import { type OptionBag, optionOf } from './given.js';
import type { Given } from './options/bag.js';
import type { FileReadInput, FileWriteInput } from './options/files.js';
import type { InlineOptions } from './options/inline.js';
import type { proofOptions } from './options/proof.js';
import type { SelectionOptions } from './options/selection.js';
import type { SqlReadInput, SqlWriteInput } from './options/sql.js';
import type { RetryOptions, TimeoutOptions } from './policy-settings.js';

export { type OptionBag, optionOf, type SecretRef } from './given.js';

export type ReadOptions = Partial<SelectionOptions & SqlReadInput & InlineOptions & FileReadInput> & OptionBag;
export type WriteOptions = Partial<SqlWriteInput & Omit<FileWriteInput, 'mode'> & Given<typeof proofOptions>> &
  OptionBag;

export interface Job {
  readonly read: ReadOptions;
  readonly write: WriteOptions;
  readonly retry?: RetryOptions;
  readonly timeouts?: TimeoutOptions;
  /** The most partitions that run at once; with `tables`, of all tables together. */
  readonly maxConnections?: number;
  /** What `{{scheduledTime}}` stands for. Default: the time that a schedule meant, else the workflow's start. */
  readonly scheduledTime?: string;
  /** The zone of `{{scheduledDate}}` and of time patterns. Default: UTC. */
  readonly timeZone?: string;
}

export interface TransferResult {
  /** `skipped` when the mode is `ignore` and the target exists. */
  readonly status: 'written' | 'skipped';
  readonly rowsRead: number;
  /** What the target took. A trigger, or a later row with the same upsert key, can leave it below `rowsRead`. */
  readonly rowsWritten: number;
  /** These four come with an upsert or `replaceWhere`. */
  readonly rowsInserted?: number;
  readonly rowsUpdated?: number;
  /** Rows that the target had already, as they are. */
  readonly rowsUnchanged?: number;
  /** Deleted, or marked as deleted. */
  readonly rowsDeleted?: number;
  /** Rows that `maxRejects` left out, and malformed ones that a read `mode` did. */
  readonly rowsRejected: number;
  /** The size of the rows as they travelled between source and target. */
  readonly bytes: number;
  readonly partitions: number;
  readonly durationMs: number;
  readonly warnings: readonly string[];
}

export const DEFAULT_TASK_QUEUE = 'rowferry';
export const PROGRESS_QUERY = 'progress';

export type ReadRowsJob = Omit<Job, 'write'>;

export interface ReadRowsResult {
  readonly columns: readonly { readonly name: string; readonly type: string }[];
  /** Booleans, floats and integers of up to 32 bits are JSON's own. Other values are text, so that they stay exact. */
  readonly rows: readonly Readonly<Record<string, string | number | boolean | null>>[];
}

/** The workflow types that helpers start. The prefix keeps them apart from a worker's own workflows. */
export const WORKFLOWS = {
  transfer: 'rowferryTransfer',
  transferTables: 'rowferryTransferTables',
  readRows: 'rowferryReadRows',
  cleanUp: 'rowferryCleanUp',
} as const;

export type Phase =
  'planning' | 'copying' | 'verifying' | 'publishing' | 'cleaningUp' | 'done' | 'failed' | 'cancelled';

export interface Progress {
  readonly phase: Phase;
  /** Names the staging and the ledger's rows. It changes when the copy starts over. */
  readonly runId?: string;
  /** In a job of many tables these count tables. */
  readonly partitions: { readonly total: number; readonly running: number; readonly done: number };
  readonly rows: number;
  readonly bytes: number;
  /** From the source's statistics, where it has any. */
  readonly estimatedRows?: number;
}

export function textOptionOf(bag: OptionBag, key: string): string | undefined {
  const value = optionOf(bag, key);
  return typeof value === 'string' ? value.trim() : undefined;
}

/** Separates the keys that `keys` lists, in any case, from the rest. */
export function splitOptions(bag: OptionBag, keys: readonly string[]): [listed: OptionBag, rest: OptionBag] {
  const wanted = new Set(keys.map((key) => key.toLowerCase()));
  const entries = Object.entries(bag);
  return [
    Object.fromEntries(entries.filter(([key]) => wanted.has(key.toLowerCase()))),
    Object.fromEntries(entries.filter(([key]) => !wanted.has(key.toLowerCase()))),
  ];
}
