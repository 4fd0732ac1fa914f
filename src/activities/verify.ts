import type { TargetColumn } from '../connectors/contract.js';
import { type Attempt, proofOf } from '../connectors/open.js';
import type { Endpoint } from '../connectors/route.js';
import { invalidJob, TransferError } from '../job/errors.js';
import { addCounts, type Counts, NO_COUNTS } from '../job/steps.js';
import { findColumn } from '../job/types/columns.js';
import { scan } from './scan.js';

export interface Tally {
  readonly rows: number;
  readonly checksum: string;
}

export interface Comparison {
  readonly equal: boolean;
  readonly source: Tally;
  readonly target: Tally;
}

function compare(...sides: [source: Counts, target: Counts]): Comparison {
  const [source, target] = sides.map(({ rows, checksum = '0' }) => ({ rows, checksum })) as [Tally, Tally];
  return { equal: source.rows === target.rows && source.checksum === target.checksum, source, target };
}

/** Reads written rows through the target's own source, in the types that they were written as. */
function readBack(write: Endpoint, columns: readonly TargetColumn[], attempt: Attempt, place?: string) {
  const written = columns.map(({ name, type }) => ({ name, type, nullable: true }));
  const options = write.connector.readBack?.(proofOf(write).options, written, place);
  if (!options) throw invalidJob(`${write.connector.name} cannot read back what it has written`);
  // What reading has to say about these options, or about time zones, the write has said already.
  return scan(
    { ...write, options },
    { ...attempt, warn: () => {} },
    {
      checksum: true,
      choose: (found) =>
        columns.map((column) => ({
          ...column,
          source: findColumn(found, column.name, 'the job').name,
          declared: true,
        })),
    },
  );
}

export async function verifyStaged(
  write: Endpoint,
  columns: readonly TargetColumn[],
  places: readonly string[],
  sent: Counts,
  attempt: Attempt,
): Promise<void> {
  let stored = NO_COUNTS;
  for (const place of places) stored = addCounts(stored, await readBack(write, columns, attempt, place));
  const { equal, source, target } = compare(sent, stored);
  if (equal) return;
  throw new TransferError(
    target.rows < source.rows ? 'StagingLost' : 'CheckFailed',
    `verify: the source gave ${source.rows} rows with checksum ${source.checksum}, but staging holds ` +
      `${target.rows} with checksum ${target.checksum}. Nothing was published.`,
  );
}

/** Compares what a job reads with all that its target holds, in the source's columns and types. */
export async function compareEnds(read: Endpoint, write: Endpoint, attempt: Attempt): Promise<Comparison> {
  const source = await scan(read, attempt, { checksum: true });
  return compare(source, await readBack(write, source.columns, attempt));
}
