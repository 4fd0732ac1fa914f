import { type Client, Connection, WorkflowExecutionAlreadyStartedError, WorkflowFailedError } from '@temporalio/client';
import { DefaultLogger, makeTelemetryFilterString, NativeConnection, Runtime } from '@temporalio/worker';
import { startTransfer, type TransferHandle } from '../client/start.js';
import { messageOf } from '../job/errors.js';
import type { Job, TransferResult } from '../job/job.js';
import type { WorkerConfig } from '../worker/config.js';
import { createWorker } from '../worker/create-worker.js';
import { follow } from './follow.js';
import { guardedClient, UnreadablePayload, withStatusOf } from './unreadable.js';

export interface LocalRun {
  readonly address: string;
  readonly taskQueue: string;
  readonly workflowId: string;
  readonly job: Job;
  readonly config: WorkerConfig;
  /** Called once the workflow has ended, well or badly. */
  onEnd(): void;
}

/** Of the SDK's log, only retries matter to someone who watches one job; its end is reported anyway. */
function quietLogger(): DefaultLogger {
  return new DefaultLogger('WARN', ({ level, message, meta }) => {
    const error: unknown = meta?.error;
    const retried =
      message === 'Activity failed' && !(error instanceof Error && 'nonRetryable' in error && error.nonRetryable);
    const line = retried ? `attempt ${meta?.attempt} failed: ${messageOf(error)}` : message;
    const shown = retried || level === 'ERROR' || meta?.sdkComponent === 'workflow';
    if (shown) console.error(`${process.stderr.isTTY ? '\r\x1b[K' : ''}${line}`);
  });
}

async function startOrResume(client: Client, { job, workflowId, taskQueue }: LocalRun): Promise<TransferHandle> {
  try {
    return await startTransfer(client, job, { workflowId, taskQueue, workflowIdReusePolicy: 'REJECT_DUPLICATE' });
  } catch (error) {
    if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
    console.error('Resuming the run that was interrupted.');
    return client.workflow.getHandle(workflowId);
  }
}

export async function serveAndFollow(run: LocalRun): Promise<TransferResult> {
  const { address, taskQueue } = run;
  const logging = { filter: makeTelemetryFilterString({ core: 'ERROR', other: 'ERROR' }), forward: {} };
  // An interrupt cancels the job, and the worker must stay to clean up after it.
  Runtime.install({ logger: quietLogger(), shutdownSignals: [], telemetryOptions: { logging } });
  const [connection, native] = await Promise.all([
    Connection.connect({ address }),
    NativeConnection.connect({ address }),
  ]);
  try {
    const client = guardedClient({ connection, dataConverter: run.config.dataConverter });
    const worker = await createWorker(run.config, { connection: native, taskQueue });
    const served = worker.runUntil(async () => {
      try {
        const result = await follow(client, await startOrResume(client, run), taskQueue);
        run.onEnd();
        return result;
      } catch (error) {
        if (error instanceof WorkflowFailedError || error instanceof UnreadablePayload) run.onEnd();
        throw error;
      }
    });
    return await withStatusOf(client, served);
  } finally {
    await Promise.all([connection.close(), native.close()]);
  }
}
