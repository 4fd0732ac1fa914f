import { type Client, ServiceError, WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import { messageOf } from '../job/errors.js';
import { failureOf } from '../job/failure.js';
import { WORKFLOWS } from '../job/job.js';
import type { TargetInput } from '../job/steps.js';
import { unfinished } from './leftovers.js';
import { describeWorkflow, undecoded } from './payloads.js';

export interface Leftover {
  readonly workflowId: string;
  /** Its staging is named `rf_` and this. */
  readonly runId: string;
  readonly status: 'found' | 'removed' | 'failed';
  readonly error?: string;
}

export interface GcOptions {
  /** Only reports what is left over. */
  readonly dryRun?: boolean;
  /** Looks at this workflow alone. */
  readonly workflowId?: string;
  /** Hears of each closed workflow whose history the client cannot read. Its staging is left alone. Default: a process warning. */
  readonly onUnreadable?: (workflowId: string, reason: string) => void;
}

const warnUnreadable = (workflowId: string, reason: string) =>
  process.emitWarning(`rowferry cannot read the history of ${workflowId}, and leaves its staging alone: ${reason}`);

const cleanUpId = (input: TargetInput) => `rowferry-gc-${input.run.id}`;

async function statusOf(client: Client, workflowId: string): Promise<string | undefined> {
  return describeWorkflow(client, workflowId).then(
    ({ status }) => status.name,
    (error) => (error?.name === 'WorkflowNotFoundError' ? undefined : Promise.reject(error)),
  );
}

async function remove(
  client: Client,
  input: TargetInput,
  taskQueue: string,
): Promise<Pick<Leftover, 'status' | 'error'>> {
  const workflowId = cleanUpId(input);
  try {
    await client.workflow
      .start(WORKFLOWS.cleanUp, { workflowId, taskQueue, args: [input], workflowExecutionTimeout: '10m' })
      .catch((error) => error instanceof WorkflowExecutionAlreadyStartedError || Promise.reject(error));
    await client.workflow.getHandle(workflowId).result();
    return { status: 'removed' };
  } catch (error) {
    return { status: 'failed', error: failureOf(error).message };
  }
}

/**
 * Has workers remove the staging of transfers that ended without a clean-up, such as terminated ones. It starts from
 * the workflows that Temporal knows to be closed, so it cannot touch a live run.
 */
export async function* collectGarbage(
  client: Client,
  { dryRun, workflowId: only, onUnreadable = warnUnreadable }: GcOptions = {},
): AsyncIterable<Leftover> {
  const ended = "ExecutionStatus IN ('Terminated', 'TimedOut', 'Failed', 'Canceled')";
  for await (const execution of undecoded(client).workflow.list({
    query: `WorkflowType IN ('${WORKFLOWS.transfer}', 'transfer', '${WORKFLOWS.transferTables}', 'transferTables') AND ${ended}`,
  })) {
    const { workflowId, taskQueue } = execution;
    if (only !== undefined && workflowId !== only) continue;
    // A reset terminates a workflow and goes on with its run, under the same id.
    if (['RUNNING', 'PAUSED'].includes(String(await statusOf(client, workflowId)))) continue;
    // All of a history or none: a later event may show that a run was cleaned up, or handed on.
    const inputs = await unfinished(client, execution).catch((error) => {
      if (error instanceof ServiceError) throw error;
      onUnreadable(workflowId, messageOf(error));
      return [];
    });
    for (const input of inputs) {
      if ((await statusOf(client, cleanUpId(input))) === 'COMPLETED') continue;
      yield {
        workflowId,
        runId: input.run.id,
        ...(dryRun ? { status: 'found' } : await remove(client, input, taskQueue)),
      };
    }
  }
}
