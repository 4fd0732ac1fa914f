import { masked } from '../clickhouse-sql/type-tree.js';
import { ENGINE, isNullable, storedType } from '../clickhouse-sql/types.js';
import type { TableName } from '../sql/dialect.js';
import type { SqlSession } from '../sql/session.js';
import type { ExistingTable, TableColumn } from '../sql/table-plan.js';
import { digestOf } from './definition.js';
import { dialect } from './dialect.js';
import { type Engine, hasTtl, mergesOnlyDrop, parseEngine } from './engine.js';
import { ACCESS_DENIED, hasCode } from './errors.js';

export interface ClickHouseTable extends ExistingTable {
  readonly columns: readonly (TableColumn & { readonly defaultKind: string })[];
  readonly engine: Engine;
  /** The table or a column has a TTL. */
  readonly expires: boolean;
  /** A merge may leave rows out, but makes none that was not written. */
  readonly mergesOnlyDrop: boolean;
  /** Its column list has more than that of a new table, which is names, types and comments. */
  readonly hasExtras: boolean;
  /** Of its whole definition. */
  readonly digest: string;
  /** Of its columns, indexes, projections and constraints. */
  readonly layout: string;
  readonly partitioned: boolean;
  /** Materialized views read from it. */
  readonly feedsViews: boolean;
  readonly sortingKey: readonly string[];
  readonly rows?: number;
  readonly bytes?: number;
}

const EXTRAS = / (INDEX|PROJECTION|CONSTRAINT|DEFAULT|MATERIALIZED|ALIAS|CODEC|TTL)\b/;

/** Kinds of columns, by what they have in place of a default. */
export const WRITABLE = ['', 'DEFAULT'];
export const STORED = [...WRITABLE, 'MATERIALIZED'];

export const columnsOfKind = ({ columns }: ClickHouseTable, kinds: readonly string[]): string[] =>
  columns.filter(({ defaultKind }) => kinds.includes(defaultKind)).map(({ name }) => dialect.quote(name));

export const isTable = ({ schema, name }: TableName, nameColumn = 'name') =>
  `database = ${dialect.string(schema)} AND ${nameColumn} = ${dialect.string(name)}`;

export async function resolveName(session: SqlSession, parts: readonly string[]): Promise<TableName> {
  const [name = '', schema] = [...parts].reverse();
  return { schema: schema ?? String((await session.query('SELECT currentDatabase()'))[0]?.[0]), name };
}

/** The comment is part of it, since it may hold the logical type. */
export const nativeType = (name: string, comment: string) => ({
  engine: ENGINE,
  name,
  detail: comment.startsWith('rowferry:') ? comment : '',
});

export async function describeTable(session: SqlSession, table: TableName): Promise<ClickHouseTable | undefined> {
  const [found] = await session.query(`
    SELECT engine, partition_key != '', notEmpty(dependencies_table), sorting_key, total_rows, total_bytes, toString(uuid),
      engine_full, create_table_query
    FROM system.tables WHERE ${isTable(table)}`);
  if (!found) return undefined;
  const [engine, partitioned, feedsViews, sortingKey, rows, bytes, identity, engineInFull, definition] = found;
  const described = await session.query(
    `SELECT name, type, default_kind, comment FROM system.columns WHERE ${isTable(table, 'table')} ORDER BY position`,
  );
  const columns = described.map(([name, type, kind, comment]) => ({
    name: String(name),
    type: storedType(String(type), String(comment)),
    typeName: String(type),
    native: nativeType(String(type), String(comment)),
    nullable: isNullable(String(type)),
    defaultKind: String(kind),
    generated: ['MATERIALIZED', 'ALIAS', 'EPHEMERAL'].includes(String(kind)),
  }));
  const listed = definition?.slice(0, masked(definition).indexOf(') ENGINE = ')) ?? '';
  return {
    columns,
    identity: String(identity),
    engine: parseEngine(engineInFull || String(engine)),
    expires: hasTtl(definition ?? ''),
    mergesOnlyDrop: mergesOnlyDrop(String(engine), definition ?? ''),
    hasExtras: EXTRAS.test(masked(listed)),
    digest: digestOf(definition ?? ''),
    layout: digestOf(listed),
    partitioned: partitioned === '1',
    feedsViews: feedsViews === '1',
    sortingKey: sortingKey?.split(', ') ?? [],
    rows: rows ? Number(rows) : undefined,
    bytes: bytes ? Number(bytes) : undefined,
  };
}

/** False too for an account that may not read that system table. */
function isListed(session: SqlSession, list: string, table: TableName, condition: string): Promise<boolean> {
  return session.query(`SELECT 1 FROM system.${list} WHERE ${isTable(table, 'table')} AND ${condition} LIMIT 1`).then(
    (rows) => rows.length > 0,
    (error) => (hasCode(error, ACCESS_DENIED) ? false : Promise.reject(error)),
  );
}

export const hasUnfinishedMutation = (session: SqlSession, table: TableName): Promise<boolean> =>
  isListed(session, 'mutations', table, 'NOT is_done');

/** Those that a person has detached, and not the server. */
export const hasDetachedParts = (session: SqlSession, table: TableName): Promise<boolean> =>
  isListed(session, 'detached_parts', table, "reason = ''");

/** The engines of those of the databases that exist. */
export async function databaseEngines(session: SqlSession, names: readonly string[]): Promise<Map<string, string>> {
  const list = names.map((name) => dialect.string(name));
  const rows = await session.query(`SELECT name, engine FROM system.databases WHERE name IN (${list})`);
  return new Map(rows.map(([name, engine]) => [String(name), String(engine)]));
}
