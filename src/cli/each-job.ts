import type { Job } from '../job/job.js';
import { summaryOf } from '../job/label.js';
import { isTablesJob } from '../job/tables.js';
import type { WorkerConfig } from '../worker/config.js';
import { jobsOf } from '../worker/inspect.js';
import { readConfig } from './config-file.js';
import { type JobFlags, readJob } from './documents.js';

/** Looks at a job from this process, or at each table of a job with many, and prints what was found. */
export async function eachJob<Found>(
  file: string,
  flags: JobFlags,
  look: (job: Job, config: WorkerConfig) => Promise<Found>,
  lines: (found: Found) => string[],
): Promise<Found[]> {
  const [job, config] = [await readJob(file, flags), await readConfig(flags.config)];
  const all: Found[] = [];
  for (const one of await jobsOf(job, config)) {
    const found = await look(one, config);
    if (!flags.json) console.log([...(all.length > 0 ? [''] : []), summaryOf(one), ...lines(found)].join('\n'));
    all.push(found);
  }
  if (flags.json) console.log(JSON.stringify(isTablesJob(job) ? all : all[0]));
  return all;
}
