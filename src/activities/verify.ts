// The option `verify`: staging is compared with what was sent, and with what the source's engine says of its rows.
import type { TargetColumn } from '../connectors/contract.js';
import type { Attempt } from '../connectors/open.js';
import type { Census } from '../connectors/roles.js';
import type { Endpoint } from '../connectors/route.js';
import { addCensus } from '../connectors/sql/census.js';
import { TransferError } from '../job/errors.js';
import { addCounts, type Counts, NO_COUNTS, type Staged } from '../job/steps.js';
import { aboutVerifying, askEngine, type Check, checksOf, digestOf, disagreement, tallyOf } from './census.js';
import type { PlanDetails } from './details.js';
import { readBack } from './read-back.js';
import { at } from './sides.js';

/** The count and totals of one place of staging: its engine's, and where that has none, from its rows. */
async function staged(
  write: Endpoint,
  { sink }: PlanDetails,
  checks: readonly Check[],
  attempt: Attempt,
  place: string,
) {
  let engine: Census | undefined;
  let tally = tallyOf(sink.columns, []);
  const planned = async (endpoint: Endpoint, details: PlanDetails) => {
    engine = checks.length > 0 ? await askEngine(endpoint, aboutVerifying(attempt), details, checks) : undefined;
    const missing = checks.map((check, index) => (engine?.totals[index] === undefined ? check : undefined));
    tally = tallyOf(sink.columns, missing);
  };
  const scanner = { checksum: true, planned, take: (batch: Parameters<typeof tally.take>[0]) => tally.take(batch) };
  const counts = await readBack(write, sink.columns, attempt, scanner, place);
  const totals = tally.totals().map((total, index) => engine?.totals[index] ?? total);
  return { counts, census: { rows: engine?.rows ?? counts.rows, totals } };
}

/** Columns that get plain text, and have a type with a spelling of its own. */
function respelling(columns: readonly TargetColumn[]): string {
  const named = columns
    .filter(
      ({ type, typeName, keepNative }) =>
        type.kind === 'text' && !keepNative && !/char|text|string|clob/i.test(typeName),
    )
    .map(({ name, typeName }) => `"${name}" (${typeName})`);
  return named.length > 0 ? `. The target may have respelled ${named.slice(0, 5).join(', ')}` : '';
}

function refuseOtherRows(
  sent: Counts,
  stored: Counts,
  difference: string | undefined,
  columns: readonly TargetColumn[],
): void {
  const [given, held] = [sent.checksum ?? '0', stored.checksum ?? '0'];
  if (sent.rows === stored.rows && given === held) return;
  const where =
    sent.rows === stored.rows ? `${difference ? `. It differs in ${difference}` : ''}${respelling(columns)}` : '';
  throw new TransferError(
    stored.rows < sent.rows ? 'StagingLost' : 'CheckFailed',
    `verify: the source gave ${sent.rows} rows with checksum ${given}, but staging holds ` +
      `${stored.rows} with checksum ${held}${where}. Nothing was published.`,
  );
}

export interface Verification {
  /** Absent when an earlier release's workflow asks. */
  readonly read?: Endpoint;
  readonly write: Endpoint;
  readonly details: PlanDetails;
  readonly places: readonly string[];
  readonly sent: Staged;
}

export async function verifyStaged({ read, write, details, places, sent }: Verification, attempt: Attempt) {
  const { census: before, selection, sink } = details;
  const all = checksOf(details);
  const whole = !sent.aside?.rows;
  if (!whole) attempt.warn("verify: rows were rejected, so the source's own figures cannot confirm the copy");
  const asks = read && whole && (before || selection.snapshot);
  const source = asks ? await at('read', read, () => askEngine(read, attempt, details, all)) : undefined;
  const checks = all.filter((_, index) => source?.totals[index] !== undefined);
  let [stored, held]: [Counts, Census] = [NO_COUNTS, { rows: 0, totals: checks.map(() => '0') }];
  await at('write', write, async () => {
    for (const place of places) {
      const { counts, census } = await staged(write, details, checks, attempt, place);
      [stored, held] = [addCounts(stored, counts), addCensus(held, census)];
    }
  });
  const given = source && { rows: source.rows, totals: source.totals.filter((total) => total !== undefined) };
  const difference = given && disagreement(given, held, checks, sink.columns);
  await at('write', write, () => refuseOtherRows(sent, stored, difference, sink.columns));
  if (!source || !difference) return;
  if (before && before.digest !== digestOf(source)) {
    const counts = `${before.rows} rows before the copy and ${source.rows} after it, and ${held.rows} were copied`;
    return attempt.warn(
      `verify: the source changed while it was read, so its own figures cannot confirm the copy. It had ${counts}. ` +
        'With snapshot they can, unless the query itself gives other values each time',
    );
  }
  throw new TransferError(
    'CheckFailed',
    `verify: by its own figures, the source differs from what was copied: ${difference}. Nothing was published.`,
  );
}
