import { invalidJob } from '../../job/errors.js';
import type { Loaded } from '../../job/steps.js';
import type { Context, Explanation, Offer, RowStream } from '../contract.js';
import { requireName } from '../sql/names.js';
import type { TablePlan } from '../sql/table-plan.js';
import type { SqlServerTable } from './catalog.js';
import { dialect } from './dialect.js';
import { bulkLoad, carrierColumns } from './load.js';
import type { Login } from './login.js';
import type { WriteOptions } from './options.js';
import { conflict } from './review.js';
import { type Plan, SqlServerSink } from './sink.js';

const SCRATCH = '[#rowferry_rows]';

/**
 * Writes an external table in the data pool of a Big Data Cluster. That takes no bulk load and joins no transaction,
 * so each partition goes into a temporary table on the master instance, and from there by INSERT.
 */
export class DataPoolSink extends SqlServerSink {
  readonly #source: string;

  constructor(options: WriteOptions, login: Login, context: Context) {
    super(options, login, context);
    if (!this.direct) throw invalidJob('a data pool has no transactions, so it needs reliabilityLevel BEST_EFFORT');
    if (this.preactions.any || this.postactions.any) throw invalidJob('a data pool takes no preactions or postactions');
    this.#source = requireName(options.dataPoolDataSource ?? '', dialect, 'dataPoolDataSource', 1)[0] ?? '';
  }

  protected override async review(plan: TablePlan, table: SqlServerTable | undefined, offer: Offer): Promise<Plan> {
    if (plan.state.action === 'truncate')
      throw conflict('a table in a data pool cannot be truncated; leave truncate out');
    const external = `SELECT 1 FROM sys.external_tables WHERE object_id = ${dialect.objectId(plan.state.target)}`;
    if (table && (await this.query(external)).length === 0) throw conflict('it is not an external table');
    return super.review(plan, table, offer);
  }

  protected override directStatements(plan: Plan): string[] {
    const { action, target } = plan.state;
    if (action === 'append') return [];
    const [table, id, source] = [dialect.table(target), dialect.objectId(target), dialect.quote(this.#source)];
    const distribution = this.options.dataPoolDistPolicy ?? 'ROUND_ROBIN';
    return [
      `IF NOT EXISTS (SELECT 1 FROM sys.external_data_sources WHERE name = ${dialect.string(this.#source)}) ` +
        `CREATE EXTERNAL DATA SOURCE ${source} WITH (LOCATION = 'sqldatapool://controller-svc/default')`,
      ...(action === 'recreate' ? [`IF ${id} IS NOT NULL DROP EXTERNAL TABLE ${table}`] : []),
      `IF ${id} IS NULL CREATE EXTERNAL TABLE ${table} ${carrierColumns(plan.columns)} ` +
        `WITH (DATA_SOURCE = ${source}, DISTRIBUTION = ${distribution})`,
    ];
  }

  override explain(plan: Plan): Explanation {
    return { ...super.explain(plan), method: 'Load each partition into a temporary table, and insert it from there.' };
  }

  override stage(plan: Plan): Promise<void> {
    return this.run(this.directStatements(plan));
  }

  override async load(plan: Plan, _partition: number, rows: RowStream): Promise<Loaded> {
    const { columns, state } = plan;
    // Left unsaid, the collation would be tempdb's.
    const collated = columns.map((column) =>
      /char\(\w+\)$/.test(column.typeName)
        ? { ...column, typeName: `${column.typeName} COLLATE DATABASE_DEFAULT` }
        : column,
    );
    await this.query(`CREATE TABLE ${SCRATCH} ${carrierColumns(collated, ' NULL')}`);
    const load = { table: SCRATCH, columns, hints: ['KEEP_NULLS', 'TABLOCK'], batchsize: this.options.batchsize };
    await bulkLoad(await this.session.get(), load, rows);
    const list = this.columnList(plan);
    await this.query(`INSERT INTO ${dialect.table(state.target)} (${list}) SELECT ${list} FROM ${SCRATCH}`);
    return rows.counts();
  }
}
