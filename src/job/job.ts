import type { InlineOptions } from './options/inline.js';
import type { SelectionOptions } from './options/selection.js';
import type { SqlReadInput, SqlWriteInput } from './options/sql.js';
import type { RetryOptions, TimeoutOptions } from './policy.js';

/** Options as a user wrote them: keys in any case, values not yet checked. */
export type OptionBag = Readonly<Record<string, unknown>>;

/** Names a value that the worker looks up, so that it stays out of Temporal's history. */
export interface SecretRef {
  readonly secret: string;
}

export type ReadOptions = Partial<SelectionOptions & SqlReadInput & InlineOptions> & OptionBag;
export type WriteOptions = Partial<SqlWriteInput> & OptionBag;

export interface Job {
  readonly read: ReadOptions;
  readonly write: WriteOptions;
  readonly retry?: RetryOptions;
  readonly timeouts?: TimeoutOptions;
}

export interface TransferResult {
  /** `skipped` when the mode is `ignore` and the target exists. */
  readonly status: 'written' | 'skipped';
  readonly rowsRead: number;
  readonly rowsWritten: number;
  /** Malformed rows that a read `mode` set aside. */
  readonly rowsRejected: number;
  /** The size of the rows as they travelled between source and target. */
  readonly bytes: number;
  readonly partitions: number;
  readonly durationMs: number;
  readonly warnings: readonly string[];
}

export const DEFAULT_TASK_QUEUE = 'rowferry';
export const PROGRESS_QUERY = 'progress';

export type Phase = 'planning' | 'copying' | 'publishing' | 'cleaningUp' | 'done' | 'failed' | 'cancelled';

export interface Progress {
  readonly phase: Phase;
  readonly partitions: { readonly total: number; readonly running: number; readonly done: number };
  readonly rows: number;
  readonly bytes: number;
  /** From the source's statistics, where it has any. */
  readonly estimatedRows?: number;
}

/** Looks up a key in any case. */
export function optionOf(bag: OptionBag, key: string): unknown {
  const wanted = key.toLowerCase();
  return Object.entries(bag).find(([name]) => name.toLowerCase() === wanted)?.[1] ?? undefined;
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
