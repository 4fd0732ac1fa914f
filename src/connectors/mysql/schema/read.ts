// Reads a source table's definition for `copySchema`.
import type { TableSchema } from '../../schema/model.js';
import type { TableName } from '../../sql/dialect.js';
import { isDenial } from '../../sql/rights.js';
import { ifReadable } from '../../sql/unseen.js';
import { dialect } from '../dialect.js';
import type { MysqlSession } from '../session.js';
import { type Definition, definitionOf } from '../show-create.js';
import { Mender } from './mend.js';
import type { ColumnDefinition, Copied, Sequence } from './model.js';
import { parse } from './parse.js';
import { NAME, sequencesIn } from './text.js';

/** These change how SHOW CREATE spells names and strings, or make it leave things out. */
const DISTORTING = /ANSI|ORACLE|_OPTIONS|NO_BACKSLASH_ESCAPES|NO_DIR_IN_CREATE|MAXDB|MSSQL|DB2|POSTGRESQL|MYSQL\d/;
const BARE_SEQUENCE = new RegExp(String.raw`^nextval\(${NAME}\.${NAME}\)$`);

async function inPlainMode<Result>(session: MysqlSession, work: () => Promise<Result>): Promise<Result> {
  if (!DISTORTING.test(session.variables.sql_mode ?? '')) return work();
  await session.query('SET @rowferry_mode = @@sql_mode, sql_mode = 0');
  return work().finally(() => session.query('SET sql_mode = @rowferry_mode'));
}

async function sequenceOf(
  session: MysqlSession,
  name: TableName,
  column: ColumnDefinition,
): Promise<Sequence | undefined> {
  const fields =
    'next_not_cached_value, start_value, minimum_value, maximum_value, increment, cache_size, cycle_option';
  const [row] = (await ifReadable(session, `SELECT ${fields} FROM ${dialect.table(name)}`)) ?? [];
  if (!row) return undefined;
  const [next, start, least, most, step, cache, cycles] = row;
  const range = `START WITH ${start} MINVALUE ${least} MAXVALUE ${most}`;
  return {
    ...name,
    next: String(next),
    options: `${range} INCREMENT BY ${step} CACHE ${cache} ${cycles === '1' ? 'CYCLE' : 'NOCYCLE'}`,
    column: BARE_SEQUENCE.test(column.default ?? '') && Number(step) >= 0 ? column.name : undefined,
  };
}

async function withSequences(session: MysqlSession, given: readonly ColumnDefinition[], behind: string[]) {
  const [columns, sequences] = [[] as ColumnDefinition[], [] as Sequence[]];
  for (const column of given) {
    const own = await Promise.all(sequencesIn(column.default).map((name) => sequenceOf(session, name, column)));
    const readable = own.every((sequence) => sequence !== undefined);
    if (readable) sequences.push(...own);
    else behind.push(`the default of ${column.name} (the account cannot read its sequence)`);
    columns.push(readable ? column : { ...column, default: undefined });
  }
  return { columns, sequences };
}

/** Nothing if the account has rights only on some of its columns. */
export async function readCopied(
  session: MysqlSession,
  parts: readonly string[],
): Promise<(TableSchema & { readonly native: Copied }) | undefined> {
  const [[schema, name, collation, databaseCollation] = []] = await session.query(`
    SELECT table_schema, table_name, table_collation, (SELECT default_collation_name FROM information_schema.schemata
      WHERE schema_name = ${parts.length > 1 ? dialect.string(String(parts[0])) : 'DATABASE()'})
    FROM information_schema.tables WHERE ${dialect.isTable(parts)}`);
  const table = { schema: String(schema), name: String(name) };
  const definition = await inPlainMode(session, () => definitionOf(session, table, false)).catch(
    (error): Promise<Definition> | undefined => (isDenial(error) ? undefined : Promise.reject(error)),
  );
  if (!definition) return undefined;
  const behind: string[] = [];
  const leave = (part: string) => void behind.push(part);
  const shape = await new Mender(session, table, leave).mended(parse(definition, table, leave));
  for (const { name: column } of shape.columns.filter(({ counts }) => counts))
    if (!shape.indexes.some(({ parts: [first] }) => first?.column === column))
      leave(`that ${column} counts within each group of its key (it counts through the table)`);
  const native: Copied = {
    ...shape,
    ...(await withSequences(session, shape.columns, behind)),
    collation: String(collation),
    databaseCollation: String(databaseCollation),
    mariadb: session.mariadb,
    version: session.variables.version ?? '',
  };
  return { table, native, behind };
}
