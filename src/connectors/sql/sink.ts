import { invalidJob } from '../../job/errors.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import type { Loaded, Outcome, Staged } from '../../job/steps.js';
import { byColumn, type Declaration, parseDeclarations } from '../../job/types/ddl.js';
import type { Column } from '../../job/types/logical.js';
import type { Context, Explanation, Offer, RowStream, Sink, TargetColumn } from '../contract.js';
import type { SqlDialect, TableName } from './dialect.js';
import { closed } from './filter.js';
import { LEDGER_TABLE, refuseBadName, requireName, stagingName } from './names.js';
import { LazySession, type SqlSession } from './session.js';
import {
  actionFor,
  createsTable,
  type ExistingTable,
  matchColumns,
  type TablePlan,
  type TableState,
} from './table-plan.js';

/** A source column on its way into a new table, with its entry in `createTableColumnTypes` if it has one. */
export interface NewColumn {
  readonly column: Column;
  readonly declaration?: Declaration;
}

/** Plans a write to a SQL table: save modes, column matching and the types of a new table. */
export abstract class SqlSink<
  Session extends SqlSession,
  Table extends ExistingTable = ExistingTable,
  State extends TableState = TableState,
  Options extends SqlWriteOptions = SqlWriteOptions,
> implements Sink<State>
{
  protected readonly session = new LazySession(() => this.connect());
  /** `BEST_EFFORT`: partitions load straight into the target. */
  protected readonly direct: boolean;
  readonly #name: readonly string[];
  readonly #stagingSchema: string | undefined;
  readonly #declarations: readonly Declaration[];

  constructor(
    protected readonly dialect: SqlDialect,
    protected readonly options: Options,
    protected readonly context: Context,
  ) {
    const { dbtable, stagingSchema, createTableColumnTypes: types } = options;
    this.direct = options.reliabilityLevel === 'BEST_EFFORT';
    this.#name = requireName(dbtable, dialect, 'dbtable', 3);
    this.#stagingSchema = stagingSchema && requireName(stagingSchema, dialect, 'stagingSchema', 1)[0];
    this.#declarations = types === undefined ? [] : parseDeclarations(types, 'createTableColumnTypes');
    if (this.#name.at(-1)?.toLowerCase() === LEDGER_TABLE) throw invalidJob(`the name ${LEDGER_TABLE} is reserved`);
    if (options.truncate && options.mode !== 'overwrite') context.warn('option truncate only affects mode overwrite');
    if (options.cascadeTruncate && !options.truncate) context.warn('option cascadeTruncate needs truncate');
  }

  /** Opens a session and runs `sessionInitStatement`. */
  protected abstract connect(): Promise<Session>;

  /** The table that a name of one to three parts means on this connection, whether or not it exists. */
  protected abstract resolve(parts: readonly string[]): Promise<TableName>;

  protected abstract describeTable(table: TableName): Promise<Table | undefined>;

  /** Picks the types of a new table, one for each column and in their order. */
  protected abstract newColumns(columns: readonly NewColumn[]): Promise<TargetColumn[]>;

  /** Refuses what this engine or account cannot do, warns, and adds the engine's own state. */
  protected abstract review(plan: TablePlan, table: Table | undefined, offer: Offer): Promise<TablePlan<State>>;

  abstract explain(plan: TablePlan<State>): Explanation;
  abstract stage(plan: TablePlan<State>): Promise<void>;
  abstract load(plan: TablePlan<State>, partition: number, rows: RowStream): Promise<Loaded>;
  abstract publish(plan: TablePlan<State>, staged: Staged): Promise<Outcome>;
  abstract cleanUp(plan: TablePlan<State>): Promise<Outcome | undefined>;

  async plan(offer: Offer): Promise<TablePlan<State>> {
    const { options, context } = this;
    const target = await this.resolve(this.#name);
    const table = await this.describeTable(target);
    const action = actionFor(options, table !== undefined);
    const schema = this.#stagingSchema ?? target.schema;
    const state: TableState = {
      action: action ?? 'append',
      target,
      staging: { schema, name: stagingName(context.run.id) },
      ledger: { schema, name: this.dialect.fold(LEDGER_TABLE) },
      notNull: [],
    };
    // No step reads the state of a plan that is skipped.
    if (action === undefined) return { skip: true, columns: [], state: state as State };
    if (this.direct) this.#reviewDirect(table, offer);
    const concurrency = options.numPartitions ?? options.bulkSize;
    if (table && !createsTable(action)) {
      return this.review(
        { columns: matchColumns(offer.columns, table, context.warn), concurrency, state },
        table,
        offer,
      );
    }
    const declared = byColumn(this.#declarations, offer.columns, 'createTableColumnTypes');
    for (const { name } of offer.columns) refuseBadName(name, this.dialect, 'a source column');
    const wanted = offer.columns.map((column) => ({ column, declaration: declared.get(column.name) }));
    const notNull = wanted.flatMap(({ column, declaration }, at) =>
      !column.nullable || declaration?.notNull ? at : [],
    );
    const columns = await this.newColumns(wanted);
    return this.review({ columns, concurrency, state: { ...state, notNull } }, table, offer);
  }

  close(): Promise<void> {
    return this.session.close();
  }

  protected async query(sql: string): ReturnType<SqlSession['query']> {
    return (await this.session.get()).query(sql);
  }

  protected async run(statements: readonly string[]): Promise<void> {
    for (const sql of statements) await this.query(sql);
  }

  protected columnList(plan: TablePlan): string {
    return plan.columns.map(({ name }) => this.dialect.quote(name)).join(', ');
  }

  /** The parenthesised columns of a new table, followed by `createTableOptions`. */
  protected tableDefinition(plan: TablePlan, notNull = (_column: string) => 'NOT NULL'): string {
    const required = new Set(plan.state.notNull);
    const columns = plan.columns.map(
      ({ name, typeName }, at) =>
        `${this.dialect.quote(name)} ${typeName}${required.has(at) ? ` ${notNull(name)}` : ''}`,
    );
    return closed(`(${columns.join(', ')}) ${this.options.createTableOptions ?? ''}`.trim());
  }

  #reviewDirect(table: Table | undefined, offer: Offer): void {
    if (table?.identity !== undefined && offer.reads.includes(table.identity)) {
      throw invalidJob('the source reads this table, which BEST_EFFORT would change under it; use NO_DUPLICATES');
    }
    this.context.warn(
      'BEST_EFFORT loads straight into the target: readers see partitions as they arrive, ' +
        'a failed job leaves some behind, and a retry may repeat one',
    );
  }
}
