import { describeWorkflow } from '../client/payloads.js';
import type { TransferHandle } from '../client/start.js';
import { transferProgress } from '../client/watch.js';
import type { TransferResult } from '../job/job.js';
import { follow } from './follow.js';
import { progressLine, secondsLeft } from './format.js';
import { report } from './report.js';
import type { TemporalFlags } from './temporal.js';
import { withClient } from './temporal-client.js';
import { UnreadablePayload, withStatusOf } from './unreadable.js';

const QUERY_MS = 5000;

export function status(workflowId: string, flags: TemporalFlags & { json?: boolean; watch?: boolean }): Promise<void> {
  return withClient(flags, async (client) => {
    const handle: TransferHandle = client.workflow.getHandle(workflowId);
    const { status: state, taskQueue, raw } = await describeWorkflow(client, workflowId);
    const explained = (outcome: Promise<TransferResult>) => withStatusOf(client, outcome);
    if (state.name !== 'RUNNING') return report(explained(handle.result()), flags.json);
    // The time of the first run, since a long copy continues as new.
    const first = await describeWorkflow(client, workflowId, raw.workflowExecutionInfo?.firstRunId || undefined);
    const startedAt = first.startTime.getTime();
    if (flags.watch)
      return report(explained(follow(client, handle, taskQueue, { startedAt, cancels: false })), flags.json);
    const progress = await client
      .withDeadline(Date.now() + QUERY_MS, () => transferProgress(client, workflowId))
      .catch((error) => {
        if (error instanceof UnreadablePayload) throw error;
        throw new Error(`${workflowId} is running, but no worker on task queue "${taskQueue}" answers`);
      });
    const seconds = (Date.now() - startedAt) / 1000;
    const figures = {
      ...progress,
      rowsPerSecond: Math.round(progress.rows / seconds),
      secondsLeft: secondsLeft(progress, seconds),
    };
    console.log(flags.json ? JSON.stringify(figures) : progressLine(progress, seconds));
  });
}
