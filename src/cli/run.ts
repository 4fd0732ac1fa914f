import type { Job, TransferResult } from '../job/job.js';
import { readConfig } from './config-file.js';
import { readJob } from './documents.js';
import { report } from './report.js';
import type { RunFlags } from './start.js';
import { temporalSettings } from './temporal.js';

async function runRemotely(job: Job, flags: RunFlags): Promise<TransferResult> {
  const [{ startRemotely }, { follow }] = await Promise.all([import('./start.js'), import('./follow.js')]);
  return startRemotely(job, flags, (client, handle) => {
    // Whoever has seen the id can interrupt.
    const result = follow(client, handle, flags.taskQueue, { elsewhere: true });
    console.error(`Workflow ${handle.workflowId}`);
    return result;
  });
}

export async function run(file: string, flags: RunFlags): Promise<void> {
  const job = await readJob(file, flags);
  const locally = async () =>
    (await import('./run-local.js')).runLocally(job, await readConfig(flags.config), flags.taskQueue);
  await report(temporalSettings(flags).connectionOptions.address ? runRemotely(job, flags) : locally(), flags.json);
}
