import { ActivityCancellationType, proxyActivities } from '@temporalio/workflow';
import type { Activities, TablesActivities } from '../activities/index.js';
import type { Job } from '../job/job.js';
import { labelOf, oneLine } from '../job/label.js';
import type { Place } from '../job/place.js';
import type { Policy } from '../job/policy.js';
import { forPartition, type Plan, partitionLabel, type Run, type Staged } from '../job/steps.js';
import type { TablesOptions } from '../job/tables.js';

/** Clean-up is tried at least this often, however few attempts the job allows its other steps. */
const CLEAN_UP_ATTEMPTS = 5;

export const cleanUpAttempts = ({ retry }: Policy): number =>
  retry.maximumAttempts && Math.max(retry.maximumAttempts, CLEAN_UP_ATTEMPTS);

/** Activities with a job's retry policy, and with a summary for Temporal's web UI. */
export function activitiesFor({ retry: { whenUnreachable: _, ...retry }, timeouts }: Policy) {
  return (summary: string, startToCloseTimeout: number, maximumAttempts = retry.maximumAttempts) =>
    proxyActivities<Activities & TablesActivities>({
      summary: oneLine(summary, 200),
      startToCloseTimeout,
      heartbeatTimeout: timeouts.heartbeat,
      retry: { ...retry, maximumAttempts: maximumAttempts || undefined },
      // Clean-up must not start while a cancelled statement is still running.
      cancellationType: ActivityCancellationType.WAIT_CANCELLATION_COMPLETED,
    });
}

/** The activities of one job. */
export function callsFor(job: Job, policy: Policy) {
  const [{ read, write }, { timeouts }, { whenUnreachable }] = [job, policy, policy.retry];
  const [source, target] = [labelOf(read) ?? 'source', labelOf(write) ?? 'target'];
  const call = activitiesFor(policy);

  return {
    plan: (run: Run, oneTransaction?: boolean, place?: Place) =>
      call(`Plan ${source} → ${target}`, timeouts.plan).rowferryPlan({
        run,
        read,
        write,
        oneTransaction,
        place,
        retryWhenUnreachable: whenUnreachable,
      }),
    stage: (run: Run, { details }: Plan) =>
      call(`Stage ${target}`, timeouts.plan).rowferryStage({ run, write, details }),
    copy: (run: Run, { details, partitions, brief }: Plan, index: number) => {
      const partition = partitions[index] ?? { range: null };
      const summary = `Copy ${source} ${index + 1}/${partitions.length}: ${partitionLabel(partition)}`;
      return call(summary, timeouts.partition).rowferryCopy({
        run,
        read: forPartition(read),
        write,
        details,
        index,
        range: partition.range,
        stages: brief,
      });
    },
    verify: (run: Run, { details }: Plan, staged: Staged) =>
      call(`Verify ${target}`, timeouts.publish).rowferryVerify({ run, read, write, details, staged }),
    listTables: (run: Run, tables: TablesOptions) =>
      call('List tables', timeouts.plan).rowferryListTables({
        run,
        read,
        tables,
        retryWhenUnreachable: whenUnreachable,
      }),
    readRows: (run: Run) =>
      call(`Read ${source}`, timeouts.partition).rowferryReadRows({ run, read, retryWhenUnreachable: whenUnreachable }),
    prepare: (run: Run, { details }: Plan, staged: Staged) =>
      call(`Prepare ${target}`, timeouts.publish).rowferryPrepare({ run, write, details, staged }),
    publish: (run: Run, { details, brief }: Plan, staged: Staged) =>
      call(`Publish ${target}`, timeouts.publish).rowferryPublish({
        run,
        write,
        details,
        staged,
        read,
        cleansUp: brief,
      }),
    cleanUp: (run: Run, { details }: Pick<Plan, 'details'>) =>
      call(`Clean up ${target}`, timeouts.plan, cleanUpAttempts(policy)).rowferryCleanUp({ run, write, details }),
  };
}

export type Calls = ReturnType<typeof callsFor>;
