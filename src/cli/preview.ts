import { about } from '../job/errors.js';
import { type Job, optionOf, type ReadRowsResult } from '../job/job.js';
import { isRecord } from '../job/json.js';
import { outlineOf } from '../job/policy.js';
import { isTablesJob, merged } from '../job/tables.js';
import type { WorkerConfig } from '../worker/config.js';
import { jobsOf, previewJob } from '../worker/inspect.js';
import { withoutTarget } from '../worker/one-side.js';
import { type JobFlags, readDocument } from './documents.js';
import { eachJob } from './each-job.js';
import { table } from './format.js';
import { jobFromSparkSql } from './spark-sql.js';

const WIDTH = 40;

function cell(value: unknown): string {
  const text = value === null ? 'NULL' : JSON.stringify(String(value)).slice(1, -1).replaceAll('\\"', '"') || '""';
  return text.length > WIDTH ? `${text.slice(0, WIDTH - 1)}…` : text;
}

function lines({ columns, rows }: ReadRowsResult): string[] {
  const head = [columns.map(({ name }) => name), columns.map(({ type }) => cell(type))];
  return table([...head, ...rows.map((row) => columns.map(({ name }) => cell(row[name])))]);
}

/** As `readJob`, but the job needs no `write`. */
async function readSource(file: string, { scheduledTime }: JobFlags): Promise<Job> {
  const document = await readDocument(file, /\.sql$/i.test(file) ? (text) => jobFromSparkSql(text, true) : undefined);
  const whole = isRecord(document) && !optionOf(document, 'write') ? merged(document, { write: {} }) : document;
  try {
    return { ...outlineOf(whole), ...(scheduledTime && { scheduledTime }) };
  } catch (error) {
    throw about(file, error);
  }
}

async function sourcesOf(job: Job, config: WorkerConfig = {}): Promise<Job[]> {
  if (Object.keys(job.write).length > 0 || !isTablesJob(job)) return jobsOf(job, config);
  const reading = withoutTarget(job, config);
  return (await jobsOf(reading.job, reading.config)).map((one) => ({ ...one, write: {} }));
}

export async function preview(file: string, flags: JobFlags & { rows?: number }): Promise<void> {
  const look = (job: Job, config: WorkerConfig) => previewJob(job, flags.rows, config);
  await eachJob(await readSource(file, flags), flags, look, lines, sourcesOf);
}
