import { Client, Connection } from '@temporalio/client';
import { startTransfer } from '../client/start.js';
import { validateJob } from '../client/validate.js';
import { refuseInlinePasswords } from '../job/credentials.js';
import type { Job, TransferResult } from '../job/job.js';
import { follow } from './follow.js';
import type { RunFlags } from './run.js';
import { type TemporalSettings, unreachable } from './temporal.js';

/** Starts a job on a configured server, for its workers to run, and waits for it. */
export async function runRemotely(job: Job, settings: TemporalSettings, flags: RunFlags): Promise<TransferResult> {
  const { taskQueue, workflowId, allowInlinePassword } = flags;
  validateJob(job);
  if (!allowInlinePassword) refuseInlinePasswords(job);
  const connection = await Connection.connect({ connectTimeout: '5s', ...settings.connectionOptions }).catch(
    (error) => {
      throw unreachable(settings, error);
    },
  );
  try {
    const client = new Client({ connection, namespace: settings.namespace });
    const options = { taskQueue, workflowId, allowInlinePassword, workflowIdConflictPolicy: 'USE_EXISTING' } as const;
    const handle = await startTransfer(client, job, options);
    console.error(`Workflow ${handle.workflowId}`);
    return await follow(client, handle, taskQueue);
  } finally {
    await connection.close();
  }
}
