// The ways to look at a job, for one table or for many.
import type { CompareOptions, Comparison } from '../activities/compare.js';
import type { BookmarkState } from '../activities/steps.js';
import type { Job, ReadRowsJob, ReadRowsResult } from '../job/job.js';
import { labelOf } from '../job/label.js';
import { isTablesJob, type ManyTables, type OneTable } from '../job/tables.js';
import type { WorkerConfig } from './config.js';
import * as inspect from './inspect.js';

/** What was found for each table of a job with `tables`, largest first. */
export type EachTable<Found> = (Found & { readonly table: string })[];

/** Takes a job of one table or of many, and returns what fits it. */
export interface ForAnyJob<Rest extends unknown[], One, Many = EachTable<One>, J = Job> {
  (job: OneTable<J>, ...rest: Rest): Promise<One>;
  (job: ManyTables<J>, ...rest: Rest): Promise<Many>;
  (job: J, ...rest: Rest): Promise<One>;
}

async function each<Found>(job: Job, config: WorkerConfig | undefined, look: (job: Job) => Promise<Found>) {
  if (!isTablesJob(job)) return look(job);
  const all: EachTable<Found> = [];
  for (const one of await inspect.jobsOf(job, config))
    all.push({ table: labelOf(one.read) ?? '', ...(await look(one)) });
  return all;
}

/** Says what a job would do, and for many tables in which order. Connects to both ends and changes nothing. */
export const planJob = ((job: Job, config?: WorkerConfig) =>
  isTablesJob(job) ? inspect.planTables(job, config) : inspect.planJob(job, config)) as ForAnyJob<
  [config?: WorkerConfig],
  inspect.JobPlan,
  inspect.TablesPlan
>;

/** The first rows that a job would read, bookmarks aside. */
export const previewJob = ((job: ReadRowsJob, rows?: number, config?: WorkerConfig) =>
  each({ write: {}, ...job }, config, (one) => inspect.previewJob(one, rows, config))) as ForAnyJob<
  [rows?: number, config?: WorkerConfig],
  ReadRowsResult,
  EachTable<ReadRowsResult>,
  ReadRowsJob & Partial<Pick<Job, 'write'>>
>;

/** Compares the row count and checksum of what a job reads with those of its whole target. */
export const verifyJob = ((job: Job, config?: WorkerConfig, options?: CompareOptions) =>
  each(job, config, (one) => inspect.verifyJob(one, config, options))) as ForAnyJob<
  [config?: WorkerConfig, options?: CompareOptions],
  Comparison
>;

type ForBookmark = ForAnyJob<[config?: WorkerConfig], BookmarkState>;

export const getBookmark = ((job: Job, config?: WorkerConfig) =>
  each(job, config, (one) => inspect.getBookmark(one, config))) as ForBookmark;

/** Has the job's next run read everything. The target's rows stay. */
export const resetBookmark = ((job: Job, config?: WorkerConfig) =>
  each(job, config, (one) => inspect.resetBookmark(one, config))) as ForBookmark;
