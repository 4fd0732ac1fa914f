// These queries keep to the catalog tables and views that Redshift's manual lists, and call no PostgreSQL helper.
import { invalidJob } from '../../job/errors.js';
import type { TableName } from '../sql/dialect.js';
import type { ExistingTable, TableColumn } from '../sql/table-plan.js';
import { dialect } from './dialect.js';
import type { RedshiftSession } from './session.js';
import { catalogType } from './types.js';

export interface RedshiftColumn extends TableColumn {
  readonly notNull: boolean;
  /** An IDENTITY column that takes no value of ours. */
  readonly numbered: boolean;
  /** One that takes values, and goes on counting as if it had not. */
  readonly numberedByDefault: boolean;
}

export interface RedshiftTable extends ExistingTable {
  readonly oid: number;
  readonly isView: boolean;
  readonly columns: readonly RedshiftColumn[];
}

const RELATIONS = 'pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace';
export const IN_THIS_DATABASE = 'l.database = (SELECT d.oid FROM pg_database d WHERE d.datname = current_database())';

export async function findTable(session: RedshiftSession, { schema, name }: TableName) {
  const [[oid, kind] = []] = await session.query(
    `SELECT c.oid, c.relkind FROM ${RELATIONS} WHERE n.nspname = ${dialect.string(schema)} AND c.relname = ${dialect.string(name)}`,
  );
  return oid ? { oid: Number(oid), isView: kind !== 'r' } : undefined;
}

/** The schema in which a name without one finds a table, or else would create it. */
export async function schemaOf(session: RedshiftSession, name: string): Promise<string | undefined> {
  const holders = await session.query(`SELECT n.nspname FROM ${RELATIONS} WHERE c.relname = ${dialect.string(name)}`);
  const path = (await session.value('SELECT current_schemas(false)')) ?? '';
  const schemas = [...path.matchAll(/"((?:[^"\\]|\\.)*)"|[^{},]+/g)].map(
    ([bare, quoted]) => quoted?.replace(/\\(.)/g, '$1') ?? bare,
  );
  return schemas.find((schema) => holders.some(([holder]) => holder === schema)) ?? schemas[0];
}

export async function keepsCase(session: RedshiftSession): Promise<boolean> {
  return /^(on|true)$/i.test((await session.value('SHOW enable_case_sensitive_identifier')) ?? '');
}

/** A session that folds even quoted names would reach another table than the one that is named, if there is one. */
export async function refuseFoldedName(session: RedshiftSession, parts: readonly string[]): Promise<void> {
  const [name = '', schema] = parts.toReversed();
  if ([name, schema ?? ''].every((part) => part === dialect.fold(part)) || (await keepsCase(session))) return;
  const table = { schema: schema ?? (await schemaOf(session, name)) ?? '', name };
  if (!(await findTable(session, table))) return;
  throw invalidJob(
    `the session would take ${dialect.table(table)} for lower case; set enableCaseSensitiveIdentifier to true`,
  );
}

export async function describeTable(session: RedshiftSession, table: TableName): Promise<RedshiftTable | undefined> {
  const found = await findTable(session, table);
  if (!found) return undefined;
  const rows = await session.query(`
    SELECT a.attname, t.typname, a.atttypmod, a.attnotnull, a.atthasdef
    FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    WHERE a.attrelid = ${found.oid} AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`);
  const identities = rows.some((row) => row[4] === 't')
    ? await session.query(`
        SELECT column_name, column_default FROM svv_columns WHERE table_schema = ${dialect.string(table.schema)}
          AND table_name = ${dialect.string(table.name)} AND column_default LIKE '%identity%(%'`)
    : [];
  const defaultOf = (name: unknown) => identities.find(([column]) => column === name)?.[1] ?? '';
  const columns = rows.map(([name, type, modifier, notNull, hasDefault]) => ({
    name: String(name),
    ...catalogType(String(type), Number(modifier)),
    notNull: notNull === 't',
    nullable: notNull !== 't',
    required: notNull === 't' && hasDefault !== 't',
    numbered: defaultOf(name).startsWith('"identity"('),
    numberedByDefault: defaultOf(name).startsWith('default_identity('),
  }));
  return { ...found, columns, identity: `${session.place}/${found.oid}` };
}

/** What would keep a table from being dropped: bound views and foreign keys. Late-binding views do not. */
export async function dependentsOf(session: RedshiftSession, { oid }: RedshiftTable): Promise<string[]> {
  const rows = await session.query(`
    SELECT c.relname FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid JOIN pg_class c ON c.oid = r.ev_class
    WHERE d.refobjid = ${oid} AND c.oid <> ${oid}
    UNION SELECT c.relname FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid
    WHERE k.confrelid = ${oid} AND c.oid <> ${oid}`);
  return rows.map(([name]) => String(name));
}

/** Ends the other sessions that hold or await a lock on a table. */
export async function evict(session: RedshiftSession, oid: number): Promise<void> {
  const holders = await session.query(
    `SELECT DISTINCT l.pid FROM pg_locks l WHERE l.relation = ${oid} AND ${IN_THIS_DATABASE} AND l.pid <> pg_backend_pid()`,
  );
  // One may have ended by now, or be the cluster's own maintenance, which gives way by itself.
  for (const [pid] of holders) await session.query(`SELECT pg_terminate_backend(${Number(pid)})`).catch(() => {});
}
