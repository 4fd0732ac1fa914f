import { badData, messageOf } from '../../job/errors.js';
// Tries rows on a temporary table with the target's types and checks, in a transaction that never commits.
import type { Batch } from '../contract.js';
import { only, type Trial } from '../rows/trial.js';
import type { TableName } from '../sql/dialect.js';
import { columnList } from '../sql/new-table.js';
import { regclass } from './catalog.js';
import { dialect } from './dialect.js';
import { requireRights } from './rights.js';
import type { PostgresSession } from './session.js';
import type { Plan } from './state.js';

/** A check or formula that reads a column which the job does not fill cannot be judged from the row. */
async function itemsOf(session: PostgresSession, { columns }: Plan, model: TableName): Promise<string[]> {
  const given = columns.map(({ name, typeName }) => `(${dialect.string(name)}::name, ${dialect.string(typeName)})`);
  const rows = await session.query(`
    WITH given (attname, type) AS (VALUES ${given}),
    own AS (SELECT * FROM pg_attribute WHERE attrelid = ${regclass(model)} AND attnum > 0 AND NOT attisdropped),
    filled AS (SELECT attnum FROM own JOIN given USING (attname)),
    computed AS (
      SELECT attnum, format('%I %s GENERATED ALWAYS AS (%s) STORED%s', attname, format_type(atttypid, atttypmod),
        pg_get_expr(adbin, adrelid), CASE WHEN attnotnull THEN ' NOT NULL' END) AS item
      FROM own JOIN pg_attrdef d ON adrelid = attrelid AND adnum = attnum
      WHERE attgenerated <> '' AND attnum NOT IN (TABLE filled) AND NOT EXISTS (
        SELECT FROM pg_depend WHERE refobjid = attrelid AND refobjsubid NOT IN (0, attnum) AND refobjsubid NOT IN (TABLE filled)
          AND (classid, objid, objsubid) IN (('pg_attrdef'::regclass, d.oid, 0), ('pg_class'::regclass, attrelid, attnum))))
    SELECT format('%I %s%s', attname, coalesce(format_type(atttypid, atttypmod), type),
      ' COLLATE ' || (SELECT format('%s.%I', collnamespace::regnamespace, collname) FROM pg_collation WHERE oid = attcollation))
    FROM given LEFT JOIN own USING (attname)
    UNION ALL SELECT item FROM computed
    UNION ALL SELECT format('CONSTRAINT %I CHECK (%s)', conname, pg_get_expr(conbin, conrelid)) FROM pg_constraint c
    WHERE conrelid = ${regclass(model)} AND contype = 'c' AND to_jsonb(c) ->> 'conenforced' IS DISTINCT FROM 'false'
      AND coalesce(conkey, '{}') <@ ARRAY(TABLE filled UNION SELECT attnum FROM computed)`);
  return rows.map(([item]) => String(item));
}

export async function openTrial(
  session: PostgresSession,
  plan: Plan,
  model: TableName | undefined,
  copy: (sql: string, batches: AsyncIterable<Batch>) => Promise<unknown>,
): Promise<Trial> {
  if (!session.inTransaction) await session.begin();
  await requireRights(session, [
    [
      "has_database_privilege(current_database(), 'TEMPORARY')",
      ['TEMPORARY', `DATABASE ${dialect.quote(session.database)}`],
    ],
  ]);
  if (!model) return async () => {};
  // Under the target's name, which the server's messages then have.
  const table = dialect.table({ schema: 'pg_temp', name: plan.state.target.name });
  await session.query(`
    SET LOCAL lc_monetary = 'C'; SET LOCAL idle_in_transaction_session_timeout = 0;
    CREATE TABLE ${table} (${await itemsOf(session, plan, model)}); SAVEPOINT rowferry_trial`);
  // Only TRUNCATE gives the room back, and only within the subtransaction that made the table's file.
  return async (batch) => {
    await session.query(`ROLLBACK TO rowferry_trial; TRUNCATE ${table}`);
    await copy(`COPY ${table} (${columnList(plan, dialect)}) FROM STDIN`, only(batch)).catch((error) => {
      // Only a check's function can have raised it.
      throw messageOf(error).includes('SQLSTATE P0001') ? badData(messageOf(error)) : error;
    });
  };
}
