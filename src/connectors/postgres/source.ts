import { about } from '../../job/errors.js';
import type { SqlReadOptions } from '../../job/options/sql.js';
import type { Column } from '../../job/types/logical.js';
import { parser } from '../../job/values/parse.js';
import type { Batch, Context, Description, SelectedColumn, Selection } from '../contract.js';
import type { Snapshot } from '../roles.js';
import { type FieldRule, mapFields } from '../rows/map-fields.js';
import { PACKED_FORMAT } from '../rows/packed.js';
import type { TableStatistics } from '../sql/partitions.js';
import { SqlSource, type Statement } from '../sql/source.js';
import { arrayToJson } from './arrays.js';
import { describeTypes, identityOf, tableStatistics } from './catalog.js';
import { openSession } from './connect.js';
import { dialect } from './dialect.js';
import type { ConnectionOptions } from './options.js';
import { sendsPacked, unframed } from './packed.js';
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

export class PostgresSource extends SqlSource<PostgresSession, SqlReadOptions & ConnectionOptions> {
  #tableOid = 0;

  constructor(
    options: SqlReadOptions & ConnectionOptions,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
  }

  /** COPY takes a single query, so a `prepareQuery` that is a statement of its own runs before it. */
  get #preparation(): string | undefined {
    return this.options.prepareQuery?.trim().endsWith(';') ? this.options.prepareQuery : undefined;
  }

  protected override prepared(sql: string): string {
    return this.#preparation ? sql : super.prepared(sql);
  }

  protected async connect(purpose: 'plan' | 'read'): Promise<PostgresSession> {
    const session = await openSession(this.options, this.address, this.context, purpose === 'plan');
    try {
      if (this.#preparation) await session.query(this.#preparation);
      return session;
    } catch (error) {
      await session.close();
      throw about('prepareQuery', error);
    }
  }

  protected async probe(session: PostgresSession, sql: string): Promise<Description> {
    const fields = await session.fields(sql);
    this.#tableOid = this.tableName ? (fields[0]?.tableID ?? 0) : 0;
    // The probe's locks, held by the open transaction, name every table behind a view or query.
    const [[attributes, reads] = []] = await session.query(`
      SELECT (SELECT json_object_agg(attnum, json_build_array(atttypid::int8, atttypmod, attnotnull AND relkind <> 'f'))
          FROM pg_attribute JOIN pg_class c ON c.oid = attrelid WHERE attrelid = ${this.#tableOid} AND attnum > 0),
        (SELECT json_agg(${identityOf('relation')}) FROM pg_locks WHERE pid = pg_backend_pid() AND relation >= 16384)`);
    const declared: Record<number, [oid: number, modifier: number, notNull: boolean]> = JSON.parse(attributes ?? '{}');
    const ids = fields.map(({ columnID, dataTypeID, dataTypeModifier }) => {
      const [oid, modifier] = declared[columnID] ?? [dataTypeID, dataTypeModifier];
      return { oid, modifier };
    });
    const types = await describeTypes(session, ids);
    const columns = fields.map(({ name, columnID }, at): Column => {
      const { type, native } = types[at] as PostgresType;
      return { name, type, native, nullable: !declared[columnID]?.[2] };
    });
    const formats = [BINARY_FORMAT, ...(columns.every(sendsPacked) ? [PACKED_FORMAT] : [])];
    return { columns, formats, reads: JSON.parse(reads ?? '[]') };
  }

  protected statistics(session: PostgresSession): Promise<TableStatistics | undefined> {
    return tableStatistics(session, this.#tableOid);
  }

  async snapshot(): Promise<Snapshot> {
    return exportSnapshot(await this.connect('read'), this.probeQuery);
  }

  protected override physicalRanges(session: PostgresSession, parts: number): Promise<string[] | undefined> {
    return pageRanges(session, this.#tableOid, parts);
  }

  protected override quantileQuery(key: Column, parts: number, table: TableStatistics, where?: string): string {
    const percent = Math.min((100 * SAMPLE_BYTES * Math.max(parts / 32, 1)) / (table.bytes || 1), 100);
    const fractions = Array.from({ length: parts - 1 }, (_, index) => (index + 1) / parts);
    const cuts = `percentile_disc('{${fractions}}'::float8[]) WITHIN GROUP (ORDER BY ${dialect.operand(key)})`;
    const from = `${this.options.dbtable} TABLESAMPLE SYSTEM (${percent}) REPEATABLE (0)`;
    return dialect.select({ list: `unnest(${cuts}) AS ${dialect.quote(key.name)}`, from, where });
  }

  protected async *stream(session: PostgresSession, selection: Selection, statement: Statement): AsyncIterable<Batch> {
    const { columns } = selection;
    const packed = selection.format === PACKED_FORMAT;
    const binary = packed || selection.format === BINARY_FORMAT;
    // Money that is cast to a number needs the server's own locale for its scale; as text it needs a known one.
    if (
      columns.some((column) => baseTypeOf(column) === 'money' && (column.keepNative || column.type.kind === 'array'))
    ) {
      await session.query("SET lc_monetary = 'C'");
    }
    // sessionInitStatement may set a zone that the user's SQL depends on, so it is left as it is.
    const ownSql = this.options.sessionInitStatement || this.#preparation;
    const utc = !ownSql || (await session.query('SHOW TimeZone'))[0]?.[0] === 'UTC';
    const sql = `COPY (${statement(columns.map(packed ? packedExpression : selectExpression).join(', '))}) TO STDOUT${binary ? ' (FORMAT binary)' : ''}`;
    const { snapshot } = selection;
    if (snapshot) await enterSnapshot(session, snapshot, this.probeQuery);
    const batches = session.copyOut(sql, binary);
    const rules = columns.map((column) => fieldRule(column, utc));
    yield* packed ? unframed(batches) : mapFields(batches, rules);
    if (snapshot) await leaveSnapshot(session, snapshot);
  }
}
