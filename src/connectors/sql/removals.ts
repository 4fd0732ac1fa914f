// Plans which of the target's rows may go: those that the source lacks, or those of a slice.
import { invalidJob, TransferError } from '../../job/errors.js';
import { bindFilter, type Condition, parseFilter, testsOf } from '../../job/filter.js';
import { columnHint, matchColumn } from '../../job/types/columns.js';
import type { Column } from '../../job/types/logical.js';
import type { Offer, TargetColumn } from '../contract.js';
import type { TableName } from './dialect.js';
import { refuseBadName } from './names.js';
import type { PlanningParts } from './publish/parts.js';
import { ignoresCase, scopeOf } from './scope.js';
import {
  changedMeanwhile,
  type ExistingTable,
  type Mark,
  type Missing,
  type TablePlan,
  type TableState,
} from './table-plan.js';

type Parts = Pick<PlanningParts<ExistingTable, TableState>, 'link' | 'catalog'> & {
  readonly reviewer: Pick<PlanningParts<ExistingTable, TableState>['reviewer'], 'newColumns'>;
};

interface Found {
  readonly target: TableName;
  readonly columns: readonly TargetColumn[];
  /** Nothing when the job creates it. */
  readonly table?: ExistingTable;
}

/** The target's columns, those that the job creates among them. */
function columnsOf({ columns, table }: Found): Column[] {
  const present = table?.columns ?? [];
  const created = columns.filter(({ name }) => !present.some((column) => column.name === name));
  return [...present, ...created].map(({ name, type, ...rest }) => ({
    name,
    type,
    nullable: true,
    native: 'native' in rest && rest.native ? rest.native : { engine: '', name: rest.typeName },
  }));
}

async function markOf({ link, reviewer }: Parts, { columns, table }: Found, wanted: string): Promise<Mark> {
  const { dialect, options } = link;
  const refuse = (problem: string) => invalidJob(`option deletedColumn: ${problem}`);
  if (matchColumn(columns, wanted)) throw refuse(`the source has "${wanted}" too; leave it out with columns`);
  const flag = { gone: dialect.truth(true), live: dialect.truth(false) };
  const column = table && matchColumn(table.columns, wanted);
  if (!column) {
    if (table && !options.addColumns)
      throw refuse(
        `the table has no column "${wanted}".${columnHint(wanted, table.columns)} Add it, or set addColumns.`,
      );
    refuseBadName(wanted, dialect, 'option deletedColumn');
    const [made] = await reviewer.newColumns([
      { column: { name: wanted, type: { kind: 'boolean' }, nullable: false } },
    ]);
    return { name: made?.name ?? wanted, ...flag, adds: `${made?.typeName} DEFAULT ${flag.live} NOT NULL` };
  }
  const { name, type, typeName, generated, required, nullable = !required } = column;
  if (generated) throw refuse(`the table computes "${name}"`);
  if (type.kind === 'boolean') return { name, ...flag };
  if (type.kind === 'integer') return { name, gone: '1', live: '0' };
  if (type.kind === 'timestamp' && nullable) return { name, gone: dialect.now(type), live: 'NULL' };
  throw refuse(`"${name}" is a ${typeName}, and must be a boolean, an integer, or a timestamp that may be NULL`);
}

export async function planMissing(parts: Parts, found: Found, offer: Offer): Promise<Missing | undefined> {
  const { options, context } = parts.link;
  const { deleteMissing, deletedColumn, allowEmptySource } = options;
  if (!deleteMissing && !deletedColumn) return undefined;
  if (offer.limited) throw invalidJob('with a limit, the rows beyond it would be deleted as missing');
  const mark = deletedColumn === undefined ? undefined : await markOf(parts, found, deletedColumn);
  let disputed: true | undefined;
  const dispute = (column: string) => {
    disputed = true;
    context.warn(
      `the two ends may compare "${column}" differently, so a row within the filter is deleted only if the source has its key nowhere`,
    );
  };
  const scoping = { written: found.columns, all: columnsOf(found), inWorker: offer.filtersInWorker, dispute };
  const scope = offer.filter && scopeOf(offer.filter, scoping);
  const referrers = (!mark && found.table && (await parts.catalog.referrers?.(found.target))) || [];
  for (const { table } of referrers.filter(({ cascades }) => cascades))
    context.warn(`a foreign key in ${table} deletes or changes its rows when those that they refer to are deleted`);
  const referred =
    referrers.some(({ own }) => own) || (referrers.length > 0 && context.place?.peers?.some((peer) => peer.together));
  return { scope, disputed, mark, allowEmpty: allowEmptySource, last: referred || undefined };
}

/** For a column of the slice that the target compares in any case. */
export function warnOfWiderSlice(
  name: string,
  written: readonly TargetColumn[],
  offer: Offer,
  warn: (text: string) => void,
): void {
  const source = written.find((column) => column.name === name)?.source;
  if (offer.columns.some((column) => column.name === source && !ignoresCase(column)))
    warn(
      `the table compares "${name}" in any case, so replaceWhere may delete rows that the same filter does not read`,
    );
}

export async function planSlice({ link, catalog }: Parts, found: Found, offer: Offer): Promise<Condition | undefined> {
  const { replaceWhere } = link.options;
  if (replaceWhere === undefined) return undefined;
  const slice = bindFilter(parseFilter(replaceWhere, 'replaceWhere'), columnsOf(found), 'replaceWhere');
  const unwritten = testsOf(slice).find(({ column }) => !found.columns.some(({ name }) => name === column.name));
  if (unwritten) {
    throw invalidJob(
      `option replaceWhere: the job does not write "${unwritten.column.name}", so its rows cannot be held to the slice`,
    );
  }
  const compared = testsOf(slice).flatMap(({ op, column }) => (op.endsWith('Null') ? [] : column));
  for (const { name } of compared.filter(ignoresCase)) warnOfWiderSlice(name, found.columns, offer, link.context.warn);
  const cascading = found.table && (await catalog.referrers?.(found.target))?.find(({ cascades }) => cascades);
  if (!cascading) return slice;
  throw new TransferError(
    'TargetConflict',
    `a foreign key in ${cascading.table} would delete or change its rows with the slice. Use mode upsert with ` +
      'deleteMissing, and the same filter on the read.',
  );
}

/** At publish, under the target's lock. */
export async function refuseNewCascade({ catalog }: Pick<Parts, 'catalog'>, { state }: TablePlan): Promise<void> {
  const cascading = state.slice && (await catalog.referrers?.(state.target))?.find(({ cascades }) => cascades);
  if (cascading) throw changedMeanwhile(`${cascading.table} got a foreign key to the table`);
}

/** The columns that the target has, and that a merge or a slice must read to pick its rows. */
export function columnsRead({ state: { upsert, missing, slice, added = [] } }: TablePlan): string[] {
  const tested = [missing?.scope, slice].flatMap((filter) => (filter ? testsOf(filter) : []));
  const mark = missing?.mark && !missing.mark.adds ? [missing.mark.name] : [];
  const names = [...(upsert?.keys ?? []), ...tested.map(({ column }) => column.name), ...mark];
  return [...new Set(names)].filter((name) => !added.includes(name));
}
