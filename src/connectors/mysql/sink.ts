import { TransferError } from '../../job/errors.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import type { Outcome } from '../../job/steps.js';
import type { Context, RowStream, TargetColumn } from '../contract.js';
import { refuseNulls } from '../rows/guards.js';
import type { TableName } from '../sql/dialect.js';
import { LEDGER_RETENTION_DAYS, Ledger } from '../sql/ledger.js';
import { LedgerSink } from '../sql/ledger-sink.js';
import type { Entries, Step } from '../sql/publishing-sink.js';
import { setUp } from '../sql/session.js';
import type { NewColumn } from '../sql/sink.js';
import { createsTable, type TableAction, type TablePlan, type TableState } from '../sql/table-plan.js';
import { describeTable, type MysqlTable } from './catalog.js';
import { openSession } from './connect.js';
import { dialect } from './dialect.js';
import { insertRows, loadData } from './load.js';
import { claimStep, takeLock } from './locks.js';
import { newColumns, storedType, withIndexableKeys } from './new-columns.js';
import type { ConnectionOptions } from './options.js';
import type { MysqlSession } from './session.js';
import type { Address } from './url.js';

interface State extends TableState {
  /** TIMESTAMP NOT NULL columns, which turn a NULL into the current time. */
  readonly stamped: readonly string[];
}

type Plan = TablePlan<State>;
type Options = SqlWriteOptions & ConnectionOptions;

/** Strict, and with 0 a value like any other in an AUTO_INCREMENT column. Zero dates pass between MySQL ends. */
const SQL_MODE = "SET sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION', sql_notes = 1";

const LEDGER = Ledger.definition({
  key: 'varchar(32)',
  count: 'bigint',
  detail: 'text',
  createdAt: 'datetime NOT NULL DEFAULT CURRENT_TIMESTAMP',
});

const conflict = (message: string) => new TransferError('TargetConflict', message);
const beside = ({ state }: Plan, suffix: string): TableName => ({
  ...state.staging,
  name: `${state.staging.name}_${suffix}`,
});

export class MysqlSink extends LedgerSink<MysqlSession, MysqlTable, State, Options> {
  protected readonly pruneBefore = `NOW() - INTERVAL ${LEDGER_RETENTION_DAYS} DAY`;

  constructor(
    options: Options,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
  }

  protected async connect(): Promise<MysqlSession> {
    const session = await openSession(this.options, this.address, this.context, this.planning);
    return setUp(session, () => session.query(SQL_MODE));
  }

  protected async resolve(parts: readonly string[]): Promise<TableName> {
    const [name = '', schema = (await this.query('SELECT DATABASE()'))[0]?.[0]] = [...parts].reverse();
    if (!schema) throw new TransferError('NotFound', 'name a database, in url or in dbtable');
    return { schema, name };
  }

  protected async describeTable({ schema, name }: TableName): Promise<MysqlTable | undefined> {
    const table = await describeTable(await this.session.get(), [schema, name]);
    return (
      table && {
        ...table,
        columns: table.columns.map((column) => ({ ...column, type: storedType(column.typeName, column.type) })),
      }
    );
  }

  protected async newColumns(columns: readonly NewColumn[]): Promise<TargetColumn[]> {
    return newColumns(await this.session.get(), columns);
  }

  protected async review(plan: TablePlan, table: MysqlTable | undefined): Promise<Plan> {
    const { action, target, staging } = plan.state;
    for (const schema of new Set([target.schema, staging.schema]))
      await this.query(`SHOW TABLES FROM ${dialect.quote(schema)} LIKE ''`);
    const kept = createsTable(action) ? undefined : table;
    if (kept && !kept.transactional && !this.direct) {
      throw conflict(
        `its engine, ${kept.engine}, cannot roll back. Convert it to InnoDB, or set reliabilityLevel to BEST_EFFORT.`,
      );
    }
    if (table && action !== 'append') await this.beforeDrop(plan, table);
    if (action === 'recreate' && (await this.indexesOf(target)).length > 0) {
      this.context.warn("the new table will not have the old one's indexes or triggers; truncate keeps them");
    }
    const stamped = (kept?.columns ?? []).filter(
      ({ typeName, nullable }) => typeName.startsWith('timestamp') && !nullable,
    );
    return {
      ...plan,
      columns: withIndexableKeys(plan),
      state: { ...plan.state, stamped: stamped.map(({ name }) => name) },
    };
  }

  /** A foreign key would follow the old table through its rename, and could cascade from the DELETE. */
  protected override async beforeDrop({ state: { target } }: TablePlan, table: MysqlTable): Promise<void> {
    if (!table.engine) throw conflict('it is a view, so only mode append can write to it');
    const [found] = await this.query(`
      SELECT table_name FROM information_schema.referential_constraints
      WHERE ${dialect.isTable([target.schema, target.name], 'unique_constraint_schema', 'referenced_table_name')}
        AND (table_name <> referenced_table_name OR constraint_schema <> unique_constraint_schema)`);
    if (found)
      throw conflict(
        `a foreign key in ${found[0]} refers to the table, so its rows cannot be replaced. Use mode upsert.`,
      );
  }

  protected async begin(step: Step): Promise<void> {
    await claimStep(await this.session.get(), this.context.run.id, step);
    const level = this.options.isolationLevel.replace('_', ' ');
    const isolated = typeof step === 'number' && level !== 'NONE' && level !== 'READ UNCOMMITTED';
    const seconds = step === 'publish' ? Math.ceil(this.context.run.lockTimeoutMs / 1000) : 60;
    const isolation = isolated ? `SET TRANSACTION ISOLATION LEVEL ${level}; ` : '';
    await this.query(
      `SET lock_wait_timeout = ${seconds}, innodb_lock_wait_timeout = ${seconds}; ${isolation}START TRANSACTION`,
    );
  }

  protected async ensureLedger(ledger: TableName): Promise<void> {
    if (await this.#exists(ledger)) return;
    await this.query(
      `CREATE TABLE IF NOT EXISTS ${dialect.table(ledger)} ${LEDGER} ENGINE = InnoDB CHARACTER SET utf8mb4`,
    );
  }

  protected stagingStatements(plan: Plan): string[] {
    const { action, staging } = plan.state;
    if (createsTable(action)) return [this.#create(plan, staging)];
    const columns = plan.columns.map(({ name, typeName }) => `${dialect.quote(name)} ${typeName} NULL`).join(', ');
    return [`CREATE TABLE IF NOT EXISTS ${dialect.table(staging)} (${columns}) ENGINE = InnoDB CHARACTER SET utf8mb4`];
  }

  protected directStatements(plan: Plan): string[] {
    const { action, target } = plan.state;
    if (!createsTable(action)) return action === 'truncate' ? [`TRUNCATE TABLE ${dialect.table(target)}`] : [];
    return [
      ...(action === 'recreate' ? [`DROP TABLE IF EXISTS ${dialect.table(target)}`] : []),
      this.#create(plan, target),
    ];
  }

  protected async copyInto(table: TableName, { columns, state }: Plan, stream: RowStream): Promise<number> {
    const session = await this.session.get();
    const { allowLoadLocalInfile, batchsize } = this.options;
    const rows = refuseNulls(
      stream,
      columns.map(({ name }) => state.stamped.find((stamped) => stamped === name)),
    );
    const local = allowLoadLocalInfile && (await session.query('SELECT @@local_infile'))[0]?.[0] === '1';
    if (local) return loadData(session, dialect.table(table), columns, rows);
    if (allowLoadLocalInfile)
      this.context.warn('the server has local_infile off, so rows go in by INSERT, which is slower');
    return insertRows(session, dialect.table(table), columns, rows, batchsize);
  }

  protected async lockTarget({ state: { action, target, upsert } }: Plan): Promise<void> {
    const seconds = Math.ceil(this.context.run.lockTimeoutMs / 1000);
    if (action !== 'append' || upsert)
      await takeLock(await this.session.get(), dialect.table(target).toLowerCase(), seconds);
    if (!createsTable(action)) await this.query(`SELECT 1 FROM ${dialect.table(target)} LIMIT 0`);
  }

  /** A rename cannot commit with its ledger row, so the same statement leaves a table behind as its proof. */
  protected publishStatements(plan: Plan, action: TableAction): string[] {
    const [target, staging, proof, blank] = [
      plan.state.target,
      plan.state.staging,
      beside(plan, 'old'),
      beside(plan, 'new'),
    ].map((name) => dialect.table(name));
    if (action === 'recreate') return [`RENAME TABLE ${target} TO ${proof}, ${staging} TO ${target}`];
    if (action === 'create') {
      return [
        `CREATE TABLE IF NOT EXISTS ${blank} (id int PRIMARY KEY)`,
        `RENAME TABLE ${blank} TO ${proof}, ${staging} TO ${target}`,
      ];
    }
    // TRUNCATE commits, so delete instead.
    return [...(action === 'truncate' ? [`DELETE FROM ${target}`] : []), ...this.insertStatements(plan)];
  }

  protected override async published(plan: Plan, entries: Entries): Promise<Outcome | undefined> {
    const recorded = await super.published(plan, entries);
    return (
      recorded ?? (createsTable(plan.state.action) && (await this.#exists(beside(plan, 'old'))) ? 'written' : undefined)
    );
  }

  protected override dropStaging(plan: Plan): Promise<void> {
    const tables = [plan.state.staging, beside(plan, 'new'), beside(plan, 'old')].map((name) => dialect.table(name));
    return this.run([`DROP TABLE IF EXISTS ${tables.join(', ')}`]);
  }

  async #exists({ schema, name }: TableName): Promise<boolean> {
    return (
      (await this.query(`SELECT 1 FROM information_schema.tables WHERE ${dialect.isTable([schema, name])}`)).length > 0
    );
  }

  #create(plan: Plan, table: TableName): string {
    const { createTableOptions = '', tableComment } = this.options;
    const required = new Set(plan.state.notNull);
    // Left unsaid, older servers make a TIMESTAMP NOT NULL.
    const columns = plan.columns.map(
      ({ name, typeName }, at) => `${dialect.quote(name)} ${typeName} ${required.has(at) ? 'NOT ' : ''}NULL`,
    );
    return [
      `CREATE TABLE IF NOT EXISTS ${dialect.table(table)} (${columns.join(', ')})`,
      /\bengine\b/i.test(createTableOptions) ? '' : 'ENGINE = InnoDB',
      /\b(charset|character set|collate)\b/i.test(createTableOptions) ? '' : 'CHARACTER SET utf8mb4',
      tableComment ? `COMMENT '${tableComment.replace(/['\\]/g, '$&$&')}'` : '',
      createTableOptions,
    ]
      .filter(Boolean)
      .join(' ');
  }
}
