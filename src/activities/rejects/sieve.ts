// Separates the rows that do not fit the target from the others.
import type { Batch } from '../../connectors/contract.js';
import { NEWLINE } from '../../connectors/rows/copy-text.js';
import { type FieldRule, mapBatch } from '../../connectors/rows/map-fields.js';
import type { Trial } from '../../connectors/rows/trial.js';
import { TransferError } from '../../job/errors.js';

export interface Unfit {
  /** As it was read, in the common form. */
  readonly line: Buffer;
  readonly reason: string;
  /** Its number in the partition, from 1. */
  readonly number: number;
  /** Its place in a file. */
  readonly origin?: string;
}

/** Each with its newline. */
function split({ bytes }: Batch): Buffer[] {
  const lines: Buffer[] = [];
  for (let start = 0; start < bytes.length; start += lines.at(-1)?.length ?? 0)
    lines.push(bytes.subarray(start, bytes.indexOf(NEWLINE, start) + 1 || bytes.length));
  return lines;
}

const joined = (lines: readonly Buffer[], rows: readonly number[]): Batch => ({
  bytes: Buffer.concat(rows.map((row) => lines[row] as Buffer)),
  rows: rows.length,
});

const refusalOf = (trial: Trial, batch: Batch): Promise<string | undefined> =>
  trial(batch).then(
    () => undefined,
    (error) => (error instanceof TransferError && error.type === 'BadData' ? error.message : Promise.reject(error)),
  );

/** Halves the rows until those are found that fail by themselves. They come in their order. */
async function* refused(
  trial: Trial,
  lines: readonly Buffer[],
  rows: readonly number[],
): AsyncIterable<readonly [row: number, reason: string]> {
  const reason = rows.length > 0 && (await refusalOf(trial, joined(lines, rows)));
  if (!reason) return;
  if (rows.length === 1) return yield [rows[0] as number, reason];
  const half = rows.length >> 1;
  yield* refused(trial, lines, rows.slice(0, half));
  yield* refused(trial, lines, rows.slice(half));
}

/** Converts the rows by `rules`, and passes on those that the trial takes. `reject` gets the others, in their order. */
export async function* sieve(
  batches: AsyncIterable<Batch>,
  rules: readonly (FieldRule | undefined)[],
  trial: Trial,
  reject: (row: Unfit) => Promise<void>,
  skipped = 0,
): AsyncIterable<Batch> {
  let before = skipped;
  for await (const given of batches) {
    // A function could not be sent to a driver's own process.
    const { origin, problems, ...batch } = rules.some(Boolean) ? mapBatch(given, rules, true) : given;
    const first = before + 1;
    before += batch.rows;
    if (!problems && (batch.rows === 0 || !(await refusalOf(trial, batch)))) {
      yield batch;
      continue;
    }
    const [lines, originals, noted = {}] = [split(batch), split(given), problems];
    const fit = new Set(lines.keys());
    const leave = async (row: number, reason: string) => {
      fit.delete(row);
      await reject({ line: originals[row] as Buffer, reason, number: first + row, origin: await origin?.(row) });
    };
    const known = [...fit].filter((row) => row in noted).reverse();
    const leaveKnown = async (below: number) => {
      for (let row = known.at(-1); row !== undefined && row < below; row = known.at(-1))
        await leave(known.pop() as number, noted[row] as string);
    };
    const untried = [...fit].filter((row) => !(row in noted));
    for await (const [row, reason] of refused(trial, lines, untried)) {
      await leaveKnown(row);
      await leave(row, reason);
    }
    await leaveKnown(lines.length);
    yield { ...joined(lines, [...fit]), rejected: (batch.rejected ?? 0) + lines.length - fit.size };
  }
}
