import { about, TransferError } from '../../job/errors.js';
import type { Json } from '../../job/json.js';
import type { SqlReadOptions } from '../../job/options/sql.js';
import type { Column } from '../../job/types/logical.js';
import type { Batch, Context, Description, Selection, Split } from '../contract.js';
import type { Index, Snapshot } from '../roles.js';
import { indexesFrom } from '../sql/indexes.js';
import type { TableStatistics } from '../sql/partitions.js';
import { SqlSource, type Statement } from '../sql/source.js';
import { describeTable, fieldTypeName, type OracleTable, resolveName } from './catalog.js';
import { checkSecurity, openSession } from './connect.js';
import { dialect } from './dialect.js';
import { RowDecoder } from './fetch.js';
import type { ConnectionOptions } from './options.js';
import type { OracleSession } from './session.js';
import { ENGINE, oracleType } from './types.js';
import type { Address } from './url.js';

type Options = SqlReadOptions & ConnectionOptions;

export class OracleSource extends SqlSource<OracleSession, Options> {
  #table: OracleTable | undefined;
  #indexes: Index[] = [];
  #planning: OracleSession | undefined;
  #scn: string | undefined;

  constructor(
    options: Options,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
    checkSecurity(options, address);
  }

  /** An SCN needs nothing kept open: the server rebuilds that moment from undo for as long as it has any. */
  async snapshot(): Promise<Snapshot> {
    const rows = await this.#planning
      ?.query('SELECT DBMS_FLASHBACK.GET_SYSTEM_CHANGE_NUMBER() FROM dual')
      .catch((error) => {
        throw about('option snapshot, which needs EXECUTE on DBMS_FLASHBACK', error);
      });
    return { token: String(rows?.[0]?.[0]), release: async () => {} };
  }

  override async indexes(): Promise<Index[]> {
    return this.#indexes;
  }

  override split(selection: Selection): Promise<Split<undefined>> {
    // Refuses a column that cannot be copied, now that it is known to be wanted.
    new RowDecoder(selection.columns);
    return super.split(selection);
  }

  override async *read(selection: Selection, range: Json): AsyncIterable<Batch> {
    this.#scn = selection.snapshot;
    try {
      yield* super.read(selection, range);
    } catch (error) {
      // Without a snapshot, the partition can simply be read again as of a later moment.
      const stale = error instanceof TransferError && error.type === 'SnapshotLost' && !selection.snapshot;
      throw stale ? new TransferError('Contention', error.message) : error;
    }
  }

  protected async connect(purpose: 'plan' | 'read'): Promise<OracleSession> {
    const session = await openSession(this.options, this.address, this.context, purpose === 'plan');
    if (purpose === 'plan') this.#planning = session;
    else if (this.#scn) {
      // Unlike AS OF SCN, this reaches every table of a query or view.
      await session
        .query(`BEGIN DBMS_FLASHBACK.ENABLE_AT_SYSTEM_CHANGE_NUMBER(${BigInt(this.#scn)}); END;`)
        .catch((error) => session.close().then(() => Promise.reject(error)));
    }
    return session;
  }

  protected async probe(session: OracleSession, sql: string): Promise<Description> {
    const fields = await session.fields(sql);
    // A name with "@" is behind a database link, and so is not in this catalog.
    if (this.tableName && !this.tableName.some((part) => part.includes('@')))
      await this.#lookUp(session, this.tableName);
    const columns = fields.map((field) => {
      const declared = this.#table?.columns.find(({ name }) => name === field.name);
      return this.#column(field.name, declared?.typeName ?? fieldTypeName(field), declared?.nullable ?? true);
    });
    return { columns, reads: this.#table?.identity ? [this.#table.identity] : [] };
  }

  protected async statistics(): Promise<TableStatistics | undefined> {
    if (!this.#table || this.#table.isView) return undefined;
    const { columns, rows, bytes } = this.#table;
    const ranged = columns.filter(({ type }) => type.kind !== 'text').map(({ name }) => name);
    const indexed = this.#indexes.flatMap(({ columns: [first = ''] }) => (ranged.includes(first) ? first : []));
    return { rows, bytes, indexed };
  }

  protected async *stream(session: OracleSession, { columns }: Selection, statement: Statement): AsyncIterable<Batch> {
    const decoder = new RowDecoder(columns);
    const size = this.options.fetchsize > 0 ? this.options.fetchsize : decoder.fetchSize;
    for await (const rows of session.fetch(statement(decoder.selectList), size)) yield* decoder.decode(rows);
    yield* decoder.rest();
  }

  async #lookUp(session: OracleSession, parts: readonly string[]): Promise<void> {
    const name = await resolveName(session, parts).catch((error) => {
      // A synonym for a remote table, which reads like any query.
      if (error instanceof TransferError && error.type === 'InvalidJob') return undefined;
      throw error;
    });
    if (!name) return;
    this.#table = await describeTable(session, name);
    const found = indexesFrom(await session.query(dialect.indexesQuery([name.schema, name.name])));
    this.#indexes = found.map(({ name: _, ...index }) => index);
  }

  #column(name: string, typeName: string, nullable: boolean): Column {
    const asDate = typeName === 'DATE' && !this.options['oracle.jdbc.mapDateToTimestamp'];
    const type = asDate ? ({ kind: 'date' } as const) : (oracleType(typeName).type ?? { kind: 'text' });
    return { name, type, nullable, native: { engine: ENGINE, name: typeName } };
  }
}
