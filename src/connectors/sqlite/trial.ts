// Tries rows on a table in memory that has the target's definition.
import { TransferError } from '../../job/errors.js';
import { refuseInvalidText } from '../rows/guards.js';
import { only, type Trial } from '../rows/trial.js';
import { columnList } from '../sql/new-table.js';
import { createsTable } from '../sql/table-plan.js';
import { dialect } from './dialect.js';
import type { SqliteSession } from './session.js';
import type { Plan, SqliteLink } from './state.js';
import { stagedColumns, stagedTypes, statementsOf } from './statements.js';

async function definitionOf(link: SqliteLink, plan: Plan): Promise<string[]> {
  const { action, target, added = [] } = plan.state;
  if (createsTable(action))
    return statementsOf(link)
      .direct({ ...plan, state: { ...plan.state, action: 'create' } })
      .map(({ sql }) => sql)
      .filter((sql) => /^CREATE TABLE/i.test(sql));
  const found = await link.query(`SELECT sql FROM sqlite_schema WHERE type = 'table' AND rootpage > 0
    AND name = ${dialect.string(target.name)} COLLATE NOCASE`);
  const more = plan.columns.filter(({ name }) => added.includes(name));
  return found.flatMap(([sql]) => [
    String(sql),
    ...more.map((one) => dialect.addColumn(target, one.name, one.typeName)),
  ]);
}

/** A row that is updated keeps its other columns, so a check on those cannot be judged by their defaults. */
async function mayCheckOthers(memory: SqliteSession, { columns }: Plan): Promise<boolean> {
  const others = await memory.query(`SELECT lower(sql), lower(c.name) FROM sqlite_schema t, pragma_table_info(t.name) c
    WHERE t.type = 'table' AND c.name COLLATE NOCASE NOT IN (${columns.map(({ name }) => dialect.string(name))})`);
  const words = (text: unknown) => ` ${String(text).replace(/[^\p{L}\p{N}_]+/gu, '  ')} `;
  return others.some(([sql, name]) => words(sql).split(words(name)).length > 2);
}

/** `memory` is a session on an empty database. */
export async function openTrial(link: SqliteLink, plan: Plan, memory: SqliteSession): Promise<Trial> {
  const table = dialect.quote(plan.state.target.name);
  // One that calls an application's own function cannot be made here, and leaves only the types to try.
  await memory
    .call('exec', `PRAGMA foreign_keys = OFF; ${(await definitionOf(link, plan)).join('\n;')}`)
    .catch((error) =>
      error instanceof TransferError && error.type === 'SqlError' ? undefined : Promise.reject(error),
    );
  await memory.call('exec', `CREATE TABLE IF NOT EXISTS ${table} ${stagedColumns(plan)}`);
  if (plan.state.upsert && (await mayCheckOthers(memory, plan)))
    await memory.call('exec', 'PRAGMA ignore_check_constraints = ON');
  const columns = stagedTypes(plan);
  return async (batch) => {
    refuseInvalidText(batch, columns, 'Read it as binary.');
    await memory.call('exec', `DELETE FROM ${table}`);
    // An equal key is no fault of one row, and a conflict clause may have a use for it.
    await memory.insert(`INSERT INTO ${table} (${columnList(plan, dialect)})`, columns, only(batch));
  };
}
