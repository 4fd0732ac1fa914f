import { badData } from '../../job/errors.js';
import type { SqlReadOptions } from '../../job/options/sql.js';
import type { Column } from '../../job/types/logical.js';
import { parser } from '../../job/values/parse.js';
import type { Batch, Context, Description, SelectedColumn, Selection, Split } from '../contract.js';
import type { Census, Figure, Snapshot } from '../roles.js';
import { type FieldRule, mapFields } from '../rows/map-fields.js';
import type { TableSchema } from '../schema/model.js';
import type { Sieve } from '../schema/sieve.js';
import type { TableStatistics } from '../sql/partitions.js';
import { type ReadAccess, SqlSource, type Statement } from '../sql/source.js';
import { describeTable, fieldType, type MysqlTable, SERVER } from './catalog.js';
import { openSession, originOf } from './connect.js';
import { dialect } from './dialect.js';
import type { ConnectionOptions } from './options.js';
import { curedLogin, curedQuery, readAccess } from './rights.js';
import { RowPackets } from './row-packets.js';
import { readCopied } from './schema/read.js';
import { sifted } from './schema/sift.js';
import { toPortable } from './schema/to-portable.js';
import type { MysqlSession } from './session.js';
import { inSnapshot } from './snapshot.js';
import type { MysqlType } from './types.js';
import type { Address } from './url.js';

type Options = SqlReadOptions & ConnectionOptions;

/** Stands for text with a character that Unicode lacks, which the server would send as "?". */
const UNMAPPED = '\uffffunmapped';
/** Every character of Unicode's own sets is mapped, and so is every byte of latin1. */
const mayBeUnmapped = ({ native }: SelectedColumn) => / COLLATE (?!utf|ucs2|latin1_|binary)/.test(native?.name ?? '');

function checkedText(column: string): string {
  const text = `CONVERT(${column} USING utf8mb4)`;
  const marks = (value: string) => `CHAR_LENGTH(${value}) - CHAR_LENGTH(REPLACE(${value}, '?', SPACE(0)))`;
  return `IF(${marks(text)} > ${marks(column)}, ${dialect.string(UNMAPPED)}, ${text})`;
}

function fieldRule(column: SelectedColumn): FieldRule | undefined {
  const { name, type, keepNative } = column;
  if (type.kind === 'float' && type.bits === 32 && !keepNative) return { column: name, convert: parser(type) };
  if (!mayBeUnmapped(column)) return undefined;
  const convert = (text: string) => {
    if (text !== UNMAPPED) return text;
    throw badData('it holds bytes that its character set does not define; CAST it to BINARY in a query');
  };
  return { column: name, convert, passes: (_, start, end) => end - start !== Buffer.byteLength(UNMAPPED) };
}

function selectExpression(column: SelectedColumn): string {
  const { name, native } = column;
  if (mayBeUnmapped(column)) return checkedText(dialect.quote(name));
  const typeName = native?.name ?? '';
  // The server prints a FLOAT with six digits, a BIT as raw bytes, and ZEROFILL with its zeros.
  if (/^float|^double\(|^double.* zerofill/.test(typeName)) return `${dialect.quote(name)} + 0e0`;
  return /^bit|^year| zerofill/.test(typeName) ? `${dialect.quote(name)} + 0` : dialect.quote(name);
}

export class MysqlSource extends SqlSource<MysqlSession, Options> {
  #table: MysqlTable | undefined;

  constructor(
    options: Options,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
  }

  protected connect(purpose: 'plan' | 'read'): Promise<MysqlSession> {
    const pinned = this.address.hosts.filter((host) => originOf(host) === this.readOrigin);
    const address = pinned.length > 0 ? { ...this.address, hosts: pinned } : this.address;
    return openSession(this.options, address, this.context, purpose === 'plan').catch((error) =>
      curedLogin(error, 'SELECT', this.tableName?.length === 1 ? this.tableName[0] : undefined),
    );
  }

  protected async probe(session: MysqlSession, sql: string): Promise<Description> {
    const fields = await session.fields(sql).catch((error) => curedQuery(session, error));
    this.#table = this.tableName && (await describeTable(session, this.tableName));
    const columns = fields.map((field) => {
      const declared = this.#table?.columns.find(({ name }) => name === field.name);
      return this.#column(field.name, declared ?? fieldType(field), declared?.nullable ?? true);
    });
    const server = (await session.query(`SELECT ${SERVER}`))[0]?.[0];
    if (this.#table?.versioned) this.context.warn("only the table's current rows are copied, not their history");
    const reads = [...new Set(fields.map(({ schema, orgTable }) => `${server}${schema}.${orgTable}`))];
    return { columns, reads, origin: this.address.hosts.length > 1 ? session.settings.origin : undefined };
  }

  protected override readAccess(session: MysqlSession): Promise<ReadAccess> {
    return readAccess(session, this.tableName ?? []);
  }

  protected override async hiddenColumns(): Promise<string[]> {
    return (this.#table?.columns ?? []).filter(({ invisible }) => invisible).map(({ name }) => name);
  }

  protected override async readSchema(
    session: MysqlSession,
    native: boolean,
    columns: readonly Column[],
    sieve?: Sieve,
  ): Promise<TableSchema | undefined> {
    const whole = this.#table?.engine ? await readCopied(session, this.tableName ?? []) : undefined;
    const copied = whole && sieve ? { ...whole, native: sifted(whole.native, sieve) } : whole;
    return native || !copied ? copied : toPortable(session, copied, columns);
  }

  async snapshot(): Promise<Snapshot> {
    return { token: '', steady: true, async release() {} };
  }

  override split(selection: Selection): Promise<Split<undefined>> {
    if (selection.steady && this.#table?.transactional === false)
      this.context.warn(
        `the engine ${this.#table.engine} has no snapshots, so the table is read as it is at that time`,
      );
    return super.split(selection);
  }

  override async census(selection: Selection, figures: readonly Figure[]): Promise<Census | undefined> {
    const census = await super.census(selection, figures);
    if (!census || this.options.zeroDateTimeBehavior === 'EXCEPTION') return census;
    // The server knows nothing of what the job makes of zero dates.
    const dated = (at: number) => /^(date|timestamp)$/.test(figures[at]?.column.type.kind ?? '');
    return { ...census, totals: census.totals.map((total, at) => (dated(at) ? undefined : total)) };
  }

  #column(name: string, { type, typeName, native }: MysqlType, nullable: boolean): Column {
    const dated = type.kind === 'date' || type.kind === 'timestamp';
    return {
      name,
      native,
      type: typeName === 'tinyint(1)' && this.options.tinyInt1isBit ? { kind: 'boolean' } : type,
      nullable: nullable || (dated && this.options.zeroDateTimeBehavior === 'CONVERT_TO_NULL'),
    };
  }

  protected async statistics(): Promise<TableStatistics | undefined> {
    if (!this.#table?.engine) return undefined;
    // An ENUM sorts by its position but compares by its text, so only keys with a range of their own are offered.
    const ranged = this.#table.columns
      .filter(({ type }) => type.kind !== 'text' && type.kind !== 'uuid')
      .map(({ name }) => name);
    const indexed = (await this.indexes()).flatMap(({ columns: [first = ''] }) =>
      ranged.includes(first) ? first : [],
    );
    return { rows: this.#table.rows, bytes: this.#table.bytes, indexed };
  }

  /** The optimizer estimates a range from a few pages of its index, where a count would scan it. */
  protected override async weigh(session: MysqlSession, conditions: readonly string[]): Promise<number[]> {
    const selects = conditions.map((where) => `SELECT 1 FROM ${this.options.dbtable}\nWHERE ${where}`);
    const plan = await session.query(`EXPLAIN ${selects.join(' UNION ALL ')}`);
    // MySQL has a column more than MariaDB before that of the rows.
    return conditions.map((_, at) => Number(plan[at]?.[session.mariadb ? 8 : 9]) || 0);
  }

  protected stream(session: MysqlSession, selection: Selection, statement: Statement): AsyncIterable<Batch> {
    const { columns, steady, limit } = selection;
    const packets = new RowPackets(columns, this.options.zeroDateTimeBehavior, selection.lenient);
    const batches = session.stream(statement(columns.map(selectExpression).join(', ')), packets);
    return mapFields(
      steady ? inSnapshot(session, this.context.shared, batches, limit !== undefined) : batches,
      columns.map(fieldRule),
      selection.lenient,
    );
  }
}
