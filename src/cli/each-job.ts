import { failureOf } from '../job/failure.js';
import type { Job } from '../job/job.js';
import { labelOf, summaryOf } from '../job/label.js';
import { isTablesJob } from '../job/tables.js';
import type { WorkerConfig } from '../worker/config.js';
import { jobsOf } from '../worker/inspect.js';
import { readConfig } from './config-file.js';
import type { JobFlags } from './documents.js';

const titleOf = (job: Job) => (Object.keys(job.write).length > 0 ? summaryOf(job) : (labelOf(job.read) ?? 'source'));

/**
 * Looks at a job from this process, or at each table of a job with many, and prints what was found. A table that fails
 * does not hide the others: the first failure is thrown at the end.
 */
export async function eachJob<Found>(
  job: Job,
  flags: JobFlags,
  look: (job: Job, config: WorkerConfig) => Promise<Found>,
  lines: (found: Found) => string[],
  split = jobsOf,
): Promise<Found[]> {
  const config = await readConfig(flags.config);
  const [all, failures] = [[] as Found[], [] as unknown[]];
  for (const [at, one] of (await split(job, config)).entries()) {
    const print = (own: string[]) => console.log([...(at > 0 ? [''] : []), titleOf(one), ...own].join('\n'));
    try {
      const found = await look(one, config);
      if (!flags.json) print(lines(found));
      all.push(found);
    } catch (error) {
      if (flags.json || !isTablesJob(job)) throw error;
      print([`  Failed: ${failureOf(error).message}`]);
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
  if (flags.json) console.log(JSON.stringify(isTablesJob(job) ? all : all[0]));
  return all;
}
