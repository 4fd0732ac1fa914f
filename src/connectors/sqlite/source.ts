import { existsSync } from 'node:fs';
import { TransferError } from '../../job/errors.js';
import type { SqlReadOptions } from '../../job/options/sql.js';
import type { Column, NativeType } from '../../job/types/logical.js';
import type { Batch, Context, Description, Selection } from '../contract.js';
import type { Snapshot } from '../roles.js';
import type { Extra, TableSchema } from '../schema/model.js';
import type { Sieve } from '../schema/sieve.js';
import { parenthesised } from '../sql/filter.js';
import type { TableStatistics } from '../sql/partitions.js';
import { SqlSource, type Statement } from '../sql/source.js';
import { collationOf } from './collations.js';
import { dialect } from './dialect.js';
import type { ConnectionOptions } from './options.js';
import { requireAccess } from './review.js';
import { extrasOf } from './schema/extras.js';
import type { Copied } from './schema/model.js';
import { objectsWhere, ofTable } from './schema/objects.js';
import { locate, readTable } from './schema/read.js';
import { sifted } from './schema/sift.js';
import { toPortable } from './schema/to-portable.js';
import { pragmasOf, SqliteSession } from './session.js';
import { STAGING } from './state.js';
import { ENGINE, logicalType } from './types.js';
import type { Address } from './url.js';
import { selectExpression } from './values.js';

type Options = SqlReadOptions & ConnectionOptions;

/** The declared type that holds all the storage classes that a column has. */
const BY_CLASSES: Readonly<Record<string, string>> = {
  integer: 'INTEGER',
  real: 'REAL',
  'integer,real': 'REAL',
  blob: 'BLOB',
};

export class SqliteSource extends SqlSource<SqliteSession, Options> {
  #isTable = false;

  constructor(
    options: Options,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
  }

  protected async connect(purpose: 'plan' | 'read'): Promise<SqliteSession> {
    const path = this.context.allowPath(this.address.path);
    if (!existsSync(path)) throw new TransferError('NotFound', `there is no file ${path}`);
    if (purpose === 'plan') requireAccess(path, 'read');
    const rehearsal = purpose === 'plan' && !/\b(attach|pragma|begin)\b/i.test(this.options.sessionInitStatement ?? '');
    const session = await SqliteSession.open(
      path,
      pragmasOf(this.options) + (rehearsal ? 'BEGIN' : ''),
      this.options,
      this.context,
    );
    // No other table reads a file of staged rows, and a rollback would undo sessionInitStatement.
    if (this.options.dbtable === STAGING.name || (purpose === 'plan' && this.options.sessionInitStatement))
      return session;
    session.between = rehearsal ? 'ROLLBACK; BEGIN' : '';
    return session;
  }

  /** A read transaction cannot be shared, so one session reads all. */
  async snapshot(): Promise<Snapshot> {
    return { token: '', steady: true, release: async () => {} };
  }

  #once<Answer>(question: string, ask: () => Promise<Answer>): Promise<Answer> {
    return this.context.shared?.once(question, ask) ?? ask();
  }

  protected async probe(session: SqliteSession, sql: string): Promise<Description> {
    const fields = await session.call('columns', sql);
    const classes = await this.#storageClasses(
      session,
      fields.filter(({ type }) => !type || /^any$/i.test(type)).map(({ name }) => name),
    );
    const args = this.tableName?.toReversed().map((part) => dialect.string(part));
    const required = args
      ? (await session.query(`SELECT name FROM pragma_table_info(${args}) WHERE "notnull"`)).flat()
      : [];
    this.#isTable =
      args !== undefined &&
      (await session.query(`SELECT 1 FROM pragma_table_list(${args[0]}) WHERE type = 'table'`)).length > 0;
    const ignoring = await this.#ignoring(session, sql, fields);
    const columns = fields.map(({ name, type }): Column => {
      const declared = classes.has(name) ? (BY_CLASSES[classes.get(name) ?? ''] ?? 'TEXT') : String(type);
      return {
        name,
        type: logicalType(declared),
        nullable: !required.includes(name),
        native: { engine: ENGINE, name: declared, ...ignoring.get(name) },
      };
    });
    return {
      columns,
      reads: fields.map(({ table }) => `${this.context.allowPath(this.address.path)}/${table?.toLowerCase()}`),
    };
  }

  /** What the collations of the columns overlook, so that a target can repeat a filter. */
  async #ignoring(session: SqliteSession, sql: string, fields: readonly { name: string }[]) {
    const found = new Map<string, Pick<NativeType, 'ignores'>>();
    const collates = "SELECT 1 FROM sqlite_schema WHERE sql LIKE '%collate%' LIMIT 1";
    if (!/collate/i.test(sql) && (await this.#once(collates, () => session.query(collates))).length === 0) return found;
    for (const { name } of fields) {
      // A column with an application's own collation can be read, though not compared.
      const collation = await collationOf(session, parenthesised(sql), name).catch((error) =>
        error instanceof TransferError && error.type === 'SqlError' ? 'BINARY' : Promise.reject(error),
      );
      if (collation !== 'BINARY') found.set(name, { ignores: collation === 'NOCASE' ? 'case' : 'trailingSpace' });
    }
    return found;
  }

  /** A column without a declared type, such as an expression, is typed by all that it holds. */
  async #storageClasses(session: SqliteSession, names: readonly string[]): Promise<Map<string, string>> {
    if (names.length === 0) return new Map();
    const list = names
      .map((name) => `group_concat(DISTINCT nullif(typeof(${dialect.quote(name)}), 'null'))`)
      .join(', ');
    const [found = []] = await session.query(this.selectAll(list));
    return new Map(names.map((name, at) => [name, found[at]?.split(',').sort().join() ?? '']));
  }

  override async extras(all = false): Promise<Extra[]> {
    const session = await this.planningSession();
    if (all) return extrasOf(await objectsWhere(session, '1'));
    const table = this.tableName && (await locate(session, this.tableName));
    if (!table) return [];
    const views = `tbl_name COLLATE NOCASE IN (SELECT name FROM ${dialect.quote(table.schema)}.sqlite_schema WHERE type = 'view')`;
    return extrasOf(await objectsWhere(session, `${ofTable(table.name)} OR ${views}`, table.schema));
  }

  protected override async readSchema(
    session: SqliteSession,
    native: boolean,
    columns: readonly Column[],
    sieve?: Sieve,
  ): Promise<TableSchema | undefined> {
    const whole = await readTable(session, this.tableName ?? [], !native);
    const read = whole && sieve ? sifted(whole, sieve) : whole;
    if (!read || !native) return read && toPortable(read, columns);
    const { table, behind, sql, indexes, referenced, sequence } = read;
    return { table, behind, native: { sql, indexes, referenced, sequence } satisfies Copied };
  }

  protected async statistics(): Promise<TableStatistics | undefined> {
    if (!this.#isTable) return undefined;
    return { indexed: (await this.indexes()).flatMap(({ columns }) => columns.slice(0, 1)) };
  }

  protected override weigh(session: SqliteSession, conditions: readonly string[]): Promise<number[]> {
    return this.countEach(session, conditions);
  }

  protected async *stream(
    session: SqliteSession,
    { columns, steady, lenient }: Selection,
    statement: Statement,
  ): AsyncIterable<Batch> {
    if (steady && session !== (await this.#once('steady', async () => session)))
      throw new TransferError('SnapshotLost', 'the session that held the snapshot has ended');
    if (steady) await session.keepSteady();
    const list = columns.map(({ name }) => selectExpression(dialect.quote(name))).join(', ');
    yield* session.stream(statement(list), columns, this.options.date_precision, lenient);
  }
}
