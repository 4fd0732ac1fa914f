import {
  CancellationScope,
  ContinueAsNew,
  continueAsNew,
  isCancellation,
  log,
  patched,
  setHandler,
} from '@temporalio/workflow';
import { invalidJob } from '../job/errors.js';
import type { Job, TransferResult } from '../job/job.js';
import type { Policy } from '../job/policy.js';
import { type Outcome, type Plan, refuseFewRows } from '../job/steps.js';
import { isTablesJob, type TablesResult } from '../job/tables.js';
import { begin, newRun } from './begin.js';
import { type Calls, callsFor } from './calls.js';
import { hasType, MAX_RESTARTS, reasonOf, STARTS_OVER, surfaced } from './failures.js';
import { copyPartitions } from './fan-out.js';
import { type Checkpoint, type Held, progressQuery, Tracker } from './progress.js';
import { transferTables } from './transfer-tables.js';

/**
 * Copies a job's source to its target, exactly once and all or nothing. `checkpoint` is the workflow's own, for
 * when it continues as new; leave it out.
 */
export function transfer(job: Job, checkpoint?: Checkpoint): Promise<TransferResult>;
export async function transfer(job: Job, checkpoint?: Checkpoint): Promise<TransferResult | Held | TablesResult> {
  // When it continues as new, it does so under this workflow's name, with a checkpoint of its own kind.
  if (isTablesJob(job) && patched('transfer-takes-tables')) return transferTables(job, checkpoint as never);
  let tracker: Tracker | undefined;
  try {
    const { outline, policy } = begin(job);
    if (isTablesJob(outline)) throw invalidJob('a job with "tables" is for the transferTables workflow');
    const current = new Tracker(checkpoint ?? Tracker.start(newRun(policy)));
    tracker = current;
    setHandler(progressQuery, () => current.progress());
    const outcome = await withRestarts(outline, policy, current);
    current.phase = 'done';
    return typeof outcome === 'string' ? current.result(outcome) : outcome;
  } catch (error) {
    if (tracker && !(error instanceof ContinueAsNew)) tracker.phase = isCancellation(error) ? 'cancelled' : 'failed';
    throw surfaced(error);
  }
}

async function withRestarts(job: Job, policy: Policy, tracker: Tracker): Promise<Outcome | Held> {
  const calls = callsFor(job, policy);
  for (;;) {
    try {
      return await runOnce(job, calls, tracker);
    } catch (error) {
      // Only the parent can take the snapshot of many tables again.
      const lost = hasType(error, ...STARTS_OVER) && !(tracker.state.place?.snapshot && hasType(error, 'SnapshotLost'));
      if (!lost || tracker.state.restarts >= MAX_RESTARTS) throw error;
      tracker.warn(`the copy started over: ${reasonOf(error)}`);
      tracker.state = Tracker.start(newRun(policy), tracker.state);
    }
  }
}

async function runOnce(job: Job, calls: Calls, tracker: Tracker): Promise<Outcome | Held> {
  const { state } = tracker;
  const resumed = state.plan;
  tracker.phase = resumed ? 'copying' : 'planning';
  const plan = resumed ?? tracker.take(await calls.plan(state.run, patched('one-transaction'), state.place));
  if (plan.skip) return 'skipped';
  state.plan = plan;

  let outcome: Outcome;
  try {
    if (!resumed && !plan.commitsInCopy && !plan.brief) tracker.take(await calls.stage(state.run, plan));
    tracker.phase = 'copying';
    await copyPartitions(plan, calls, tracker, job.maxConnections);
    if (plan.commitsInCopy && state.done > 0) return 'written';
    // A request to cancel would not reach the next run.
    const { consideredCancelled, cancelRequested } = CancellationScope.current();
    if (consideredCancelled) await cancelRequested;
    if (state.done < plan.partitions.length) await continueAsNew<typeof transfer>(job, state);
    await prove(plan, calls, tracker);
    tracker.phase = 'publishing';
    if (state.place?.held) {
      tracker.take(await calls.prepare(state.run, plan, tracker.staged()));
      return { held: { ...state, place: undefined, plan: { ...plan, partitions: [] } } };
    }
    const published = await calls.publish(state.run, plan, tracker.staged());
    outcome = tracker.take(published);
    if (published.cleaned) return outcome;
  } catch (error) {
    if (error instanceof ContinueAsNew) throw error;
    // A publish that failed or was cancelled may have committed all the same. Then the job has succeeded.
    const published = await cleanUp(plan, calls, tracker);
    if (published) return published;
    throw error;
  }
  await cleanUp(plan, calls, tracker);
  return outcome;
}

async function prove(plan: Plan, calls: Calls, tracker: Tracker): Promise<void> {
  const { run, counts } = tracker.state;
  refuseFewRows(plan, counts);
  if (!plan.verify) return;
  tracker.phase = 'verifying';
  tracker.take(await calls.verify(run, plan, tracker.staged()));
}

async function cleanUp(plan: Plan, calls: Calls, tracker: Tracker): Promise<Outcome | undefined> {
  const { run } = tracker.state;
  tracker.phase = 'cleaningUp';
  try {
    return tracker.take(await CancellationScope.nonCancellable(() => calls.cleanUp(run, plan)));
  } catch (error) {
    const warning = `the staging of run ${run.id} was not removed: ${reasonOf(error)}`;
    log.warn(warning);
    tracker.warn(warning);
    return undefined;
  }
}
