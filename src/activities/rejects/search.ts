import type { Batch } from '../../connectors/contract.js';
// A server says which value it refused, but not of which row. So after a failure the rows are read again, and tried.
import { openSource } from '../../connectors/open.js';
import type { Endpoint } from '../../connectors/route.js';
import { only } from '../../connectors/rows/trial.js';
import { TransferError } from '../../job/errors.js';
import { optionOf } from '../../job/job.js';
import type { Json } from '../../job/json.js';
import type { PlanDetails } from '../details.js';
import { type CopyAttempt, sinkRules } from '../rows.js';
import { Naming } from './naming.js';
import { sieve, type Unfit } from './sieve.js';
import { leniently, sifted } from './sifting.js';

/** The search may take this long, or twice as long as the step that failed. */
const LEAST_MS = 20_000;
/** These have their line already, or are no fault of one row. */
const NEEDS_NO_ROW =
  /: line \d+: |duplicate (key|entry)|(unique|exclusion) constraint|foreign key|Nothing was published/i;

export interface Search {
  readonly read: () => Promise<Endpoint> | Endpoint;
  readonly write: Endpoint;
  readonly details: PlanDetails;
  /** The partition that failed. Default: all rows. */
  readonly range?: { readonly of: Json };
  /** The batch that the worker could not convert, if that was the failure. */
  failed?: { readonly batch: Batch; readonly before: number };
}

/** By now the snapshot is gone, and the partitions are the workflow's. */
async function wholeSource(read: Endpoint, given: PlanDetails, attempt: CopyAttempt) {
  const { source, wanted } = openSource(read, attempt);
  try {
    await source.describe(wanted.columns);
    const selection = { ...leniently(given).selection, snapshot: undefined, steady: undefined };
    const { partitions, state } = await source.split(selection);
    const details = { ...given, selection, sourceState: state, sink: { ...given.sink, onePartition: true } };
    return { details, range: partitions.map(({ range }) => range) as Json };
  } finally {
    await source.close();
  }
}

async function firstUnfit({ write, details, range, failed, ...search }: Search, attempt: CopyAttempt) {
  const read = await search.read();
  const task = range ? { details, range: range.of } : await wholeSource(read, details, attempt);
  let first: Unfit | undefined;
  const stop = async (row: Unfit) => {
    first = row;
    throw new Error('found');
  };
  // A file's lines are counted only on a second reading.
  const rows =
    failed && optionOf(read.options, 'path') === undefined
      ? sieve(only(failed.batch), sinkRules(details), async () => {}, stop, failed.before)
      : sifted(read, write, { ...task, index: 0 }, attempt, stop, !failed);
  try {
    for await (const _ of rows) attempt.signal.throwIfAborted();
  } catch (error) {
    if (!first) throw error;
  }
  return first && { reason: first.reason, origin: await new Naming(read, details, attempt).origin(first) };
}

const subjectOf = (message: string) => /(?:constraint|column) ["'`]([^"'`]+)/i.exec(message)?.[1];

/** Runs a step. If it fails for a value, its error gets the row's key, or its file and line. */
export async function namingTheRow<Result>(search: Search, attempt: CopyAttempt, step: () => Promise<Result>) {
  const started = performance.now();
  return step().catch(async (error) => {
    const worthIt = error instanceof TransferError && error.type === 'BadData' && !NEEDS_NO_ROW.test(error.message);
    if (!worthIt || search.details.rejects) throw error;
    const ended = new AbortController();
    const timer = setTimeout(() => ended.abort(), Math.max(2 * (performance.now() - started), LEAST_MS));
    const signal = AbortSignal.any([attempt.signal, ended.signal]);
    const found = await firstUnfit(search, { ...attempt, signal, sharedFor: undefined, warn() {}, progress() {} })
      .catch(() => undefined)
      .finally(() => clearTimeout(timer));
    if (!found) throw error;
    const { reason, origin } = found;
    const subject = subjectOf(reason);
    const same =
      error.message.includes(reason) || (!/: "/.test(reason) && subject && subject === subjectOf(error.message));
    const row = same ? `The row: ${origin}` : `The first row that does not fit: ${origin}, for ${reason}`;
    const message = `${error.message.replace(/\.?$/, '.')} ${row.replace(/\.?$/, '.')}`;
    throw new TransferError('BadData', message, error.side);
  });
}
