import { invalidJob, TransferError } from '../../job/errors.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import type { Staged } from '../../job/steps.js';
import type { Context, Offer, RowStream, TargetColumn } from '../contract.js';
import { PACKED_FORMAT, passesPacked } from '../rows/packed.js';
import type { TableName } from '../sql/dialect.js';
import { checkPartitions, LEDGER_RETENTION_DAYS, Ledger } from '../sql/ledger.js';
import { LedgerSink } from '../sql/ledger-sink.js';
import type { Entries, Step } from '../sql/publishing-sink.js';
import type { NewColumn } from '../sql/sink.js';
import { createsTable, type TableAction, type TablePlan, type TableState } from '../sql/table-plan.js';
import { describeTable, type PostgresTable, regclass } from './catalog.js';
import { openSession } from './connect.js';
import { dialect } from './dialect.js';
import { asCopyText } from './load-text.js';
import { beginStep, lockNamed } from './locks.js';
import { newColumns } from './new-columns.js';
import type { ConnectionOptions } from './options.js';
import { framed, runsByForm, takesPacked } from './packed.js';
import { refuseDependents, reviewWrite } from './review.js';
import type { PostgresSession } from './session.js';
import { BINARY_FORMAT } from './source.js';
import { detailOf } from './types.js';
import type { Address } from './url.js';

interface State extends TableState {
  /** TRUNCATE ONLY spares a table's heirs, but fails on a partitioned table. */
  readonly partitioned: boolean;
  /** Written columns that a sequence also fills. */
  readonly sequences: readonly (readonly [column: string, sequence: string])[];
}

type Plan = TablePlan<State>;
type Options = SqlWriteOptions & ConnectionOptions;

const LEDGER = Ledger.definition({
  key: 'varchar(32)',
  count: 'bigint',
  detail: 'text',
  createdAt: 'timestamptz NOT NULL DEFAULT now()',
});

/** An upsert keeps other writers out, since one could add a key between its update and its insert. */
const LOCK_MODES: Readonly<Record<string, string>> = {
  append: 'ROW EXCLUSIVE',
  upsert: 'SHARE ROW EXCLUSIVE',
  overwrite: 'ACCESS EXCLUSIVE',
};

export class PostgresSink extends LedgerSink<PostgresSession, PostgresTable, State, Options> {
  protected readonly pruneBefore = `now() - interval '${LEDGER_RETENTION_DAYS} days'`;

  constructor(
    options: Options,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
  }

  protected connect(): Promise<PostgresSession> {
    return openSession(this.options, this.address, this.context, this.planning);
  }

  protected async resolve(parts: readonly string[]): Promise<TableName> {
    const [name = '', schema, database] = [...parts].reverse();
    const [[found, current, here] = []] = await this.query(`
      SELECT (SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        WHERE c.oid = to_regclass(${dialect.string(dialect.quote(name))})), current_schema(), current_database()`);
    if (database !== undefined && database !== here) {
      throw invalidJob(`option dbtable names database "${database}", but url connects to "${here}"`);
    }
    const resolved = schema ?? found ?? current;
    if (!resolved) throw new TransferError('NotFound', 'no schema on the search path exists; name one in dbtable');
    return { schema: resolved, name };
  }

  protected async describeTable(table: TableName): Promise<PostgresTable | undefined> {
    return describeTable(await this.session.get(), table);
  }

  protected async newColumns(columns: readonly NewColumn[]): Promise<TargetColumn[]> {
    return newColumns(await this.session.get(), columns, this.context.warn);
  }

  protected async review(plan: TablePlan, table: PostgresTable | undefined, offer: Offer): Promise<Plan> {
    await reviewWrite(await this.session.get(), plan, table, this.options, this.context.warn);
    const portable = new Set(offer.columns.filter((column) => detailOf(column)?.binary).map(({ name }) => name));
    const binary = plan.columns.every(({ source, keepNative }) => keepNative && portable.has(source));
    const packed =
      plan.columns.every((column) => !column.keepNative && takesPacked(column)) && passesPacked(offer, plan.columns);
    const written = new Set(plan.columns.filter(({ type }) => type.kind === 'integer').map(({ name }) => name));
    const kept = createsTable(plan.state.action) ? [] : (table?.columns ?? []);
    const sequences = kept.flatMap(({ name, sequence }) =>
      sequence && written.has(name) ? [[name, sequence] as const] : [],
    );
    return {
      ...plan,
      format: binary && offer.formats.includes(BINARY_FORMAT) ? BINARY_FORMAT : packed ? PACKED_FORMAT : undefined,
      state: { ...plan.state, partitioned: table?.kind === 'p', sequences },
    };
  }

  protected async begin(step: Step): Promise<void> {
    const level = this.options.isolationLevel;
    const isolation = level === 'NONE' ? 'READ COMMITTED' : level.replace('_', ' ');
    await beginStep(await this.session.get(), step, isolation, this.context);
  }

  protected async ensureLedger(ledger: TableName): Promise<void> {
    if ((await this.query(`SELECT ${regclass(ledger)}`))[0]?.[0]) return;
    // IF NOT EXISTS alone fails when two sessions create the table at once.
    const table = dialect.table(ledger);
    await this.query(`${lockNamed(table)}; CREATE TABLE IF NOT EXISTS ${table} ${LEDGER}`);
  }

  protected stagingStatements(plan: Plan): string[] {
    const { action, staging } = plan.state;
    if (createsTable(action)) return this.#create(plan, dialect.table(staging));
    const columns = plan.columns.map(({ name, typeName }) => `${dialect.quote(name)} ${typeName}`).join(', ');
    return [`CREATE UNLOGGED TABLE ${dialect.table(staging)} (${columns}) WITH (autovacuum_enabled = false)`];
  }

  protected directStatements(plan: Plan): string[] {
    const { action, target } = plan.state;
    const table = dialect.table(target);
    if (!createsTable(action)) return action === 'truncate' ? [this.#truncate(plan)] : [];
    return [...(action === 'recreate' ? [`DROP TABLE IF EXISTS ${table}`] : []), ...this.#create(plan, table, true)];
  }

  protected async copyInto(table: TableName, plan: Plan, rows: RowStream): Promise<number> {
    const session = await this.session.get();
    const sql = `COPY ${dialect.table(table)} (${this.columnList(plan)}) FROM STDIN`;
    if (plan.format === BINARY_FORMAT) return session.copyIn(`${sql} (FORMAT binary)`, rows);
    if (plan.format !== PACKED_FORMAT) return session.copyIn(sql, asCopyText(rows, plan.columns));
    let copied = 0;
    for await (const [packed, run] of runsByForm(rows)) {
      copied += await (packed
        ? session.copyIn(`${sql} (FORMAT binary)`, framed(run))
        : session.copyIn(sql, asCopyText(run, plan.columns)));
    }
    return copied;
  }

  protected async lockTarget({ state: { action, target } }: Plan): Promise<void> {
    const table = dialect.table(target);
    const [[kind] = []] = await this.query(
      `${createsTable(action) ? `${lockNamed(table)}; ` : ''}SELECT relkind FROM pg_class WHERE oid = ${regclass(target)}`,
    );
    const mode = LOCK_MODES[this.options.mode];
    if (mode && (kind === 'r' || kind === 'p')) await this.query(`LOCK TABLE ${table} IN ${mode} MODE`);
  }

  /** A logged table's rows commit with their ledger rows and survive a crash, which spares counting them. */
  protected override async checkStaging(plan: Plan, entries: Entries, staged: Staged): Promise<void> {
    const filled =
      createsTable(plan.state.action) && (await this.query(`SELECT FROM ${dialect.table(plan.state.staging)} LIMIT 1`));
    if (filled && filled.length > 0) checkPartitions(entries, staged);
    else await super.checkStaging(plan, entries, staged);
  }

  protected override async beforeDrop(_plan: Plan, table: PostgresTable): Promise<void> {
    await refuseDependents(await this.session.get(), table);
  }

  protected publishStatements(plan: Plan, action: TableAction): string[] {
    const { target, staging, sequences } = plan.state;
    const [to, from] = [dialect.table(target), dialect.table(staging)];
    if (createsTable(action)) {
      const moved = dialect.table({ ...staging, schema: target.schema });
      return [
        ...(action === 'recreate' ? [`DROP TABLE ${to}`] : []),
        ...(moved === from ? [] : [`ALTER TABLE ${from} SET SCHEMA ${dialect.quote(target.schema)}`]),
        `ALTER TABLE ${moved} RENAME TO ${dialect.quote(target.name)}`,
      ];
    }
    return [
      ...(action === 'truncate' ? [this.#truncate(plan)] : []),
      ...this.insertStatements(plan),
      // Otherwise the application's next insert would be given a key that was just copied in.
      ...sequences.map(([column, sequence]) => {
        const name = `${dialect.string(sequence)}::regclass`;
        const most = `(SELECT seqmax FROM pg_sequence WHERE seqrelid = ${name})`;
        const highest = `max(${dialect.quote(column)})`;
        return `SELECT setval(${name}, ${highest}) FROM ${from} HAVING ${highest} BETWEEN (SELECT last_value FROM ${sequence}) AND ${most}`;
      }),
    ];
  }

  #create(plan: Plan, table: string, ifMissing = false): string[] {
    const { tableComment } = this.options;
    // Left to itself, PostgreSQL 18 would name these constraints after the staging table.
    const notNull = (column: string) => {
      const name = `${plan.state.target.name}_${column}_not_null`;
      return dialect.nameProblem(name) ? 'NOT NULL' : `CONSTRAINT ${dialect.quote(name)} NOT NULL`;
    };
    return [
      `CREATE TABLE ${ifMissing ? 'IF NOT EXISTS ' : ''}${table} ${this.tableDefinition(plan, notNull)}`,
      ...(tableComment ? [`COMMENT ON TABLE ${table} IS ${dialect.string(tableComment)}`] : []),
    ];
  }

  #truncate({ state: { target, partitioned } }: Plan): string {
    const cascade = this.options.cascadeTruncate ? ' CASCADE' : '';
    return `TRUNCATE TABLE ${partitioned ? '' : 'ONLY '}${dialect.table(target)}${cascade}`;
  }
}
