import { randomBytes } from 'node:crypto';
import { badData, TransferError } from '../../job/errors.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import type { Loaded, Outcome, Staged } from '../../job/steps.js';
import type { Context, Explanation, Offer, RowStream } from '../contract.js';
import type { TableName } from '../sql/dialect.js';
import { LEDGER_RETENTION_DAYS, Ledger, outcomeOf, runClosed, stagingLost } from '../sql/ledger.js';
import { type NewColumn, SqlSink } from '../sql/sink.js';
import { actionAtPublish, createsTable, type TablePlan, type TableState } from '../sql/table-plan.js';
import { refuseBadKeys, winningRows } from '../sql/upsert.js';
import { type ClickHouseTable, describeTable, resolveName } from './catalog.js';
import { dialect } from './dialect.js';
import { checkedRows, insertStatement } from './load.js';
import type { ConnectionOptions } from './options.js';
import { type CommentedColumn, newColumn, reviewWrite, tableOptions } from './review.js';
import { ClickHouseSession, settingsOf } from './session.js';
import { NATIVE_FORMAT } from './source.js';
import { LAST, Staging } from './staging.js';
import type { Address } from './url.js';

interface State extends TableState {
  /** What follows a new table's columns. */
  readonly tableOptions: string;
  /** The engine replaces or sums rows as it merges, so they cannot be counted. */
  readonly merges: boolean;
}

type Plan = TablePlan<State>;
type Options = SqlWriteOptions & ConnectionOptions;

const LEDGER = `${Ledger.definition({ key: 'String', count: 'UInt64', detail: 'Nullable(String)', createdAt: 'DateTime DEFAULT now()' })}
  ENGINE = MergeTree TTL created_at + INTERVAL ${LEDGER_RETENTION_DAYS} DAY`;

/**
 * Each attempt at a partition fills a table of its own. Publish gathers the parts of those that won in the staging
 * table, records in the ledger that this table is complete, and then renames, exchanges or empties it into the target.
 */
export class ClickHouseSink extends SqlSink<ClickHouseSession, ClickHouseTable, State, Options> {
  constructor(
    options: Options,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
    settingsOf(options);
  }

  protected connect(): Promise<ClickHouseSession> {
    return ClickHouseSession.open(this.options, this.address, this.context);
  }

  protected async resolve(parts: readonly string[]): Promise<TableName> {
    return resolveName(await this.session.get(), parts);
  }

  protected async describeTable(table: TableName): Promise<ClickHouseTable | undefined> {
    return describeTable(await this.session.get(), table);
  }

  protected async newColumns(columns: readonly NewColumn[]): Promise<CommentedColumn[]> {
    const made: CommentedColumn[] = [];
    for (const column of columns) made.push(await newColumn(await this.session.get(), column, this.context.warn));
    return made;
  }

  protected async review(plan: TablePlan, table: ClickHouseTable | undefined, offer: Offer): Promise<Plan> {
    const key = plan.state.upsert?.keys ?? (await offer.indexes?.())?.find(({ primary }) => primary)?.columns ?? [];
    const options = tableOptions(plan, key, this.options);
    const engine =
      table && !createsTable(plan.state.action) ? table.engine : (/^ENGINE\s*=?\s*(\w+)/i.exec(options)?.[1] ?? '');
    await reviewWrite(await this.session.get(), plan, table, engine, this.context.warn);
    this.warnOfLooseActions();
    if (this.options.copyIndexes)
      this.context.warn("option copyIndexes has no effect: a new table is sorted by the source's key");
    const native = offer.formats.includes(NATIVE_FORMAT) && plan.columns.every(({ keepNative }) => keepNative);
    const merges = !/^(Replicated|Shared)?MergeTree$/.test(engine);
    return {
      ...plan,
      format: native ? NATIVE_FORMAT : undefined,
      state: { ...plan.state, tableOptions: options, merges },
    };
  }

  explain(plan: Plan): Explanation {
    const { action, upsert } = plan.state;
    const [staging, target] = [dialect.table(plan.state.staging), dialect.table(plan.state.target)];
    const pre = this.preactions.statements(plan.state.target, this.direct || action !== 'create');
    const post = this.postactions.statements(plan.state.target);
    if (this.direct)
      return {
        ddl: [...this.#directStatements(plan), ...pre],
        method: 'Insert each partition straight into the target.',
        publish: post,
      };
    const move =
      action === 'append' && !upsert
        ? `ALTER TABLE ${staging} MOVE PARTITION … TO TABLE ${target}`
        : `EXCHANGE TABLES ${staging} AND ${target}`;
    const publish = [
      ...this.addColumnStatements(plan),
      ...pre,
      action === 'create' ? `RENAME TABLE ${staging} TO ${target}` : move,
      ...post,
    ];
    return {
      ddl: this.#stagingStatements(plan),
      method: 'Load a table for each partition, gather their parts, then publish the whole.',
      publish,
    };
  }

  async stage(plan: Plan): Promise<void> {
    if (this.direct) return this.run(this.#directStatements(plan)).then(() => this.act(this.preactions, plan));
    const ledger = await this.#ledger(plan, true);
    const entries = await ledger.entries('open', 'closed');
    if (entries.has('closed')) throw runClosed();
    if (entries.has('open')) return;
    await this.run(this.#stagingStatements(plan));
    await this.#staging(plan).confirm(plan.state.staging);
    await ledger.open(plan.state.target, plan.state.staging);
    // Clean-up may have come and gone while this attempt stood still.
    if ((await ledger.entries('closed')).size > 0) await this.#staging(plan).drop(plan.state.staging.name);
  }

  async load(plan: Plan, partition: number, rows: RowStream): Promise<Loaded> {
    const [staging, receipt] = [this.#staging(plan), `${partition}_${randomBytes(4).toString('hex')}`];
    const table = this.direct ? plan.state.target : staging.named(receipt);
    if (!this.direct) await this.query(`CREATE TABLE ${dialect.table(table)} AS ${dialect.table(plan.state.staging)}`);
    await (await this.session.get()).query(
      insertStatement(dialect.table(table), plan.columns),
      checkedRows(rows, plan.columns),
    );
    if (this.direct) return rows.counts();
    const taken = plan.state.merges ? rows.counts().rows : await staging.count(table);
    if (taken !== rows.counts().rows)
      throw badData(`the table kept ${taken} of ${rows.counts().rows} rows; a TTL may have dropped some`);
    return { ...rows.counts(), receipt };
  }

  override async stagedAt(plan: Plan, { receipts }: Staged): Promise<string[]> {
    return Object.values(receipts).map((receipt) => dialect.table(this.#staging(plan).named(String(receipt))));
  }

  async publish(plan: Plan, staged: Staged): Promise<Outcome> {
    if (this.direct) return this.act(this.postactions, plan).then(() => 'written');
    const [ledger, staging] = [await this.#ledger(plan), this.#staging(plan)];
    const entries = await ledger.entries();
    const recorded = outcomeOf(entries);
    if (recorded) return recorded;
    if (entries.has('closed')) throw runClosed();
    const held = await staging.take(this.context.attempt);
    let outcome = await this.#finishBegun(plan, held);
    if (!outcome) {
      if (!held) throw stagingLost(0, staged.rows, 'rows');
      if (!(await ledger.entries('ready')).has('ready')) await this.#gather(plan, staged, held);
      outcome = await this.#swap(plan, held);
    }
    if (outcome === 'written') await this.actAfterwards(plan);
    await ledger.record('publish', staged, outcome);
    return outcome;
  }

  async cleanUp(plan: Plan): Promise<Outcome | undefined> {
    if (this.direct) return undefined;
    const [ledger, staging] = [await this.#ledger(plan, true), this.#staging(plan)];
    const entries = await ledger.entries();
    let outcome = outcomeOf(entries);
    if (!entries.has('closed')) {
      const held = await staging.take(LAST);
      outcome ??= await this.#finishBegun(plan, held);
      if (outcome && !entries.has('publish')) await ledger.record('publish', undefined, outcome);
      await ledger.record('closed');
    }
    await staging.drop(plan.state.staging.name);
    for (const name of await staging.tables()) await staging.drop(name);
    return outcome;
  }

  /** Tells from the held table whether an earlier attempt has published, and completes an append that it began. */
  async #finishBegun(plan: Plan, held: TableName | undefined): Promise<Outcome | undefined> {
    const staging = this.#staging(plan);
    const entries = await (await this.#ledger(plan)).entries();
    const ready = entries.get('ready');
    if (!ready) return undefined;
    if (!held) return 'written';
    const gathered: { uuid: string; partitions: number } = JSON.parse(ready.detail ?? '');
    const uuid = await staging.uuid(held);
    if (!uuid) throw new TransferError('Contention', 'a later attempt has taken over');
    if (uuid !== gathered.uuid && !entries.has(`ready:${uuid?.slice(0, 23)}`)) return 'written';
    if (plan.state.upsert || (await staging.partitions(held)).length >= gathered.partitions) return undefined;
    await staging.move(held, plan.state.target);
    return 'written';
  }

  async #gather(plan: Plan, staged: Staged, held: TableName): Promise<void> {
    const staging = this.#staging(plan);
    const present = await staging.tables();
    const parts = Object.values(staged.receipts).map((receipt) => staging.named(String(receipt)));
    for (const part of parts.filter(({ name }) => present.includes(name))) await staging.move(part, held);
    const rows = await staging.count(held);
    const whole = plan.state.merges ? parts.every(({ name }) => present.includes(name)) : rows === staged.rows;
    if (!whole) throw stagingLost(rows, staged.rows, 'rows');
    const { upsert } = plan.state;
    if (upsert)
      await refuseBadKeys((sql) => this.query(sql), dialect, upsert, winningRows(plan, dialect, dialect.table(held)));
    const gathered = { uuid: await staging.uuid(held), partitions: (await staging.partitions(held)).length };
    await (await this.#ledger(plan)).record('ready', staged, JSON.stringify(gathered));
  }

  async #swap(plan: Plan, held: TableName): Promise<Outcome> {
    const { target, upsert } = plan.state;
    const table = await this.describeTable(target);
    if (table) await this.run(this.addColumnStatements(plan, table));
    const action = actionAtPublish(
      plan,
      this.options,
      table && plan.state.added ? await this.describeTable(target) : table,
    );
    if (!action) return 'skipped';
    await this.act(this.preactions, plan, table !== undefined);
    if (upsert) await this.#mergeInto(plan, held, table);
    if (action === 'append' && !upsert) await this.#staging(plan).move(held, target);
    else if (action !== 'create')
      await this.query(`EXCHANGE TABLES ${dialect.table(held)} AND ${dialect.table(target)}`);
    else {
      await this.query(`RENAME TABLE ${dialect.table(held)} TO ${dialect.table(target)}`).catch((error) => {
        // Another job has created the table since it was looked for. The next attempt does what the mode says.
        throw error instanceof TransferError && error.type === 'TargetExists'
          ? new TransferError('Contention', error.message)
          : error;
      });
    }
    return 'written';
  }

  /** Replaces the held table with one that has its winning rows, and the target's rows of other keys. */
  async #mergeInto(plan: Plan, held: TableName, table: ClickHouseTable | undefined): Promise<void> {
    const staging = this.#staging(plan);
    const merged = staging.named(`merged_${randomBytes(4).toString('hex')}`);
    const [into, from, target] = [dialect.table(merged), dialect.table(held), dialect.table(plan.state.target)];
    const keys = plan.state.upsert?.keys.map((key) => dialect.quote(key)) ?? [];
    const written = plan.columns.map(({ name }) => dialect.quote(name));
    const others = (table?.columns ?? [])
      .filter(({ generated }) => !generated)
      .map(({ name }) => dialect.quote(name))
      .filter((name) => !written.includes(name));
    const [rows, all] = [winningRows(plan, dialect, from), [...written, ...others].join(', ')];
    const inTarget = table ? `(${keys}) IN (SELECT ${keys} FROM ${target})` : '0';
    const updated = `SELECT ${[...written.map((name) => `s.${name}`), ...others.map((name) => `t.${name}`)].join(', ')} FROM ${target} t JOIN ${rows} s ON ${keys.map((key) => `t.${key} = s.${key}`).join(' AND ')}`;
    const kept = `SELECT ${all} FROM ${target} WHERE NOT ifNull((${keys}) IN (SELECT ${keys} FROM ${from}), 0)`;
    await this.run([
      `CREATE TABLE ${into} AS ${from}`,
      `INSERT INTO ${into} (${written}) SELECT ${written} FROM ${rows} s WHERE NOT ${inTarget}`,
      ...(table ? [`INSERT INTO ${into} (${all}) ${updated}`, `INSERT INTO ${into} (${all}) ${kept}`] : []),
    ]);
    await staging.confirm(merged);
    await (await this.#ledger(plan)).record(`ready:${(await staging.uuid(merged))?.slice(0, 23)}`);
    await this.query(`EXCHANGE TABLES ${into} AND ${from}`);
  }

  #staging({ state }: Plan): Staging {
    return new Staging((sql) => this.query(sql), state.staging);
  }

  async #ledger({ state }: Plan, create = false): Promise<Ledger> {
    if (create) await this.query(`CREATE TABLE IF NOT EXISTS ${dialect.table(state.ledger)} ${LEDGER}`);
    return new Ledger((sql) => this.query(sql), dialect, state.ledger, this.context.run);
  }

  #definition({ columns, state }: Plan): string {
    const described = (columns as readonly CommentedColumn[]).map(
      ({ name, typeName, comment }) =>
        `${dialect.quote(name)} ${typeName}${comment ? ` COMMENT ${dialect.string(comment)}` : ''}`,
    );
    return `(${described.join(', ')}) ${state.tableOptions}`;
  }

  #stagingStatements(plan: Plan): string[] {
    const { action, staging, target } = plan.state;
    const shape = createsTable(action) ? this.#definition(plan) : `AS ${dialect.table(target)}`;
    const added = this.addColumnStatements({ ...plan, state: { ...plan.state, target: staging } });
    return [`CREATE TABLE IF NOT EXISTS ${dialect.table(staging)} ${shape}`, ...added];
  }

  #directStatements(plan: Plan): string[] {
    const [{ action }, table] = [plan.state, dialect.table(plan.state.target)];
    if (!createsTable(action)) return action === 'truncate' ? [`TRUNCATE TABLE ${table}`] : [];
    return [
      `CREATE ${action === 'recreate' ? 'OR REPLACE TABLE' : 'TABLE IF NOT EXISTS'} ${table} ${this.#definition(plan)}`,
    ];
  }
}
