// Looking at a job's two ends from this process, as a worker with a given configuration would, without Temporal.

import { randomBytes } from 'node:crypto';
import type { ColumnMapping } from '../activities/columns.js';
import type { CompareOptions, Comparison } from '../activities/compare.js';
import { type BookmarkState, Steps, type Try } from '../activities/steps.js';
import { sharing } from '../activities/tables/sharing.js';
import type { Explanation } from '../connectors/contract.js';
import { inflate } from '../connectors/deflated.js';
import { invalidJob } from '../job/errors.js';
import { failureOf, type TransferFailure } from '../job/failure.js';
import { type Job, optionOf, type ReadRowsJob, type ReadRowsResult, splitOptions } from '../job/job.js';
import type { Place } from '../job/place.js';
import { outlineOf, policyOf } from '../job/policy.js';
import { atScheduledTime } from '../job/scheduled-time.js';
import { partitionLabel } from '../job/steps.js';
import { jobOf, nameOf, type Page } from '../job/survey.js';
import { isTablesJob, type ManyTables, type TablesJob } from '../job/tables.js';
import type { WorkerConfig } from './config.js';
import { resolverFor } from './resolve.js';

export interface JobPlan extends Explanation {
  /** The mode is `ignore` and the target exists. */
  readonly skip: boolean;
  readonly partitions: readonly string[];
  readonly concurrency: number;
  readonly estimatedRows?: number;
  readonly columns: readonly ColumnMapping[];
  readonly warnings: readonly string[];
}

const PREVIEW_BYTES = 64 * 1024 * 1024;

export function prepare(job: Job, config: WorkerConfig) {
  const outline = atScheduledTime(outlineOf(job), new Date());
  const run = { id: randomBytes(12).toString('hex'), workflowId: '', lockTimeoutMs: policyOf(outline).timeouts.lock };
  const attempt: Try = { attempt: 1, signal: new AbortController().signal };
  return { steps: new Steps(resolverFor(config)), input: { run, ...outline }, attempt };
}

function prepareOne(job: Job, config: WorkerConfig): ReturnType<typeof prepare> {
  if (isTablesJob(job)) throw invalidJob('this takes the job of one table; jobsOf gives those of a job with "tables"');
  return prepare(job, config);
}

/** One of the tables of a job with many. */
export interface PlannedTable {
  readonly table: string;
  readonly job: Job;
  /** Counts from 1, in the order of publishing. The tables of one group are published at once. */
  readonly group: number;
  /** The groups that it waits for. */
  readonly after: readonly number[];
  readonly plan?: JobPlan;
  /** Why it has no plan. */
  readonly error?: TransferFailure;
}

export interface TablesPlan {
  /** In the order of their groups. */
  readonly tables: readonly PlannedTable[];
  readonly warnings: readonly string[];
}

async function surveyOf(job: Job, config: WorkerConfig) {
  const { steps, input, attempt } = prepare(job, config);
  const { run, ...outline } = input;
  if (!isTablesJob(outline)) return { outline };
  const { value, warnings } = await steps.survey({ run, job: outline, lastAttempt: 1 }, attempt);
  if (value.unmatched.length > 0) throw invalidJob(`tables: nothing matches ${value.unmatched.join(', ')}`);
  return { outline, pages: value.pages.map(inflate<Page>), warnings };
}

/** The jobs that a job with `tables` would start, largest first. Any other job is its own. */
export async function jobsOf(job: Job | ManyTables, config: WorkerConfig = {}): Promise<Job[]> {
  const { outline, pages } = await surveyOf(job, config);
  const entries = pages?.flatMap((page) => page.entries).sort((a, b) => b.bytes - a.bytes);
  return entries?.map((entry) => jobOf(outline as TablesJob, entry)) ?? [outline];
}

/** Says what a job with `tables` would do, and in which order. Connects to both ends and changes nothing. */
export async function planTables(job: ManyTables, config: WorkerConfig = {}): Promise<TablesPlan> {
  const { outline, pages, warnings = [] } = await surveyOf(job, config);
  if (!pages) throw invalidJob('this takes a job with "tables"; planJob takes that of one table');
  const tables: PlannedTable[] = [];
  await sharing(prepare(job, config).attempt, async (attempt) => {
    for (const { entries, groups } of pages) {
      const first = (tables.at(-1)?.group ?? 0) + 1;
      for (const [at, { members, after = [] }] of groups.entries()) {
        for (const entry of members.flatMap((member) => entries[member] ?? [])) {
          const own = jobOf(outline as TablesJob, entry);
          const plan = () =>
            planOne(own, config, entry.place, attempt).then(
              (found) => ({ plan: found }),
              (error) => ({ error: failureOf(error) }),
            );
          const found = entry.problem ? { error: entry.problem } : await plan();
          tables.push({
            table: nameOf(entry),
            job: own,
            group: first + at,
            after: after.map((n) => n + first),
            ...found,
          });
        }
      }
    }
  });
  return { tables, warnings };
}

/** Says what a job would do. Connects to both ends and changes nothing. */
export const planJob = (job: Job, config: WorkerConfig = {}): Promise<JobPlan> => planOne(job, config);

async function planOne(job: Job, config: WorkerConfig, place?: Place, shared?: Try): Promise<JobPlan> {
  const { steps, input, attempt } = prepareOne(job, config);
  const { value, warnings } = await steps.plan({ ...input, place, oneTransaction: true }, shared ?? attempt, true);
  await steps.releaseSnapshot(input.run);
  const { skip, estimatedRows, columns, explanation } = value;
  const concurrency = Math.min(value.concurrency, input.maxConnections ?? Infinity);
  const how = explanation ?? { ddl: [], method: 'Nothing: the target exists and the mode is ignore.', publish: [] };
  return {
    skip,
    partitions: value.partitions.map(partitionLabel),
    concurrency,
    estimatedRows,
    columns,
    ...how,
    warnings,
  };
}

/** The first rows that a job would read, bookmarks aside. */
export async function previewJob(job: ReadRowsJob, rows = 10, config: WorkerConfig = {}): Promise<ReadRowsResult> {
  const { steps, input, attempt } = prepareOne({ write: {}, ...job }, config);
  const limit = Math.min(rows, Number(optionOf(input.read, 'limit') ?? rows));
  const read = { ...splitOptions(input.read, ['limit'])[1], limit };
  return (await steps.readRows({ ...input, read }, attempt, PREVIEW_BYTES)).value;
}

/** Compares the row count and checksum of what a job reads with those of its whole target. */
export async function verifyJob(
  job: Job,
  config: WorkerConfig = {},
  options: CompareOptions = {},
): Promise<Comparison> {
  const { steps, input, attempt } = prepareOne(job, config);
  const { value, warnings } = await steps.compare(input, attempt, options);
  return warnings.length > 0 ? { ...value, warnings } : value;
}

export async function getBookmark(job: Job, config: WorkerConfig = {}): Promise<BookmarkState> {
  const { steps, input, attempt } = prepareOne(job, config);
  return (await steps.bookmark(input, attempt)).value;
}

/** Has the job's next run read everything. The target's rows stay. */
export async function resetBookmark(job: Job, config: WorkerConfig = {}): Promise<BookmarkState> {
  const { steps, input, attempt } = prepareOne(job, config);
  return (await steps.bookmark(input, attempt, true)).value;
}
