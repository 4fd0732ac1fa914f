import { readEntry } from '../../job/aliases.js';
import { invalidJob, type TransferError } from '../../job/errors.js';
import type { Condition } from '../../job/filter.js';
import type { Json } from '../../job/json.js';
import type { SqlReadOptions } from '../../job/options/sql.js';
import type { ListedTable } from '../../job/tables.js';
import { matchColumn, unquoted } from '../../job/types/columns.js';
import type { Column } from '../../job/types/logical.js';
import type { Batch, Context, Description, Selection, Source, Split } from '../contract.js';
import type { Census, Figure, Index } from '../roles.js';
import { decodeRows, type Row } from '../rows/copy-text.js';
import type { Extra, TableSchema, Tie } from '../schema/model.js';
import type { Sieve } from '../schema/sieve.js';
import { addCensus, takeCensus } from './census.js';
import type { SelectParts, SqlDialect } from './dialect.js';
import { allOf, closed, filterSql, parenthesised } from './filter.js';
import { indexesFrom } from './indexes.js';
import { nameParts } from './names.js';
import { type Cutting, Partitioner, type TableStatistics } from './partitions.js';
import { isDenial, lacking, type Right } from './rights.js';
import { LazySession, type SqlSession } from './session.js';
import { tiesFrom } from './survey.js';

/** Builds a whole SELECT around a select list. */
export type Statement = (list: string) => string;

/** What an account may read of a table that it may not read whole. */
export interface ReadAccess {
  /** As GRANT spells it. */
  readonly account: string;
  /** As GRANT spells it. */
  readonly table: string;
  readonly readable: readonly string[];
  /** It has SELECT on the table, and lacks only something else. */
  readonly whole?: boolean;
  /** What it lacks besides SELECT. */
  readonly lacks?: readonly Right[];
}

export const CHECKED_CONDITIONS = 50;
const MOST_COMPARED_PREDICATES = 200;
const UNKNOWN_BYTES = 2 ** 30;

function subquery(sql: string): string {
  return `${parenthesised(sql.replace(/[\s;]+$/, ''))} rowferry_source`;
}

/** What all SQL sources share: Spark's and Glue's options, as statements. An engine supplies the I/O. */
export abstract class SqlSource<Session extends SqlSession, Options extends SqlReadOptions = SqlReadOptions>
  implements Source<undefined>
{
  readonly filters = true;
  /** The parts of `dbtable` when the source is one named table or view, rather than a query. */
  protected readonly tableName: readonly string[] | undefined;
  readonly #planning = new LazySession(
    () => this.connect('plan'),
    () => [this.context.shared, 'plan'],
  );
  readonly #reading = new LazySession(
    () => this.connect('read'),
    () => [this.context.shared, `${this.#steady ? 'steady' : 'read'} ${this.readOrigin}`],
  );
  /** The `Selection.origin` of the read that is about to connect. */
  protected readOrigin: string | undefined;
  /** A session that keeps to one moment serves no other read, such as that of staging for `verify`. */
  #steady: boolean | undefined;
  #columns: readonly Column[] = [];

  constructor(
    protected readonly dialect: SqlDialect,
    protected readonly options: Options,
    protected readonly context: Context,
  ) {
    if (options.hint !== undefined && !dialect.hints) throw invalidJob(`option hint: ${dialect.title} has no hints`);
    if (options.sampleSize !== undefined && !options.enablePartitioningForSampleQuery) {
      context.warn('option sampleSize has no effect without enablePartitioningForSampleQuery; use limit');
    }
    const plain = options.dbtable !== undefined && options.sampleQuery === undefined && !options.prepareQuery?.trim();
    this.tableName = plain ? nameParts(options.dbtable ?? '', dialect) : undefined;
  }

  get cuts(): boolean {
    const { numPartitions, partitionColumn, predicates, hashfield, hashexpression } = this.options;
    if (predicates) return predicates.length > 1;
    return Boolean(hashfield ?? hashexpression) || (numPartitions ?? (partitionColumn ? 2 : 1)) > 1;
  }

  /** Opens a session and runs `sessionInitStatement`. For `plan`, undo its writes where the engine can. */
  protected abstract connect(purpose: 'plan' | 'read'): Promise<Session>;

  /** Describes the result of a SELECT that returns no rows. NOT NULL can be trusted only with a `tableName`. */
  protected abstract probe(session: Session, sql: string): Promise<Description>;

  /** Runs the statement, with a select list that spells the selection's columns, and streams its rows. */
  protected abstract stream(session: Session, selection: Selection, statement: Statement): AsyncIterable<Batch>;

  /** From the catalog, after `probe`. Only called with a `tableName`; nothing for a view. */
  protected abstract statistics(session: Session): Promise<TableStatistics | undefined>;

  /**
   * A cheap SELECT, from a sample or from statistics, of the `parts - 1` values that cut the table evenly, in a
   * column named like the key. Without this or `weigh`, the range between the key's extremes is cut into equal widths.
   */
  protected quantileQuery(_key: Column, _parts: number, _table: TableStatistics, _where?: string): string | undefined {
    return undefined;
  }

  /** How many of the table's rows match each condition, a range of an indexed key. An estimate will do. */
  protected weigh?(session: Session, conditions: readonly string[]): Promise<number[]>;

  /** A `weigh` for engines that count a range of an index quickly. */
  protected async countEach(session: Session, conditions: readonly string[]): Promise<number[]> {
    const counts = conditions.map((where) => `(${this.#select({ list: 'COUNT(*)', where })})`);
    return ((await session.query(`SELECT ${counts.join(', ')}`))[0] ?? []).map(Number);
  }

  /** Conditions that cut a table by where its rows are stored. Only asked for under a snapshot. */
  protected async physicalRanges(_session: Session, _parts: number): Promise<string[] | undefined> {
    return undefined;
  }

  /** Asked when the table has refused `SELECT *`, so the session must outlive that refusal. */
  protected readAccess?(session: Session): Promise<ReadAccess | undefined>;

  /** After `probe`: the table's columns that `SELECT *` leaves out. Only called with a `tableName`. */
  protected hiddenColumns?(session: Session): Promise<readonly string[]>;

  /** After `probe`: the table's definition, `native` for a target of this engine. Nothing for a view. */
  protected readSchema?(
    session: Session,
    native: boolean,
    columns: readonly Column[],
    sieve?: Sieve,
  ): Promise<TableSchema | undefined>;

  /** `dbtable`, as it stands after FROM. */
  protected get fromTable(): string {
    return closed(this.options.dbtable ?? '');
  }

  /** Runs a query that sees what the snapshot's partitions see. */
  protected queryInSnapshot?(session: Session, sql: string, snapshot: string): Promise<Row[]>;

  /** The session that `describe` uses. */
  protected planningSession(): Promise<Session> {
    return this.#planning.get();
  }

  /** A SELECT of all columns and no rows. */
  protected get probeQuery(): string {
    return this.#select({ list: '*', where: '1 = 0' });
  }

  /** A SELECT over all the source's rows. */
  protected selectAll(list: string): string {
    return this.#select({ list });
  }

  /** Puts `prepareQuery` before a statement. */
  protected prepared(sql: string): string {
    const prefix = this.options.prepareQuery?.trim();
    return prefix ? `${closed(prefix)} ${sql}` : sql;
  }

  async describe(named?: readonly string[]): Promise<Description> {
    const session = await this.#planning.get();
    const description = await this.probe(session, this.probeQuery).then(
      (visible) => this.#withHidden(session, visible),
      (error) => this.#probeGranted(session, named, error),
    );
    this.#columns = description.columns;
    const { enablePartitioningForSampleQuery, sampleSize } = this.options;
    return enablePartitioningForSampleQuery ? { ...description, limit: sampleSize } : description;
  }

  async split(selection: Selection): Promise<Split<undefined>> {
    const session = await this.#planning.get();
    const filter = selection.filter && filterSql(selection.filter, this.dialect);
    const statistics = this.tableName && (await this.statistics(session));
    const { conditions, concurrency } = await this.#cut(session, selection, statistics, filter);
    if (filter || this.options.predicates || this.options.hashexpression || this.options.hashfield) {
      const some = conditions.slice(0, CHECKED_CONDITIONS).map(parenthesised).join(' OR ');
      await session.query(this.#select({ list: '1 AS one', where: allOf('1 = 0', filter) }, some));
    }
    return {
      partitions: conditions.length > 0 ? conditions.map((range) => ({ range })) : [{ range: null }],
      concurrency,
      estimatedRows: filter || this.options.predicates ? undefined : statistics?.rows,
    };
  }

  async *read(selection: Selection, range: Json): AsyncIterable<Batch> {
    const where = selection.filter && filterSql(selection.filter, this.dialect);
    const partition = typeof range === 'string' ? range : undefined;
    const { hint } = this.options;
    [this.readOrigin, this.#steady] = [selection.origin, selection.steady];
    yield* this.stream(await this.#reading.get(), selection, (list) =>
      this.#select({ list, where, hint, limit: selection.limit }, partition),
    );
  }

  async census(
    { filter, limit, snapshot, origin, steady }: Selection,
    figures: readonly Figure[],
  ): Promise<Census | undefined> {
    if (snapshot && !this.queryInSnapshot) return undefined;
    [this.readOrigin, this.#steady] = [origin, steady];
    const session = await this.#reading.get();
    const query = (sql: string) => (snapshot && this.queryInSnapshot?.(session, sql, snapshot)) || session.query(sql);
    const where = filter && filterSql(filter, this.dialect);
    const parts: Census[] = [];
    // Predicates choose rows, and may overlap. All other partitions together are the whole, which is what to count.
    for (const predicate of this.options.predicates ?? [undefined]) {
      const rows = (list: string) => this.#unprepared({ list, where, limit }, predicate);
      const ask = (outer: string, inner: string) =>
        query(this.prepared(`SELECT ${outer} FROM ${parenthesised(rows(inner))} rowferry_census`));
      parts.push(await takeCensus(this.dialect, figures, ask));
    }
    await this.#warnOfOverlap(query, where);
    return parts.reduce(addCensus);
  }

  async tables(): Promise<ListedTable[]> {
    const rows = await (await this.#planning.get()).query(this.dialect.tablesQuery);
    return rows.map(([schema, name, bytes, current]) => {
      const table = { schema: String(schema), name: String(name) };
      return { ...table, dbtable: this.dialect.table(table), bytes: Number(bytes), current: current === '1' };
    });
  }

  async findTable(given: string, home = ''): Promise<ListedTable | undefined> {
    for (const parts of [given.split('.'), nameParts(given, this.dialect) ?? []].filter(({ length }) => length > 0)) {
      const dbtable = parts.map((part) => this.dialect.quote(part)).join('.');
      const probe = this.dialect.select({ list: '1 AS one', from: dbtable, where: '1 = 0' });
      const found = await (await this.#planning.get()).query(probe).then(
        () => true,
        async (error: TransferError) => {
          if (error.retryable) throw error;
          // The failure may have ended its transaction.
          await this.#planning.close();
          return isDenial(error);
        },
      );
      const [name = '', schema] = parts.toReversed();
      // Its size is not known, and may be great.
      if (found) return { schema: schema ?? home, name, dbtable, bytes: UNKNOWN_BYTES, current: schema === undefined };
    }
    return undefined;
  }

  async ties(): Promise<Tie[]> {
    const sql = this.dialect.tiesQuery;
    return sql ? tiesFrom(await (await this.#planning.get()).query(sql)) : [];
  }

  async extras(all = false): Promise<Extra[]> {
    const sql = all ? this.dialect.extrasQuery?.() : this.tableName && this.dialect.extrasQuery?.(this.tableName);
    return (sql ? await (await this.#planning.get()).query(sql) : []).map(([schema, table, kind, name]) => ({
      kind: String(kind),
      name: String(name),
      of: { schema: String(schema), name: String(table) },
    }));
  }

  async schema(engine: string, sieve?: Sieve): Promise<TableSchema | undefined> {
    return (
      this.tableName &&
      this.readSchema?.(await this.#planning.get(), engine === this.dialect.title, this.#columns, sieve)
    );
  }

  async indexes(): Promise<Index[]> {
    const sql = this.tableName && this.dialect.indexesQuery(this.tableName);
    const found = sql ? indexesFrom(await (await this.#planning.get()).query(sql)) : [];
    return found.map(({ columns, unique, primary }) => ({ columns, unique, primary }));
  }

  async extremes(column: Column, filter: Condition): Promise<string[]> {
    return this.#keyValues(column, this.#extremesQuery(column, this.#from(), filterSql(filter, this.dialect)));
  }

  lookUp(columns: readonly Column[], filter: Condition, limit: number): Promise<Row[]> {
    return this.#rows(columns, (list) => this.#select({ list, where: filterSql(filter, this.dialect), limit }));
  }

  async close(): Promise<void> {
    await Promise.all([this.#planning.release(), this.#reading.release()]);
  }

  async #warnOfOverlap(query: SqlSession['query'], filter: string | undefined): Promise<void> {
    const { predicates = [], sampleQuery } = this.options;
    if (predicates.length < 2 || predicates.length > MOST_COMPARED_PREDICATES || sampleQuery) return;
    const matches = predicates.map((predicate) => `CASE WHEN ${parenthesised(predicate)} THEN 1 ELSE 0 END`);
    const twice = this.#select({ list: '1 AS one', where: filter, limit: 1 }, `${matches.join(' + ')} > 1`);
    if ((await query(twice)).length > 0) this.context.warn('the predicates overlap, so some rows are copied twice');
  }

  #probeColumns(session: Session, names: readonly string[]): Promise<Description> {
    const list = names.map((name) => this.dialect.quote(name)).join(', ');
    return this.probe(session, this.#select({ list, where: '1 = 0' }));
  }

  async #withHidden(session: Session, visible: Description): Promise<Description> {
    const hidden = (this.tableName && (await this.hiddenColumns?.(session))) || [];
    if (hidden.length === 0) return visible;
    return { ...(await this.#probeColumns(session, [...visible.columns.map(({ name }) => name), ...hidden])), hidden };
  }

  /** An account that may read only some columns has to name them, so that none is left behind unnoticed. */
  async #probeGranted(session: Session, named: readonly string[] | undefined, error: unknown): Promise<Description> {
    const access = isDenial(error) && this.tableName && (await this.readAccess?.(session));
    if (!access) throw error;
    const { account, table, readable, lacks = [] } = access;
    const known = readable.map((name) => ({ name }));
    const missing = named
      ?.map((entry) => readEntry(known, entry)[0])
      .filter((name) => !matchColumn(known, name) && !matchColumn(known, unquoted(name)));
    if (missing?.length === 0 && lacks.length === 0) return this.#probeColumns(session, readable);
    const list = missing?.map((name) => this.dialect.quote(unquoted(name))).join(', ');
    const select: Right[] =
      list === '' || (access.whole && !list)
        ? []
        : [[list && readable.length > 0 ? `SELECT (${list})` : 'SELECT', table]];
    const advice =
      !named && !access.whole && readable.length > 0
        ? `Or list in columns what it may read: ${readable.join(', ')}.`
        : '';
    throw lacking(account, [...lacks, ...select], advice);
  }

  #from(partition?: string): string {
    const { query, sampleQuery, enablePartitioningForSampleQuery } = this.options;
    const sample =
      sampleQuery && enablePartitioningForSampleQuery
        ? `${sampleQuery} ${parenthesised(partition || '1 = 1')}`
        : sampleQuery;
    const whole = sample ?? query;
    return whole ? subquery(whole) : this.fromTable;
  }

  #unprepared(parts: Omit<SelectParts, 'from'>, partition?: string): string {
    const inside = this.options.sampleQuery && this.options.enablePartitioningForSampleQuery;
    const where = inside ? parts.where : allOf(parts.where, partition);
    return this.dialect.select({ ...parts, from: this.#from(partition), where });
  }

  #select(parts: Omit<SelectParts, 'from'>, partition?: string): string {
    return this.prepared(this.#unprepared(parts, partition));
  }

  async #cut(session: Session, selection: Selection, statistics?: TableStatistics, filter?: string): Promise<Cutting> {
    const { sampleQuery, enablePartitioningForSampleQuery, predicates, dbtable = '' } = this.options;
    if (sampleQuery && !enablePartitioningForSampleQuery) return { conditions: [], concurrency: 1 };
    // A partitioned sampleQuery is cut by columns of dbtable, which its own select list need not have.
    const table =
      sampleQuery && this.prepared(this.dialect.select({ list: '*', from: closed(dbtable), where: '1 = 0' }));
    const survey = {
      columns: table ? (await this.probe(session, table)).columns : this.#columns,
      secret: selection.secret,
      statistics: statistics && {
        ...statistics,
        indexed: statistics.indexed.filter((name) => !selection.secret?.includes(name)),
      },
      extremes: (key: Column) =>
        this.#keyValues(key, this.#extremesQuery(key, closed(dbtable), table ? undefined : filter)),
      weigh: this.weigh?.bind(this, session),
      physical: async (parts: number) => (selection.snapshot ? this.physicalRanges(session, parts) : undefined),
      quantiles: async (key: Column, parts: number) => {
        const sql = statistics && this.quantileQuery(key, parts, statistics, filter);
        return sql ? this.#keyValues(key, sql) : undefined;
      },
    };
    const cutting = await new Partitioner(this.options, this.dialect, survey, this.context.warn).cut();
    return selection.limit === undefined || predicates ? cutting : { conditions: [], concurrency: 1 };
  }

  #extremesQuery(key: Column, from: string, filter: string | undefined): string {
    const { dialect } = this;
    const where = allOf(filter, dialect.finite(key));
    // The aggregate has a name of its own until the outer SELECT, since some engines let WHERE see aliases.
    const extreme = (aggregate: 'MIN' | 'MAX') =>
      dialect.select({ list: `${dialect.extreme(aggregate, dialect.operand(key))} AS rowferry_key`, from, where });
    return `SELECT rowferry_key AS ${dialect.quote(key.name)} FROM (${extreme('MIN')} UNION ALL ${extreme('MAX')}) rowferry_extremes`;
  }

  async #keyValues(key: Column, sql: string): Promise<string[]> {
    const order = `rowferry_keys.${this.dialect.quote(key.name)}`;
    const statement: Statement = (list) =>
      this.prepared(`SELECT ${list} FROM (${sql}) rowferry_keys ORDER BY ${order}`);
    return (await this.#rows([{ ...key, nullable: true }], statement)).flatMap(([value]) => value ?? []);
  }

  /** Reads a few rows through the data path, which gives them their canonical spelling. */
  async #rows(columns: readonly Column[], statement: Statement): Promise<Row[]> {
    const rows: Row[] = [];
    for await (const batch of this.stream(await this.#planning.get(), { columns }, statement)) {
      for (const row of decodeRows(batch)) rows.push(row);
    }
    return rows;
  }
}
