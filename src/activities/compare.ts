// `rowferry verify`: compares what a job reads with all that its target holds, in the source's columns and types.

import type { Batch } from '../connectors/contract.js';
import { type Attempt, openSink, proofOf } from '../connectors/open.js';
import type { Census } from '../connectors/roles.js';
import type { Endpoint } from '../connectors/route.js';
import { optionOf } from '../job/job.js';
import { parseOptions } from '../job/options/bag.js';
import { sqlWriteOptions } from '../job/options/sql.js';
import { merged } from '../job/tables.js';
import { aboutVerifying, askEngine, type Check, checksOf, disagreement, tallyOf } from './census.js';
import { firstDifferences, type RowDifference } from './differences.js';
import { nameCaseOf, readBack } from './read-back.js';
import { asTarget, type Scanner, scan } from './scan.js';

export interface Tally {
  readonly rows: number;
  readonly checksum: string;
}

export interface Comparison {
  readonly equal: boolean;
  readonly source: Tally;
  readonly target: Tally;
  /** Where an engine's own count or totals differ from the rows that it sent. Any makes the comparison unequal. */
  readonly doubts?: readonly string[];
  /** What could not be checked. */
  readonly warnings?: readonly string[];
  /** With `rows`: the first rows that differ, in the order of their keys. */
  readonly differences?: readonly RowDifference[];
}

export interface CompareOptions {
  /** How many differing rows to list. */
  readonly rows?: number;
  /** Default: `upsertKeyColumns`, the source's primary key, the target's, or else all columns. */
  readonly keys?: readonly string[];
}

type Scanned = Awaited<ReturnType<typeof scan>>;

/** Scans one end, and holds the rows that arrive to what its engine says of them. */
async function witnessed(side: string, attempt: Attempt, run: (scanner: Scanner) => Promise<Scanned>) {
  let checks: readonly Check[] = [];
  let engine: Census | undefined;
  let tally = tallyOf([], []);
  const scanned = await run({
    checksum: true,
    async planned(endpoint, details) {
      checks = checksOf(details);
      engine = await askEngine(endpoint, side === 'source' ? attempt : aboutVerifying(attempt), details, checks);
      const answered = checks.map((check, at) => (engine?.totals[at] === undefined ? undefined : check));
      tally = tallyOf(details.sink.columns, answered);
    },
    take: (batch: Batch) => tally.take(batch),
  });
  const { rows, checksum = '0', columns } = scanned;
  const doubt = engine && disagreement(engine, { rows, totals: tally.totals() }, checks, columns);
  const doubts = doubt ? [`by its own figures, the ${side} differs from the rows that it sent: ${doubt}`] : [];
  return { ...scanned, tally: { rows, checksum }, doubts };
}

async function columnsOfTarget(write: Endpoint, attempt: Attempt) {
  const sink = openSink(write, attempt);
  try {
    return (await sink.presentColumns?.()) ?? [];
  } finally {
    await sink.close();
  }
}

/** A read has no `nameCase`, and so needs the name that the write has made of it. */
async function underItsName(write: Endpoint, attempt: Attempt): Promise<Endpoint> {
  const sink = openSink(write, attempt);
  const dbtable = await sink.targetName?.().finally(() => sink.close());
  return dbtable ? { ...write, options: merged(write.options, { dbtable }) } : write;
}

function upsertKeysOf(write: Endpoint): string[] | undefined {
  const given = { upsertKeyColumns: optionOf(proofOf(write).options, 'upsertKeyColumns') };
  return parseOptions({ upsertKeyColumns: sqlWriteOptions.upsertKeyColumns }, given).upsertKeyColumns;
}

export async function compareEnds(
  read: Endpoint,
  given: Endpoint,
  attempt: Attempt,
  { rows = 0, keys }: CompareOptions = {},
): Promise<Comparison> {
  const nameCase = nameCaseOf(given);
  const write = nameCase === 'keep' ? given : await underItsName(given, attempt);
  const shared = { findsKey: rows > 0, presentColumns: () => columnsOfTarget(write, attempt) };
  const choose: Scanner['choose'] = (columns, { derived = [] }) => {
    for (const name of derived) attempt.warn(`verify: "${name}" is made from a masked column, and is not compared`);
    return columns.filter(({ name }) => !derived.includes(name)).map(asTarget);
  };
  const scanSource = (scanner: Scanner, own = attempt) => scan(read, own, { ...shared, choose, ...scanner });
  const source = await witnessed('source', attempt, scanSource);
  const scanTarget = (scanner: Scanner, own = attempt) =>
    readBack(write, source.columns, own, { ...shared, ...scanner });
  const target = await witnessed('target', attempt, scanTarget);
  const same = source.tally.rows === target.tally.rows && source.tally.checksum === target.tally.checksum;
  const doubts = [...source.doubts, ...target.doubts];
  const comparison = { equal: same && doubts.length === 0, source: source.tally, target: target.tally };
  const found = { ...comparison, ...(doubts.length > 0 && { doubts }) };
  if (rows === 0) return found;
  const listing = {
    columns: source.columns,
    keys: keys ?? upsertKeysOf(write) ?? source.key ?? target.key,
    most: rows,
  };
  return { ...found, differences: same ? [] : await firstDifferences([scanSource, scanTarget], listing, attempt) };
}
