import { jobProblems } from '../activities/job-problems.js';
import { together } from '../job/problems.js';
import type { WorkerConfig } from './config.js';
import { resolverFor } from './resolve.js';

/** Checks a job's options as a worker of this configuration will, and throws all that is wrong with them at once. */
export async function refuseWrongOptions(job: unknown, config: WorkerConfig): Promise<void> {
  const problems = await jobProblems(job, resolverFor(config));
  if (problems.length > 0) throw together(problems);
}
