import { invalidJob } from '../../job/errors.js';
import type { Parsed } from '../../job/options/bag.js';
import type { SqlReadOptions } from '../../job/options/sql.js';
import type { Column } from '../../job/types/logical.js';
import { parser } from '../../job/values/parse.js';
import type { Batch, Context, Description, SelectedColumn, Selection, Split } from '../contract.js';
import type { Snapshot } from '../roles.js';
import type { Row } from '../rows/copy-text.js';
import { refuseInvalidText } from '../rows/guards.js';
import { type FieldRule, mapFields } from '../rows/map-fields.js';
import { PACKED_FORMAT } from '../rows/packed.js';
import type { TableSchema } from '../schema/model.js';
import type { Sieve } from '../schema/sieve.js';
import { parenthesised } from '../sql/filter.js';
import type { TableStatistics } from '../sql/partitions.js';
import { isDenial } from '../sql/rights.js';
import { CHECKED_CONDITIONS, type ReadAccess, SqlSource, type Statement } from '../sql/source.js';
import { readAccess, reviewRowSecurity, USED, withCure } from './access.js';
import { arrayToJson } from './arrays.js';
import { describeTypes, identityOf, tableStatistics } from './catalog.js';
import { hostsOf, originOf } from './connect.js';
import { dialect } from './dialect.js';
import { openSession } from './open.js';
import type { ConnectionOptions, heirOptions } from './options.js';
import { sendsPacked, unframed } from './packed.js';
import { readCopied } from './schema/read.js';
import { sifted } from './schema/sift.js';
import { toPortable } from './schema/to-portable.js';
import type { PostgresSession } from './session.js';
import { enterSnapshot, exportSnapshot, leaveSnapshot, pageRanges } from './snapshot.js';
import { baseTypeOf, type PostgresType } from './types.js';
import type { Address } from './url.js';

export const BINARY_FORMAT = 'postgres-binary';

/** About a thousand pages, which places each cut within about 2% of the rows. */
const SAMPLE_BYTES = 8 * 1024 * 1024;

function selectExpression(column: SelectedColumn): string {
  const name = dialect.quote(column.name);
  if (column.keepNative) return name;
  if (column.type.kind === 'boolean') return `${name}::bool::int`;
  return column.type.kind === 'decimal' ? dialect.operand(column) : name;
}

const packedExpression = ({ name, type }: Column) =>
  `${dialect.quote(name)}${type.kind === 'uuid' || type.kind === 'json' ? '::text' : ''}`;

function fieldRule(column: SelectedColumn, utc: boolean): FieldRule | undefined {
  const { name, type, keepNative } = column;
  if (keepNative) return undefined;
  if (type.kind === 'array') return { column: name, convert: arrayToJson(type.element, baseTypeOf(column)) };
  return type.kind === 'timestamp' && type.zoned && !utc ? { column: name, convert: parser(type) } : undefined;
}

async function* asUtf8(batches: AsyncIterable<Batch>, columns: readonly SelectedColumn[]): AsyncIterable<Batch> {
  for await (const batch of batches) {
    refuseInvalidText(batch, columns, 'The database is SQL_ASCII; decode it in a query, with convert_from.');
    yield batch;
  }
}

/** Of a column that is declared with several dimensions, the depth of its first values, which is all that counts. */
async function depthOf(session: PostgresSession, rows: string, declared: number): Promise<number> {
  const [[found] = []] = await session.query(`SELECT min(array_ndims(value)) FROM (${rows} LIMIT 1000) first (value)`);
  return Number(found ?? declared);
}

type Attribute = [oid: number, modifier: number, notNull: boolean, dimensions: number];

type Options = SqlReadOptions & ConnectionOptions & Parsed<typeof heirOptions>;

export class PostgresSource extends SqlSource<PostgresSession, Options> {
  readonly plansInSnapshot = true;
  #tableOid = 0;
  /** Of a plain table, all that a read of one partition needs to know. */
  #size: TableStatistics | undefined;
  #planning: PostgresSession | undefined;

  constructor(
    options: Options,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
    if (!options.inherited && !this.tableName)
      throw invalidJob('option inherited needs a table in dbtable; in a query, write ONLY');
  }

  protected override get fromTable(): string {
    return this.options.inherited ? super.fromTable : `ONLY ${super.fromTable}`;
  }

  protected override async readSchema(
    session: PostgresSession,
    native: boolean,
    columns: readonly Column[],
    sieve?: Sieve,
  ): Promise<TableSchema | undefined> {
    const whole = await readCopied(session, this.#tableOid, this.context.shared);
    const copied = whole && sieve ? { ...whole, native: sifted(whole.native, sieve) } : whole;
    return native || !copied ? copied : toPortable(copied, columns);
  }

  /** COPY takes a single query, so a `prepareQuery` that is a statement of its own runs before it. */
  get #preparation(): string | undefined {
    return this.options.prepareQuery?.trim().endsWith(';') ? this.options.prepareQuery : undefined;
  }

  protected override prepared(sql: string): string {
    return this.#preparation ? sql : super.prepared(sql);
  }

  protected connect(purpose: 'plan' | 'read'): Promise<PostgresSession> {
    const { token: snapshot, origin = this.readOrigin } = this.context.place?.snapshot ?? {};
    const use = { rehearsal: purpose === 'plan', prepareQuery: this.#preparation, origin, snapshot };
    return openSession(this.options, this.address, this.context, use);
  }

  /** Locks every table that is read, and needs no right on any one column. */
  get #lockQuery(): string {
    return `${this.selectAll('1')} LIMIT 0`;
  }

  protected async probe(session: PostgresSession, sql: string): Promise<Description> {
    const fields = await session.tried(sql).catch(async (error) => {
      throw isDenial(error) && !this.tableName ? await withCure(session, error) : error;
    });
    this.#planning = session;
    this.#tableOid = this.tableName ? (fields[0]?.tableID ?? 0) : 0;
    const [[attributes, reads, secured, schema, kind, rows] = []] = await session.query(`
      SELECT (SELECT json_object_agg(attnum, json_build_array(atttypid::int8, atttypmod, attnotnull AND relkind <> 'f'
            AND attnum <> ALL (ARRAY(SELECT conkey[1] FROM pg_constraint WHERE conrelid = ${this.#tableOid} AND contype = 'n' AND NOT convalidated)), attndims))
          FROM pg_attribute JOIN pg_class c ON c.oid = attrelid WHERE attrelid = ${this.#tableOid} AND attnum > 0),
        json_agg(${identityOf('relation')}), bool_or((SELECT relrowsecurity FROM pg_class WHERE oid = relation)),
        (SELECT nspname FROM pg_namespace WHERE oid <> pg_my_temp_schema() AND CASE ${this.#tableOid} WHEN 0
          THEN nspname = current_schema() ELSE oid = (SELECT relnamespace FROM pg_class WHERE oid = ${this.#tableOid}) END),
        (SELECT relkind FROM pg_class WHERE oid = ${this.#tableOid}),
        (SELECT reltuples::int8 FROM pg_class WHERE oid = ${this.#tableOid} AND reltuples > 0)
      FROM (${USED}) used`);
    this.#size = kind === 'r' ? { rows: rows ? Number(rows) : undefined, indexed: [] } : undefined;
    if (kind === 'p' && !this.options.inherited)
      throw invalidJob('option inherited: a partitioned table has no rows of its own');
    if (secured === 't') await reviewRowSecurity(session, sql, this.context.warn);
    const declared: Record<number, Attribute> = JSON.parse(attributes ?? '{}');
    const ids = fields.map(({ columnID, dataTypeID, dataTypeModifier }) => {
      const [oid, modifier] = declared[columnID] ?? [dataTypeID, dataTypeModifier];
      return { oid, modifier };
    });
    const types = await describeTypes(session, ids);
    const columns: Column[] = [];
    for (const [at, { name, columnID }] of fields.entries()) {
      const { type, native } = types[at] as PostgresType;
      const [, , notNull, depth = 0] = declared[columnID] ?? [];
      const deep = type.kind === 'array' && depth > 1 && type.element.kind !== 'json';
      const dimensions = deep && (await depthOf(session, this.selectAll(dialect.quote(name)), depth));
      columns.push({ name, type: dimensions ? { ...type, dimensions } : type, native, nullable: !notNull });
    }
    const packs = session.encoding !== 'SQL_ASCII' && columns.every(sendsPacked);
    // From here on, this instance keeps to the server that it has described, and so takes its snapshot there.
    this.readOrigin = hostsOf(this.options, this.address).length > 1 ? originOf(session.server) : undefined;
    const formats = [BINARY_FORMAT, ...(packs ? [PACKED_FORMAT] : [])];
    return { columns, formats, reads: JSON.parse(reads ?? '[]'), origin: this.readOrigin, schema: schema ?? undefined };
  }

  /** A predicate may read tables of its own. */
  override async split(selection: Selection): Promise<Split<undefined>> {
    const split = await super.split(selection);
    const reading = this.options.predicates?.filter((predicate) => /\b(select|table)\b/i.test(predicate)) ?? [];
    if (reading.length === 0 || !this.#planning) return split;
    const probe = `${this.selectAll('1')} WHERE false AND (${reading.slice(0, CHECKED_CONDITIONS).map(parenthesised).join(' OR ')})`;
    await this.#planning.query(probe);
    await reviewRowSecurity(this.#planning, probe, this.context.warn);
    return split;
  }

  protected override readAccess(session: PostgresSession): Promise<ReadAccess | undefined> {
    return readAccess(session, this.tableName ?? []);
  }

  protected async statistics(session: PostgresSession): Promise<TableStatistics | undefined> {
    return (!this.cuts && this.#size) || tableStatistics(session, this.#tableOid);
  }

  async snapshot(others: readonly string[] = []): Promise<Snapshot> {
    const holder = await this.connect('read');
    const origin = hostsOf(this.options, this.address).length > 1 ? originOf(holder.server) : undefined;
    const all = others.length > 0 ? [this.fromTable, ...others] : [];
    return { ...(await exportSnapshot(holder, this.#lockQuery, all)), origin };
  }

  protected override async queryInSnapshot(session: PostgresSession, sql: string, snapshot: string): Promise<Row[]> {
    await enterSnapshot(session, snapshot, this.#lockQuery);
    const rows = await session.query(sql);
    await leaveSnapshot(session, snapshot);
    return rows;
  }

  protected override physicalRanges(session: PostgresSession, parts: number): Promise<string[] | undefined> {
    return pageRanges(session, this.#tableOid, parts);
  }

  protected override quantileQuery(key: Column, parts: number, table: TableStatistics, where?: string): string {
    const percent = Math.min((100 * SAMPLE_BYTES * Math.max(parts / 32, 1)) / (table.bytes || 1), 100);
    const fractions = Array.from({ length: parts - 1 }, (_, index) => (index + 1) / parts);
    const cuts = `percentile_disc('{${fractions}}'::float8[]) WITHIN GROUP (ORDER BY ${dialect.operand(key)})`;
    const from = `${this.fromTable} TABLESAMPLE SYSTEM (${percent}) REPEATABLE (0)`;
    return dialect.select({ list: `unnest(${cuts}) AS ${dialect.quote(key.name)}`, from, where });
  }

  protected async *stream(session: PostgresSession, selection: Selection, statement: Statement): AsyncIterable<Batch> {
    const { columns, snapshot } = selection;
    const packed = selection.format === PACKED_FORMAT;
    const binary = packed || selection.format === BINARY_FORMAT;
    const spellsMoney = columns.some(
      (column) => baseTypeOf(column) === 'money' && (column.keepNative || column.type.kind === 'array'),
    );
    const begins = !snapshot && !session.inTransaction && (spellsMoney || session.frame !== undefined);
    if (snapshot) await enterSnapshot(session, snapshot, this.#lockQuery);
    if (begins) await session.begin();
    if (spellsMoney) await session.query("SET LOCAL lc_monetary = 'C'");
    // sessionInitStatement may set a zone that the user's SQL depends on, so it is left as it is.
    const ownSql = this.options.sessionInitStatement || this.#preparation;
    const utc = !ownSql || (await session.query('SHOW TimeZone'))[0]?.[0] === 'UTC';
    const sql = `COPY (${statement(columns.map(packed ? packedExpression : selectExpression).join(', '))}) TO STDOUT${binary ? ' (FORMAT binary)' : ''}`;
    const sent = session.copyOut(sql, binary);
    const batches = session.encoding === 'SQL_ASCII' && !binary ? asUtf8(sent, columns) : sent;
    const rules = columns.map((column) => fieldRule(column, utc));
    yield* packed ? unframed(batches) : mapFields(batches, rules, selection.lenient);
    if (snapshot) await leaveSnapshot(session, snapshot);
    if (begins) await session.query('COMMIT');
  }
}
