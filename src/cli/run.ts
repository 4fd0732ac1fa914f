import { policyOf } from '../job/policy.js';
import { readConfig } from './config-file.js';
import { readJob } from './documents.js';
import { resultLine } from './format.js';
import { type TemporalFlags, temporalSettings } from './temporal.js';

export interface RunFlags extends TemporalFlags {
  readonly config?: string;
  readonly json?: boolean;
  readonly workflowId?: string;
  readonly allowInlinePassword?: boolean;
}

export async function run(file: string, flags: RunFlags): Promise<void> {
  const job = await readJob(file);
  policyOf(job);
  const settings = temporalSettings(flags);
  const result = settings.connectionOptions.address
    ? await (await import('./run-remote.js')).runRemotely(job, settings, flags)
    : await (await import('./run-local.js')).runLocally(job, await readConfig(flags.config), flags.taskQueue);
  for (const warning of result.warnings) console.error(`warning: ${warning}`);
  console.log(flags.json ? JSON.stringify(result) : resultLine(result));
}
