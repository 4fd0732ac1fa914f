import type {
  Description,
  Explanation,
  Offer,
  Selection,
  Sink,
  SinkPlan,
  Source,
  Split,
} from '../connectors/contract.js';
import { type Attempt, openSink, openSource, proofOf, type Wanted } from '../connectors/open.js';
import type { Snapshot } from '../connectors/roles.js';
import type { Endpoint } from '../connectors/route.js';
import { invalidJob } from '../job/errors.js';
import { bindFilter, type Condition } from '../job/filter.js';
import type { Plan } from '../job/steps.js';
import type { LogicalType } from '../job/types/logical.js';
import { planBookmark } from './bookmark.js';
import { askEngine, checksOf, digestOf } from './census.js';
import {
  type ColumnMapping,
  inSinkOrder,
  isRetyped,
  leftHidden,
  mappingOf,
  type Picked,
  pickColumns,
  selectedColumns,
} from './columns.js';
import { type PlanDetails, pack, readsAtOnce } from './details.js';
import { planKeys, reviewDeletes } from './keys.js';
import { withinLimits } from './plan-limits.js';
import { reviewRejects } from './rejects/plan.js';
import { planStore } from './rejects/store.js';
import { refuseUnscoped, underAliases } from './shaping.js';
import { at } from './sides.js';

const SMALL_ROWS = 20_000;

export interface ExplainedPlan extends Plan {
  readonly columns: readonly ColumnMapping[];
  readonly explanation?: Explanation;
}

export interface PlanAttempt extends Attempt {
  /** Takes over a snapshot, which must outlive the plan. */
  hold(snapshot: Snapshot): void;
  /** The plan is only to be shown, so nothing is counted for `verify`. */
  readonly shows?: boolean;
  /** The workflow can do without staging. */
  readonly oneTransaction?: boolean;
}

/** Where the filter runs, and the limit. */
interface RowWork {
  readonly pushed?: Condition;
  readonly filter?: Condition;
  readonly limit?: number;
}

function rowWork(source: Source, description: Description, wanted: Wanted): RowWork {
  const filter = wanted.filter && bindFilter(wanted.filter, (description.shaped ?? description).columns);
  const limits = [wanted.limit, description.limit].filter((limit) => limit !== undefined);
  const limit = limits.length > 0 ? Math.min(...limits) : undefined;
  return source.filters && wanted.pushDownPredicate ? { pushed: filter, limit } : { filter, limit };
}

function offerOf(
  source: Source,
  description: Description,
  picked: readonly Picked[],
  touchesRows: boolean,
  alone: boolean,
): Offer {
  const columns = picked.map(({ offered }) => offered);
  return {
    columns,
    formats: touchesRows ? [] : (description.formats ?? []),
    reads: description.reads ?? [],
    indexes: source.indexes?.bind(source),
    schema: source.schema?.bind(source),
    extras: alone ? async () => (await source.extras?.()) ?? [] : undefined,
  };
}

function refuseUnprovable(write: Endpoint, sink: Sink, plan: SinkPlan): void {
  const { verify, minRows } = proofOf(write);
  if (plan.direct && (verify || minRows > 0))
    throw invalidJob('verify and minRows need staging, which BEST_EFFORT lacks');
  if (verify && !(sink.stagedAt && write.connector.readBack)) {
    throw invalidJob(`option verify: ${write.connector.name} cannot read back what it has staged`);
  }
}

export async function takeSnapshot(read: Endpoint, source: Source, others?: readonly string[]): Promise<Snapshot> {
  if (source.snapshot) return source.snapshot(others);
  throw invalidJob(
    `option snapshot: ${read.connector.name} cannot share one moment between connections. Read it as one ` +
      'partition, which is a single query, or copy from a replica or backup that does not change.',
  );
}

/** The part of a selection that fixes its moment. */
async function momentOf(
  read: Endpoint,
  source: Source,
  attempt: PlanAttempt,
  marked: boolean,
): Promise<Partial<Selection>> {
  const { snapshot: given, steady } = attempt.place ?? {};
  if (marked && (steady || (given && !source.plansInSnapshot)))
    throw invalidJob(`option snapshot: ${read.connector.name} cannot set the bookmarks of many tables at one moment`);
  if (steady) return { steady };
  if (given) return { snapshot: given.token, origin: given.origin };
  const snapshot = await takeSnapshot(read, source);
  if (snapshot.steady) return { steady: true };
  attempt.hold(snapshot);
  return { snapshot: snapshot.token };
}

function estimateOf(split: Split, { filter, limit }: RowWork): number | undefined {
  const rows = filter ? undefined : split.estimatedRows;
  return rows === undefined || limit === undefined ? (rows ?? limit) : Math.min(rows, limit);
}

function readTypes(columns: readonly Picked[]): Record<number, LogicalType> {
  const readAs: Record<number, LogicalType> = {};
  for (const [index, column] of columns.entries()) if (isRetyped(column)) readAs[index] = column.offered.type;
  return readAs;
}

type Known = Pick<PlanDetails, 'selection' | 'readAs' | 'sink' | 'verify' | 'census' | 'keys' | 'rejects'>;

/** Equal figures before and after the copy show that the source stood still, and so must equal the copy. */
async function censusBefore(
  read: Endpoint,
  attempt: PlanAttempt,
  known: Known,
  work: RowWork,
): Promise<Known['census']> {
  if (work.filter) attempt.warn('verify: the filter runs in the worker, so the source cannot count its rows by itself');
  if (attempt.shows || known.selection.snapshot) return undefined;
  const reading = { ...known, ...work };
  const census = await at('read', read, () => askEngine(read, attempt, reading, checksOf(reading)));
  return census && { rows: census.rows, digest: digestOf(census) };
}

/** The plan as the workflow sees it. */
function assemble(split: Split, work: RowWork, known: Known, mayJoinSteps = false): Plan {
  const { filter, limit } = work;
  const estimatedRows = estimateOf(split, work);
  const whole = {
    range: split.partitions.map(({ range }) => range),
    label: limit === undefined ? 'all rows' : `at most ${limit} rows`,
  };
  const partitions = readsAtOnce({ ...known, limit }) ? [whole] : split.partitions;
  const small = estimatedRows === undefined ? split.partitions.length === 1 : estimatedRows < SMALL_ROWS;
  const { direct, commitsInLoad } = known.sink;
  return {
    skip: false,
    partitions,
    concurrency: Math.min(split.concurrency, known.sink.concurrency ?? Infinity),
    estimatedRows,
    commitsInCopy: commitsInLoad,
    // What comes before a direct load changes the target, and must not run again with each try of the copy.
    brief: (mayJoinSteps && small && partitions.length === 1 && !direct && !commitsInLoad) || undefined,
    readsKeys: known.sink.readsKeys,
    maxRejects: known.rejects?.most,
    details: pack({ ...known, sink: { ...known.sink, large: !small }, sourceState: split.state, filter, limit, small }),
  };
}

/** Checks both ends against each other and cuts the source. Changes nothing. */
export async function makePlan(read: Endpoint, write: Endpoint, attempt: PlanAttempt): Promise<ExplainedPlan> {
  const reading = <Result>(work: () => Result | Promise<Result>) => at('read', read, work);
  const writing = <Result>(work: () => Result | Promise<Result>) => at('write', write, work);
  const { source, wanted } = await reading(() => openSource(read, attempt));
  const { store, place = attempt.place } = await writing(() => planStore(write, attempt));
  const sink = await writing(() => openSink(write, { ...attempt, place }));
  let closing: Promise<unknown> | undefined;
  const close = () => {
    closing ??= Promise.all([source.close(), sink.close()]);
    return closing;
  };
  try {
    const { verify, minRows, maxRejects } = proofOf(write);
    const rejects = maxRejects > 0 ? { most: maxRejects, store } : undefined;
    const description = await reading(() => source.describe(wanted.columns));
    const left = await writing(() => leftHidden(description, wanted, sink, attempt.warn));
    const picked = await reading(() => pickColumns(description, wanted, left));
    const work = await reading(() => rowWork(source, description, wanted));
    const retyped = picked.some(isRetyped);
    const touchesRows = verify || maxRejects > 0 || retyped || work.filter !== undefined || work.limit !== undefined;
    const limited = work.limit !== undefined;
    const single =
      attempt.oneTransaction && !place?.held && !store && !verify && minRows === 0 && (limited || !source.cuts);
    const plain = {
      ...offerOf(source, description, picked, touchesRows, !attempt.place),
      filter: work.filter ?? work.pushed,
      filtersInWorker: work.filter !== undefined,
      limited,
    };
    const offer = underAliases(plain, description, picked);
    let sinkPlan = await writing(() => sink.plan({ ...offer, single }));
    if (sinkPlan.skip) return { skip: true, partitions: [], concurrency: 1, details: null, columns: [] };
    await writing(() => refuseUnprovable(write, sink, sinkPlan));
    await writing(() => refuseUnscoped(description, picked, sinkPlan, plain.filter));
    if (rejects) await writing(() => reviewRejects(write, sinkPlan, attempt));
    await reading(() => reviewDeletes(read, sinkPlan, attempt.warn));
    const columns = await writing(() => inSinkOrder(picked, sinkPlan, attempt.warn));

    const ends = {
      read,
      write,
      source,
      sink,
      sinkPlan,
      wanted,
      columns: (description.shaped ?? description).columns,
      shaped: description.shaped,
      schema: description.schema,
    };
    const { filter, bookmark } = await reading(() => planBookmark(ends, work, attempt.warn));
    const selection = {
      columns: selectedColumns(columns, sinkPlan, description.shaped ? undefined : work.filter),
      before: description.shaped && work.filter,
      filter,
      // A source that stopped at the limit could leave the worker's filter short of rows.
      limit: work.filter ? undefined : work.limit,
      format: sinkPlan.format,
      origin: wanted.snapshot || bookmark || verify ? description.origin : undefined,
      ...(wanted.snapshot && (await reading(() => momentOf(read, source, attempt, filter !== work.pushed)))),
    };
    const split = await reading(() => source.split(selection));
    if (sinkPlan.commitsInLoad && split.partitions.length !== 1 && !limited)
      sinkPlan = await writing(() => sink.plan(offer));
    const rows = { selection, readAs: readTypes(columns), sink: sinkPlan };
    const holdsBack = sinkPlan.keyColumns && (sinkPlan.disputesFilter || filter !== work.pushed);
    const keys = holdsBack
      ? await reading(() => planKeys(source, rows, sinkPlan.disputesFilter ? {} : work))
      : undefined;
    const known = { ...rows, sink: { ...sinkPlan, bookmark, readsKeys: keys && true }, verify, keys, rejects };
    const explained = sink.explain(known.sink);
    const leaves = rejects
      ? ` Leave out up to ${maxRejects} rows that do not fit${store ? ', and keep them' : ''}.`
      : '';
    const explanation = { ...explained, method: explained.method + leaves };
    // The count may take long, and needs neither of these sessions.
    await close();
    const census = verify && source.census ? await censusBefore(read, attempt, known, work) : undefined;
    const whole = assemble(split, work, { ...known, census }, attempt.oneTransaction);
    const plan = withinLimits(whole, read.options, write.options);
    return { ...plan, verify, minRows, columns: mappingOf(columns, sinkPlan), explanation };
  } finally {
    await close();
  }
}
