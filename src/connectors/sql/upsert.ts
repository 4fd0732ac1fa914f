import { invalidJob } from '../../job/errors.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import { findColumn, matchColumn } from '../../job/types/columns.js';
import type { Offer, TargetColumn } from '../contract.js';
import type { SqlDialect } from './dialect.js';
import type { TablePlan, Upsert } from './table-plan.js';

export function planUpsert(
  { upsertKeyColumns, upsertOrderColumn }: SqlWriteOptions,
  columns: readonly TargetColumn[],
  primaryKey: readonly string[] | undefined,
): Upsert {
  const keys = upsertKeyColumns ?? primaryKey;
  if (!keys) throw invalidJob('there is no primary key, so mode upsert needs upsertKeyColumns');
  const option = upsertKeyColumns ? 'upsertKeyColumns' : 'the primary key';
  // With `nameCase`, an option may name a column as either end does.
  const find = (name: string, by: string) =>
    ((!matchColumn(columns, name) && columns.find(({ source }) => source === name)) || findColumn(columns, name, by))
      .name;
  return {
    keys: keys.map((key) => find(key, option)),
    order: upsertOrderColumn && find(upsertOrderColumn, 'upsertOrderColumn'),
  };
}

/** Masks would make rows one that are not, or pick another as the latest. */
export function refuseMasked({ keys, order }: Upsert, columns: readonly TargetColumn[], masks: Offer['masks']): void {
  for (const { name, source } of columns) {
    const mask = masks?.get(source);
    if (mask && name === order) throw invalidJob(`upsertOrderColumn "${name}" is masked, and so has lost its order`);
    if (mask && mask !== 'hash' && keys.includes(name))
      throw invalidJob(`the upsert's key "${name}" is masked with one value for all rows; mask it with hash`);
  }
}

/** The staged rows that count, for a FROM clause that gives them an alias. Of rows with one key, the latest do. */
export function winningRows(plan: TablePlan, dialect: SqlDialect, staged = dialect.table(plan.state.staging)): string {
  const { keys = [], order } = plan.state.upsert ?? {};
  if (order === undefined) return staged;
  const list = plan.columns.map(({ name }) => dialect.quote(name)).join(', ');
  const latest = `CASE WHEN ${dialect.quote(order)} IS NULL THEN 1 ELSE 0 END, ${dialect.quote(order)} DESC`;
  const rank = `RANK() OVER (PARTITION BY ${keys.map((key) => dialect.quote(key)).join(', ')} ORDER BY ${latest})`;
  return `(SELECT ${list} FROM (SELECT ${list}, ${rank} AS rowferry_rank FROM ${staged} rowferry_all) rowferry_ranked WHERE rowferry_rank = 1)`;
}
