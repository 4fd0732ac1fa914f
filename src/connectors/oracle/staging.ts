// An ordinary account cannot end another session, so a frozen attempt must never hold a lock. Each array of rows
// therefore commits at once, marked with its attempt's token, and the ledger says which token counts for a partition.
import { randomBytes } from 'node:crypto';
import { badData } from '../../job/errors.js';
import type { Counts, Loaded } from '../../job/steps.js';
import type { RowStream } from '../contract.js';
import type { TableName } from '../sql/dialect.js';
import { Ledger, type LedgerEntry, runClosed } from '../sql/ledger.js';
import type { SqlSession } from '../sql/session.js';
import { RowEncoder } from './binds.js';
import { existingNames } from './catalog.js';
import { dialect } from './dialect.js';
import { ignoring } from './errors.js';
import { type Destination, insertRows, LOAD_COLUMN } from './load.js';
import { OraclePlanner, type Plan } from './planner.js';
import { NAME_IN_USE, NO_SUCH_TABLE } from './swap.js';

export const ALREADY_RECORDED = 1;
const TOKEN_LENGTH = 12;

const LEDGER = Ledger.definition({
  key: 'VARCHAR2(32)',
  count: 'NUMBER(19)',
  detail: 'CLOB',
  createdAt: 'TIMESTAMP WITH TIME ZONE DEFAULT CURRENT_TIMESTAMP NOT NULL',
});

export const newToken = (): string => randomBytes(TOKEN_LENGTH / 2).toString('hex');

/** A partition's `detail` is its token, and then its checksum if it has one. */
const countsOf = ({ detail, ...counts }: LedgerEntry): Counts => ({
  ...counts,
  checksum: detail?.slice(TOKEN_LENGTH) || undefined,
});

/** The part of the sink that stages. */
export abstract class OracleStaging extends OraclePlanner {
  async stage(plan: Plan): Promise<void> {
    if (this.direct) {
      for (const sql of this.directStatements(plan)) {
        await this.query(sql).catch(ignoring(NAME_IN_USE, ...(sql.startsWith('DROP') ? [NO_SUCH_TABLE] : [])));
      }
      return this.act(this.preactions, plan);
    }
    const ledger = await this.ensureLedger(plan);
    const entries = await ledger.entries('open', 'closed');
    if (entries.has('closed')) throw runClosed();
    if (entries.has('open')) return;
    await this.query(this.stagingStatement(plan)).catch(ignoring(NAME_IN_USE));
    await ledger.open(plan.state.target, plan.state.staging).catch(ignoring(ALREADY_RECORDED));
    // Clean-up may have come and gone since the first look.
    if ((await ledger.entries('closed')).size === 0) return;
    await this.drop(plan.state.staging);
    throw runClosed();
  }

  async load(plan: Plan, partition: number, rows: RowStream): Promise<Loaded> {
    if (this.direct) return this.#loadDirectly(plan, rows);
    const ledger = this.ledger(plan);
    const step = `partition:${partition}` as const;
    const earlier = await ledger.loaded(step);
    if (earlier) return countsOf(earlier);
    const token = newToken();
    const counts = await this.#insert(plan, { table: dialect.table(plan.state.staging), token }, rows);
    await ledger.record(step, counts, token + (counts.checksum ?? '')).catch(ignoring(ALREADY_RECORDED));
    const winner = (await ledger.entries(step)).get(step);
    if (!winner) throw runClosed();
    return countsOf(winner);
  }

  override async stagedAt(plan: Plan): Promise<string[]> {
    return [`${this.stagedRows(plan)} rowferry_staged`];
  }

  /** The rows of the attempts that won, for a FROM clause. */
  protected stagedRows(plan: Plan): string {
    const { staging, ledger } = plan.state;
    const winners =
      `SELECT DBMS_LOB.SUBSTR(detail, ${TOKEN_LENGTH}, 1) FROM ${dialect.table(ledger)} ` +
      `WHERE run_id = ${dialect.string(this.context.run.id)} AND step LIKE 'partition:%'`;
    return `(SELECT ${this.columnList(plan)} FROM ${dialect.table(staging)} WHERE ${dialect.quote(LOAD_COLUMN)} IN (${winners}))`;
  }

  protected stagingStatement({ columns, state }: Plan): string {
    const list = columns.map(({ name, typeName }) => `${dialect.quote(name)} ${typeName}`).join(', ');
    return `CREATE TABLE ${dialect.table(state.staging)} (${dialect.quote(LOAD_COLUMN)} VARCHAR2(${TOKEN_LENGTH}), ${list})`;
  }

  protected ledger(plan: Plan, query: SqlSession['query'] = (sql) => this.query(sql)): Ledger {
    return new Ledger(query, dialect, plan.state.ledger, this.context.run);
  }

  protected async exists({ schema, name }: TableName): Promise<boolean> {
    return (await existingNames(await this.session.get(), schema, [name])).size > 0;
  }

  protected async ensureLedger(plan: Plan): Promise<Ledger> {
    if (!(await this.exists(plan.state.ledger))) {
      await this.query(`CREATE TABLE ${dialect.table(plan.state.ledger)} ${LEDGER}`).catch(ignoring(NAME_IN_USE));
    }
    return this.ledger(plan);
  }

  protected async drop(table: TableName, purge = true): Promise<void> {
    await this.query(`DROP TABLE ${dialect.table(table)}${purge ? ' PURGE' : ''}`).catch(ignoring(NO_SUCH_TABLE));
  }

  /** On failure the sink is closed, which rolls back. */
  async #loadDirectly(plan: Plan, rows: RowStream): Promise<Counts> {
    (await this.session.get()).autoCommit = false;
    if (['REPEATABLE_READ', 'SERIALIZABLE'].includes(this.options.isolationLevel)) {
      await this.query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
    }
    const counts = await this.#insert(plan, { table: dialect.table(plan.state.target) }, rows);
    await this.query('COMMIT');
    return counts;
  }

  async #insert({ columns, state }: Plan, destination: Destination, rows: RowStream): Promise<Counts> {
    const session = await this.session.get();
    const { emptyStrings, batchsize } = this.options;
    const encoder = new RowEncoder(session.driver, columns, { emptyStrings, unicode: state.unicode });
    const taken = await session.timed(() => insertRows(session, { ...destination, batchsize }, encoder, rows));
    const counts = rows.counts();
    if (taken !== counts.rows) throw badData(`the server took ${taken} of ${counts.rows} rows`);
    return counts;
  }
}
