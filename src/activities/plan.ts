import type { Description, Explanation, SelectedColumn, SinkPlan, Source } from '../connectors/contract.js';
import { type Attempt, openSink, openSource, type Wanted } from '../connectors/open.js';
import type { Endpoint } from '../connectors/route.js';
import { conversionRule } from '../connectors/rows/convert-fields.js';
import { invalidJob } from '../job/errors.js';
import { bindFilter, testsOf } from '../job/filter.js';
import { MAX_PARTITIONS } from '../job/options/sql.js';
import type { Plan } from '../job/steps.js';
import { findColumn, refuseDuplicates } from '../job/types/columns.js';
import { byColumn } from '../job/types/ddl.js';
import { type Column, type LogicalType, typeName } from '../job/types/logical.js';
import { type PlanDetails, pack } from './details.js';
import { at } from './sides.js';

/** Temporal refuses a payload of 2 MiB. */
const MAX_PLAN_BYTES = 1_900_000;
/** Well below Temporal's limit on pending activities. */
const MAX_CONCURRENCY = 200;
const SMALL_ROWS = 20_000;

export interface ColumnMapping {
  readonly source: string;
  readonly sourceType: string;
  /** The logical type that it is read as. */
  readonly readAs: string;
  readonly target: string;
  readonly targetType: string;
}

export interface ExplainedPlan extends Plan {
  readonly columns: readonly ColumnMapping[];
  readonly explanation?: Explanation;
}

/** A column as the source has it, and as the read options present it to the sink. */
interface Picked {
  readonly stored: Column;
  readonly offered: Column;
}

function pickColumns({ columns }: Description, wanted: Wanted): Picked[] {
  refuseDuplicates(columns, 'the source; give each an alias');
  const chosen = wanted.columns?.map((name) => findColumn(columns, name, 'columns')) ?? columns;
  refuseDuplicates(chosen, 'option columns');
  if (chosen.length === 0) throw invalidJob('the source has no columns');
  const custom = byColumn(wanted.customSchema, columns, 'customSchema');
  return chosen.map((stored) => {
    const { name, nullable, type: own } = stored;
    const zoned = own.kind === 'timestamp' && !own.zoned && !wanted.preferTimestampNTZ;
    const type = custom.get(name)?.type ?? (zoned ? { ...own, zoned } : undefined);
    if (!type) return { stored, offered: stored };
    conversionRule(name, own, type, true);
    return { stored, offered: { name, nullable, type } };
  });
}

/** Lines the picked columns up with the sink's, and refuses types that have no values in common. */
function inSinkOrder(picked: readonly Picked[], sink: SinkPlan, warn: (message: string) => void): Picked[] {
  const byName = new Map(picked.map((column) => [column.offered.name, column]));
  return sink.columns.map((target) => {
    const column = byName.get(target.source) as Picked;
    const from = column.offered.type;
    if (!target.keepNative) conversionRule(target.name, from, target.type, target.declared);
    if (from.kind === 'timestamp' && target.type.kind === 'timestamp' && from.zoned !== target.type.zoned) {
      warn(`write: column "${target.name}" has a time zone on one side only; times on the other are taken as UTC`);
    }
    return column;
  });
}

function rowWork(source: Source, description: Description, wanted: Wanted) {
  const filter = wanted.filter && bindFilter(wanted.filter, description.columns);
  const pushed = source.filters && wanted.pushDownPredicate;
  const limits = [wanted.limit, description.limit].filter((limit) => limit !== undefined);
  return {
    pushedFilter: pushed ? filter : undefined,
    filter: pushed ? undefined : filter,
    limit: limits.length > 0 ? Math.min(...limits) : undefined,
  };
}

function selectionOf(columns: readonly Picked[], sink: SinkPlan, work: ReturnType<typeof rowWork>) {
  const selected: SelectedColumn[] = columns.map(({ stored }, index) =>
    sink.columns[index]?.keepNative ? { ...stored, keepNative: true } : stored,
  );
  for (const { column } of work.filter ? testsOf(work.filter) : []) {
    if (!selected.some(({ name, keepNative }) => name === column.name && !keepNative)) selected.push(column);
  }
  // A source that stopped at the limit could leave the worker's filter short of rows.
  return {
    columns: selected,
    filter: work.pushedFilter,
    limit: work.filter ? undefined : work.limit,
    format: sink.format,
  };
}

function refuseOversized(plan: Plan): void {
  const count = plan.partitions.length;
  if (count > MAX_PARTITIONS) throw invalidJob(`the plan has ${count} partitions, over the limit of ${MAX_PARTITIONS}`);
  const size = Buffer.byteLength(JSON.stringify([plan.partitions, plan.details]));
  if (size > MAX_PLAN_BYTES) {
    throw invalidJob(`the plan takes ${size} bytes, over the limit of ${MAX_PLAN_BYTES}; use fewer partitions`);
  }
}

/** Checks both ends against each other and cuts the source. Changes nothing. */
export async function makePlan(read: Endpoint, write: Endpoint, attempt: Attempt): Promise<ExplainedPlan> {
  const { source, wanted } = await at('read', read, () => openSource(read, attempt));
  const sink = await at('write', write, () => openSink(write, attempt));
  try {
    const description = await at('read', read, () => source.describe());
    const picked = await at('read', read, () => pickColumns(description, wanted));
    const work = await at('read', read, () => rowWork(source, description, wanted));
    const touchesRows = work.filter !== undefined || work.limit !== undefined;
    const sinkPlan = await at('write', write, () =>
      sink.plan({
        columns: picked.map(({ offered }) => offered),
        formats: touchesRows ? [] : (description.formats ?? []),
        reads: description.reads ?? [],
      }),
    );
    if (sinkPlan.skip) return { skip: true, partitions: [], concurrency: 1, details: null, columns: [] };

    const columns = await at('write', write, () => inSinkOrder(picked, sinkPlan, attempt.warn));
    const selection = selectionOf(columns, sinkPlan, work);
    const split = await at('read', read, () => source.split(selection));
    const { filter, limit } = work;
    const estimatedRows = filter ? limit : Math.min(split.estimatedRows ?? limit ?? -1, limit ?? Infinity);
    const known = estimatedRows !== undefined && estimatedRows >= 0;
    const partitions =
      limit === undefined
        ? split.partitions
        : [{ range: split.partitions.map(({ range }) => range), label: `at most ${limit} rows` }];
    const readAs: Record<number, LogicalType> = {};
    for (const [index, { stored, offered }] of columns.entries()) if (offered !== stored) readAs[index] = offered.type;
    const small = known ? estimatedRows < SMALL_ROWS : partitions.length === 1;
    const details: PlanDetails = { selection, sourceState: split.state, filter, limit, readAs, sink: sinkPlan, small };
    const plan: Plan = {
      skip: false,
      partitions,
      concurrency: Math.min(split.concurrency, sinkPlan.concurrency ?? Infinity, partitions.length, MAX_CONCURRENCY),
      estimatedRows: known ? estimatedRows : undefined,
      details: pack(details),
    };
    refuseOversized(plan);
    const mapping = sinkPlan.columns.map((target, index) => {
      const { stored, offered } = columns[index] as Picked;
      const sourceType = stored.native?.name ?? typeName(stored.type);
      return {
        source: stored.name,
        sourceType,
        readAs: typeName(offered.type),
        target: target.name,
        targetType: target.typeName,
      };
    });
    return { ...plan, columns: mapping, explanation: sink.explain(sinkPlan) };
  } finally {
    await Promise.all([source.close(), sink.close()]);
  }
}
