import { about } from '../../job/errors.js';
import type { Column } from '../../job/types/logical.js';
import { parser } from '../../job/values/parse.js';
import type { Batch, Context, Description, Selection, Split } from '../contract.js';
import type { Address } from '../postgres/url.js';
import { mapFields } from '../rows/map-fields.js';
import { parenthesised } from '../sql/filter.js';
import type { TableStatistics } from '../sql/partitions.js';
import { type ReadAccess, SqlSource, type Statement } from '../sql/source.js';
import { readAccess, reviewMasks, reviewRowSecurity, someColumnsDenied } from './access.js';
import { IN_THIS_DATABASE, refuseFoldedName } from './catalog.js';
import { openSession, sslModeOf } from './connect.js';
import { cursorDecoder, unloadedRows, unreadable } from './decode.js';
import { dialect } from './dialect.js';
import type { ReadOptions } from './options.js';
import type { RedshiftSession } from './session.js';
import { checkExtraOptions, newNullText, Tempdir, type TempFolder } from './tempdir.js';
import { catalogType, ENGINE } from './types.js';

/** The most that a cluster of one node allows. */
const DEFAULT_FETCH = 1000;

function selectList(columns: readonly Column[], unloading: boolean): string {
  const spelled = ({ name, type }: Column) => {
    const quoted = dialect.quote(name);
    if (type.kind === 'boolean') return `CAST(${quoted} AS INTEGER)`;
    // At most, a REAL is printed with eight digits, and it needs nine.
    if (type.kind === 'float' && type.bits === 32) return `CAST(${quoted} AS DOUBLE PRECISION)`;
    // UNLOAD neither escapes a SUPER nor gives it the NULL text.
    return type.kind === 'json' && unloading ? `JSON_SERIALIZE(${quoted})` : quoted;
  };
  return columns.map((column, at) => `${spelled(column)} AS rowferry_${at}`).join(', ');
}

export class RedshiftSource extends SqlSource<RedshiftSession, ReadOptions> {
  readonly #tempdir: Tempdir | undefined;
  /** A `prepareQuery` that is a statement of its own, which cannot stand inside DECLARE or UNLOAD. */
  readonly #preparation: string | undefined;
  #tableOid = 0;
  /** The columns that `SELECT *` gave. */
  #starred: readonly string[] | undefined;
  #planning: RedshiftSession | undefined;
  #storedRows: number | undefined;

  constructor(
    options: ReadOptions,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
    sslModeOf(options);
    this.#tempdir = Tempdir.of(options, context);
    checkExtraOptions('extraunloadoptions', options.extraunloadoptions, this.#tempdir);
    this.#preparation = /;\s*$/.test(options.prepareQuery ?? '') ? options.prepareQuery : undefined;
  }

  protected override prepared(sql: string): string {
    return this.#preparation ? sql : super.prepared(sql);
  }

  /** Either session is left in a transaction, which a cursor needs. */
  protected async connect(purpose: 'plan' | 'read'): Promise<RedshiftSession> {
    const session = await openSession(this.options, this.address, this.context, purpose === 'plan');
    const failed = (error: unknown) => session.close().then(() => Promise.reject(error));
    if (this.#preparation)
      await session.query(this.#preparation).catch((error) => failed(about('prepareQuery', error)));
    if (purpose === 'read') await session.query('BEGIN').catch(failed);
    else this.#planning = session;
    return session;
  }

  protected async probe(session: RedshiftSession, sql: string): Promise<Description> {
    if (this.tableName) await refuseFoldedName(session, this.tableName);
    const fields = await session.fields(sql);
    this.#tableOid = this.tableName ? (fields[0]?.tableID ?? 0) : 0;
    const oids = [...new Set([0, ...fields.map(({ dataTypeID }) => dataTypeID)])].join(', ');
    const types = new Map(
      (await session.query(`SELECT t.oid, t.typname FROM pg_type t WHERE t.oid IN (${oids})`)).map(([oid, name]) => [
        Number(oid),
        String(name),
      ]),
    );
    const declared = await session.query(
      `SELECT attnum, attnotnull FROM pg_attribute WHERE attrelid = ${this.#tableOid} AND attnum > 0 AND NOT attisdropped`,
    );
    if (sql === this.probeQuery && declared.length > fields.length) {
      this.#starred = fields.map(({ name }) => name);
      throw someColumnsDenied();
    }
    const notNull = new Set(declared.flatMap(([position, required]) => (required === 't' ? Number(position) : [])));
    const columns = fields.map(({ name, columnID, dataTypeID, dataTypeModifier }): Column => {
      const { type, typeName } = catalogType(types.get(dataTypeID) ?? '', dataTypeModifier);
      // No text has more characters than bytes.
      const length = /^varchar\((\d{1,4})\)/.exec(typeName)?.[1];
      const sized = length ? ({ kind: 'text', length: Number(length) } as const) : type;
      return { name, type: sized, nullable: !notNull.has(columnID), native: { engine: ENGINE, name: typeName } };
    });
    // The probe's locks, held by the open transaction, name every table behind a view or query.
    const locked = await session.query(
      `SELECT l.relation FROM pg_locks l WHERE l.pid = pg_backend_pid() AND ${IN_THIS_DATABASE}`,
    );
    return { columns, reads: locked.map(([oid]) => `${session.place}/${oid}`) };
  }

  /** The bucket is checked apart from the probe, whose refusal stands for a missing SELECT. */
  override async describe(named?: readonly string[]): Promise<Description> {
    const description = await super.describe(named);
    await this.#tempdir?.check('unload');
    return description;
  }

  protected async statistics(session: RedshiftSession): Promise<TableStatistics | undefined> {
    const rows = await session.value(
      `SELECT c.reltuples FROM pg_class c WHERE c.oid = ${this.#tableOid} AND c.relkind = 'r'`,
    );
    this.#storedRows = Number(rows) > 0 ? Math.round(Number(rows)) : undefined;
    return rows === undefined ? undefined : { rows: this.#storedRows, indexed: [] };
  }

  protected override readAccess(session: RedshiftSession): Promise<ReadAccess> {
    return readAccess(session, this.tableName ?? [], this.#starred);
  }

  /** These looks come last, since a refusal of one ends the transaction. */
  override async split(selection: Selection): Promise<Split<undefined>> {
    const split = await super.split(selection);
    const [session, { warn }] = [this.#planning as RedshiftSession, this.context];
    const names = [...new Set(selection.columns.map(({ name }) => dialect.quote(name)))];
    await reviewRowSecurity(session, this.selectAll(names[0] ?? '1'), this.#storedRows, warn);
    await reviewMasks(session, this.selectAll(names.join(', ')), warn);
    return split;
  }

  protected stream(
    session: RedshiftSession,
    { columns, limit, secret }: Selection,
    statement: Statement,
  ): AsyncIterable<Batch> {
    const folder =
      !session.rehearsal &&
      this.#tempdir &&
      this.#unloads(columns, Boolean(secret)) &&
      this.#tempdir.ofAttempt('unload');
    const select = statement(selectList(columns, Boolean(folder)));
    // UNLOAD takes no LIMIT in its outer SELECT.
    const nested = limit === undefined ? select : `SELECT * FROM ${parenthesised(select)} rowferry_limited`;
    const batches = folder ? this.#unload(session, nested, columns, folder) : this.#fetch(session, select, columns);
    // The user's SQL may have set a zone that it depends on, so instants are respelled rather than the zone reset.
    const ownSql = Boolean(this.options.sessionInitStatement || this.#preparation);
    const respelled = ({ name, type }: Column) =>
      ownSql && type.kind === 'timestamp' && type.zoned ? { column: name, convert: parser(type) } : undefined;
    return mapFields(batches, columns.map(respelled));
  }

  #unloads(columns: readonly Column[], masks: boolean): boolean {
    if (masks) {
      this.context.warn('UNLOAD would write the originals of masked columns to S3, so a cursor is used');
      return false;
    }
    const float = !this.options.unloadFloats && columns.find(({ type }) => type.kind === 'float');
    if (float) {
      this.context.warn(`UNLOAD may drop digits of column "${float.name}", so a cursor is used; see unloadFloats`);
    }
    return !float;
  }

  async *#fetch(session: RedshiftSession, select: string, columns: readonly Column[]): AsyncIterable<Batch> {
    const size = this.options.fetchsize > 0 ? this.options.fetchsize : DEFAULT_FETCH;
    const decoder = cursorDecoder(columns);
    await session.query(`DECLARE rowferry_rows CURSOR FOR ${select}`);
    for (let fetched = size; fetched > 0; ) {
      fetched = 0;
      for await (const batch of session.rows(`FETCH FORWARD ${size} FROM rowferry_rows`, decoder)) {
        fetched += batch.rows;
        yield batch;
      }
    }
    await session.query('CLOSE rowferry_rows');
  }

  async *#unload(
    session: RedshiftSession,
    select: string,
    columns: readonly Column[],
    folder: TempFolder,
  ): AsyncIterable<Batch> {
    const { sse_kms_key: key, extraunloadoptions } = this.options;
    const nullText = newNullText();
    const clauses = [
      `UNLOAD (${dialect.string(select)}) TO ${dialect.string(folder.url('rows_'))} ${folder.access.authorization}`,
      key && `KMS_KEY_ID ${dialect.string(key)} ENCRYPTED`,
      folder.access.region,
      `MANIFEST DELIMITER '\\t' NULL AS ${dialect.string(nullText)} ESCAPE`,
      extraunloadoptions,
    ];
    try {
      await session.query(clauses.filter(Boolean).join(' '));
      const expected = Number(await session.value('SELECT pg_last_unload_count()'));
      // The files are complete, so the tables' locks need not outlast the download.
      await session.query('COMMIT');
      let rows = 0;
      for (const name of expected > 0 ? await folder.listed('rows_manifest') : []) {
        for await (const batch of unloadedRows(folder.get(name), columns, nullText)) {
          rows += batch.rows;
          yield batch;
        }
      }
      if (rows !== expected) throw unreadable(`${rows} of the ${expected} rows that it counted`);
    } finally {
      await folder.remove();
    }
  }
}
