import { CancellationScope, workflowInfo } from '@temporalio/workflow';
import { type Plan, refuseManyRejects } from '../job/steps.js';
import type { Calls } from './calls.js';
import type { Tracker } from './progress.js';

/**
 * Copies partitions in order, `plan.concurrency` at a time, until all are done or the history has grown long.
 * The first failure cancels the others, and is thrown once they have stopped.
 */
export async function copyPartitions(plan: Plan, calls: Calls, tracker: Tracker, most = Infinity): Promise<void> {
  const { run, done: first } = tracker.state;
  const scope = new CancellationScope();
  const failures: unknown[] = [];
  let next = first;
  const mayStart = () =>
    failures.length === 0 &&
    next < plan.partitions.length &&
    (next === first || !workflowInfo().continueAsNewSuggested);
  const lane = async (): Promise<void> => {
    while (mayStart()) {
      const index = next++;
      tracker.running++;
      try {
        tracker.loaded(index, tracker.take(await calls.copy(run, plan, index)));
        refuseManyRejects(plan, tracker.state.aside);
      } catch (error) {
        failures.push(error);
        scope.cancel();
      } finally {
        tracker.running--;
      }
    }
  };
  await scope.run(() => Promise.all(Array.from({ length: Math.min(plan.concurrency, most) }, lane)));
  if (failures.length > 0) throw failures[0];
}
