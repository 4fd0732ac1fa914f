import type { ReadRowsResult } from '../job/job.js';
import { previewJob } from '../worker/inspect.js';
import type { JobFlags } from './documents.js';
import { eachJob } from './each-job.js';
import { table } from './format.js';

const WIDTH = 40;

function cell(value: unknown): string {
  const text = value === null ? 'NULL' : JSON.stringify(String(value)).slice(1, -1).replaceAll('\\"', '"') || '""';
  return text.length > WIDTH ? `${text.slice(0, WIDTH - 1)}…` : text;
}

function lines({ columns, rows }: ReadRowsResult): string[] {
  const head = [columns.map(({ name }) => name), columns.map(({ type }) => cell(type))];
  return table([...head, ...rows.map((row) => columns.map(({ name }) => cell(row[name])))]);
}

export async function preview(file: string, flags: JobFlags & { rows?: number }): Promise<void> {
  await eachJob(file, flags, (job, config) => previewJob(job, flags.rows, config), lines);
}
