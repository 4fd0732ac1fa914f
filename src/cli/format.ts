import type { Progress, TransferResult } from '../job/job.js';

export const count = (n: number): string => Math.round(n).toLocaleString('en-US');

export function size(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  return `${(bytes / 1000 ** power).toFixed(power > 0 ? 1 : 0)} ${units[power]}`;
}

export const plural = (n: number, noun: string): string => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;

export function table(rows: readonly (readonly string[])[]): string[] {
  const width = (column: number) => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const widths = (rows[0] ?? []).map((_, column) => width(column));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

const BAR = 10;

export const moment = (date: Date | undefined): string => date?.toISOString().replace(/\.\d+Z/, 'Z') ?? '-';

/** By rows where the source estimates them, else by finished partitions. */
function shareDone({ partitions, rows, estimatedRows }: Progress): number {
  return Math.max(partitions.done / partitions.total || 0, estimatedRows ? Math.min(rows / estimatedRows, 0.99) : 0);
}

/** Of the copying, if it goes on as it has. */
export function secondsLeft(progress: Progress, seconds: number): number | undefined {
  const share = shareDone(progress);
  return progress.phase === 'copying' && share > 0 ? Math.round((seconds * (1 - share)) / share) : undefined;
}

export function progressLine(progress: Progress, seconds: number): string {
  const { phase, partitions, rows, bytes } = progress;
  const name = (phase === 'cleaningUp' ? 'cleaning up' : phase).padEnd(11);
  if (partitions.total === 0) return name.trimEnd();
  const bar = '█'.repeat(Math.floor(shareDone(progress) * BAR)).padEnd(BAR, '░');
  const [rate, left] = [`${count(rows / Math.max(seconds, 0.001))} rows/s`, secondsLeft(progress, seconds)];
  const time = left === undefined ? '' : `  ${left < 120 ? `${left} s` : `${Math.round(left / 60)} min`} left`;
  return `${name} ${bar} ${partitions.done}/${partitions.total}  ${plural(rows, 'row')}  ${size(bytes)}  ${rate}${time}`;
}

function changesOf({ rowsInserted, rowsUpdated = 0, rowsUnchanged = 0, rowsDeleted = 0 }: TransferResult): string {
  if (rowsInserted === undefined) return '';
  return ` Inserted ${count(rowsInserted)}, updated ${count(rowsUpdated)}, unchanged ${count(rowsUnchanged)}, deleted ${count(rowsDeleted)}.`;
}

export function resultLine(result: TransferResult): string {
  const { status, rowsWritten, rowsRejected, bytes, partitions, durationMs } = result;
  if (status === 'skipped') return 'Skipped: the target exists and the mode is ignore.';
  const rejected = rowsRejected > 0 ? ` Set aside ${plural(rowsRejected, 'bad row')}.` : '';
  const took = `${(durationMs / 1000).toFixed(1)} s`;
  return `Wrote ${plural(rowsWritten, 'row')} (${size(bytes)}) from ${plural(partitions, 'partition')} in ${took}.${changesOf(result)}${rejected}`;
}
