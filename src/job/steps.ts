// What the workflow and its activities pass to each other. All of it is stored in workflow histories.
import type { OptionBag } from './job.js';
import type { Json } from './json.js';

/** One try at a whole job. Its id names the staging and keys the ledger. */
export interface Run {
  /** 24 lower-case hex digits. */
  readonly id: string;
  readonly workflowId: string;
  readonly lockTimeoutMs: number;
}

export interface Partition {
  /** Tells the source what to read. */
  readonly range: Json;
  /** For people. A range that is a string needs none. */
  readonly label?: string;
}

export interface Counts {
  /** Rows handed to the target. */
  readonly rows: number;
  readonly rejected: number;
  readonly bytes: number;
}

export const NO_COUNTS: Counts = { rows: 0, rejected: 0, bytes: 0 };

export function addCounts(a: Counts, b: Counts): Counts {
  return { rows: a.rows + b.rows, rejected: a.rejected + b.rejected, bytes: a.bytes + b.bytes };
}

export interface Loaded extends Counts {
  /** A few bytes that publish gets back, for a sink that must know which attempt won. */
  readonly receipt?: Json;
}

/** What the workflow saw its partitions load. */
export interface Staged extends Counts {
  readonly partitions: number;
  /** By partition number. */
  readonly receipts: Readonly<Record<number, Json>>;
}

export type Outcome = 'written' | 'skipped';

export interface PlanInput {
  readonly run: Run;
  readonly read: OptionBag;
  readonly write: OptionBag;
  readonly retryWhenUnreachable?: boolean;
}

export interface Plan {
  readonly skip: boolean;
  readonly partitions: readonly Partition[];
  readonly concurrency: number;
  readonly estimatedRows?: number;
  /** The rest of the plan, which only activities read. */
  readonly details: Json;
}

export interface TargetInput {
  readonly run: Run;
  readonly write: OptionBag;
  readonly details: Json;
}

export interface CopyInput extends TargetInput {
  readonly read: OptionBag;
  readonly index: number;
  readonly range: Json;
}

export interface PublishInput extends TargetInput {
  readonly staged: Staged;
}

/** Every activity returns its warnings beside its result. */
export interface Reported<Value> {
  readonly value: Value;
  readonly warnings: readonly string[];
}

export function partitionLabel({ range, label }: Partition): string {
  return label ?? (typeof range === 'string' && range !== '' ? range : 'all rows');
}
