import { defineQuery } from '@temporalio/workflow';
import { type Phase, PROGRESS_QUERY, type Progress, type TransferResult } from '../job/job.js';
import type { Json } from '../job/json.js';
import type { Place } from '../job/place.js';
import {
  addCounts,
  addLoaded,
  type Changes,
  type Counts,
  type Loaded,
  NO_COUNTS,
  type Outcome,
  type Plan,
  type Reported,
  type Run,
  type Staged,
} from '../job/steps.js';

/** Counts finished partitions. `watchTransfer` adds the rows of running ones, from their heartbeats. */
export const progressQuery = defineQuery<Progress>(PROGRESS_QUERY);

const MAX_WARNINGS = 100;

/** What a transfer carries over when its history grows long and it continues as new. */
export interface Checkpoint {
  readonly startedAt: number;
  readonly restarts: number;
  readonly warnings: string[];
  readonly run: Run;
  plan?: Plan;
  /** Partitions start in order, and none is running at a checkpoint. */
  done: number;
  counts: Counts;
  /** Rows that the target did not take. */
  dropped?: number;
  changes?: Changes;
  /** What `maxRejects` has left out. */
  aside?: Staged;
  readonly receipts: Record<number, Json>;
  /** When it is one of a job's many tables. */
  readonly place?: Place;
}

/** What a child that is loaded leaves to its parent to publish. */
export interface Held {
  readonly held: Checkpoint & { readonly plan: Plan };
}

/** How far a transfer has come. */
export class Tracker {
  phase: Phase = 'planning';
  running = 0;

  constructor(public state: Checkpoint) {}

  static start(run: Run, earlier?: Checkpoint): Checkpoint {
    const startedAt = earlier?.startedAt ?? Date.now();
    const restarts = earlier ? earlier.restarts + 1 : 0;
    const { warnings = [], place } = earlier ?? {};
    return { startedAt, restarts, warnings, place, run, done: 0, counts: NO_COUNTS, receipts: {} };
  }

  warn(message: string): void {
    const { warnings } = this.state;
    if (warnings.length < MAX_WARNINGS && !warnings.includes(message)) warnings.push(message);
  }

  /** Keeps an activity's warnings and returns its value. */
  take<Value>({ value, warnings, dropped, changes, committed }: Reported<Value>): Value {
    if (dropped) this.state.dropped = dropped;
    if (changes) this.state.changes = changes;
    if (committed) Object.assign(this.state, { counts: committed, done: 1 });
    for (const warning of warnings) this.warn(warning);
    return value;
  }

  loaded(partition: number, loaded: Loaded): void {
    this.state.done++;
    this.state.counts = addCounts(this.state.counts, loaded);
    if (loaded.dropped) this.state.dropped = (this.state.dropped ?? 0) + loaded.dropped;
    if (loaded.aside) this.state.aside = addLoaded(this.state.aside, loaded.aside, partition);
    if (loaded.receipt !== undefined) this.state.receipts[partition] = loaded.receipt;
  }

  staged(): Staged {
    const { counts, done: partitions, receipts, aside } = this.state;
    return { ...counts, partitions, receipts, aside };
  }

  progress(): Progress {
    const { plan, done, counts } = this.state;
    return {
      phase: this.phase,
      runId: this.state.run.id,
      partitions: { total: plan?.partitions.length ?? 0, running: this.running, done },
      rows: counts.rows,
      bytes: counts.bytes,
      estimatedRows: plan?.estimatedRows,
    };
  }

  result(status: Outcome): TransferResult {
    const { counts, dropped = 0, changes, done, startedAt, warnings } = this.state;
    return {
      status,
      rowsRead: counts.rows + counts.rejected,
      rowsWritten: status === 'written' ? counts.rows - dropped : 0,
      ...(changes &&
        status === 'written' && {
          rowsInserted: changes.inserted,
          rowsUpdated: changes.updated,
          rowsUnchanged: changes.unchanged,
          rowsDeleted: changes.deleted,
        }),
      rowsRejected: counts.rejected,
      bytes: counts.bytes,
      partitions: done,
      durationMs: Date.now() - startedAt,
      warnings,
    };
  }
}
