import { badData, messageOf, TransferError } from '../../job/errors.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import type { Counts, Loaded, Outcome, Staged } from '../../job/steps.js';
import type { Explanation, RowStream } from '../contract.js';
import type { TableName } from './dialect.js';
import { checkPartitions, Ledger, type LedgerEntry, outcomeOf, runClosed, stagingLost } from './ledger.js';
import type { SqlSession } from './session.js';
import { SqlSink } from './sink.js';
import {
  actionAtPublish,
  type ExistingTable,
  type TableAction,
  type TablePlan,
  type TableState,
} from './table-plan.js';

/** A partition's number, or one of the steps around them. */
export type Step = number | 'stage' | 'publish' | 'cleanUp';

const METHODS: Record<TableAction, string> = {
  create: 'Load a staging table, then rename it into place.',
  recreate: 'Load a staging table, then swap it with the old table.',
  truncate: 'Load a staging table, then empty the target and insert the rows, in one transaction.',
  append: 'Load a staging table, then insert its rows in one transaction.',
};

const countsOf = ({ rows, rejected, bytes }: LedgerEntry): Counts => ({ rows, rejected, bytes });

/**
 * The exactly-once protocol for engines with transactions: a step's work and its ledger row commit together.
 * Where DDL commits by itself, the statements must be safe to repeat, and `swap` and `published` must be able to
 * tell from the catalog whether a rename took place.
 */
export abstract class LedgerSink<
  Session extends SqlSession,
  Table extends ExistingTable = ExistingTable,
  State extends TableState = TableState,
  Options extends SqlWriteOptions = SqlWriteOptions,
> extends SqlSink<Session, Table, State, Options> {
  /** An SQL expression for the moment `LEDGER_RETENTION_DAYS` ago. */
  protected abstract readonly pruneBefore: string;

  /**
   * Ends the sessions of this run's earlier steps and of earlier attempts at this one, and starts a transaction.
   * All steps but partitions also take a lock that lets only one of them run at a time, and bound their lock waits.
   */
  protected abstract begin(step: Step): Promise<void>;

  /** Creates the ledger if it is missing. Other runs may be doing the same. */
  protected abstract ensureLedger(ledger: TableName): Promise<void>;

  /** Creates the staging table: the new table itself when the action creates one. */
  protected abstract stagingStatements(plan: TablePlan<State>): string[];

  /** For `BEST_EFFORT`: creates, replaces or empties the target. Safe to repeat. */
  protected abstract directStatements(plan: TablePlan<State>): string[];

  /** Bulk-loads the rows in the open transaction, and returns how many the server took. */
  protected abstract copyInto(table: TableName, plan: TablePlan<State>, rows: RowStream): Promise<number>;

  /** Keeps others from creating, dropping or altering the target until the transaction ends. */
  protected abstract lockTarget(plan: TablePlan<State>): Promise<void>;

  protected abstract publishStatements(plan: TablePlan<State>, action: TableAction): string[];

  /** Moves staging into the locked target. */
  protected swap(plan: TablePlan<State>, action: TableAction, _table: Table | undefined): Promise<void> {
    return this.run(this.publishStatements(plan, action));
  }

  /** The outcome of a publish that took effect. */
  protected async published(
    _plan: TablePlan<State>,
    entries: ReadonlyMap<string, LedgerEntry>,
  ): Promise<Outcome | undefined> {
    return outcomeOf(entries);
  }

  /** Drops this run's tables, if they exist. */
  protected dropStaging(plan: TablePlan<State>): Promise<void> {
    return this.run([`DROP TABLE IF EXISTS ${this.dialect.table(plan.state.staging)}`]);
  }

  protected async commit(): Promise<void> {
    await this.query('COMMIT');
  }

  protected async countRows(table: TableName): Promise<number> {
    return Number((await this.query(`SELECT COUNT(*) FROM ${this.dialect.table(table)}`))[0]?.[0]);
  }

  explain(plan: TablePlan<State>): Explanation {
    if (this.direct) {
      const method = 'Load each partition straight into the target, in its own transaction.';
      return { ddl: this.directStatements(plan), method, publish: [] };
    }
    const { action } = plan.state;
    return {
      ddl: this.stagingStatements(plan),
      method: METHODS[action],
      publish: this.publishStatements(plan, action),
    };
  }

  async stage(plan: TablePlan<State>): Promise<void> {
    if (this.direct) return this.transaction('stage', () => this.run(this.directStatements(plan)));
    await this.ensureLedger(plan.state.ledger);
    await this.transaction('stage', async () => {
      const ledger = this.ledger(plan);
      const entries = await ledger.entries('open', 'closed');
      if (entries.has('closed')) throw runClosed();
      if (entries.has('open')) return;
      await this.run(this.stagingStatements(plan));
      await ledger.open(plan.state.target, plan.state.staging);
    });
  }

  async load(plan: TablePlan<State>, partition: number, rows: RowStream): Promise<Loaded> {
    if (this.direct) {
      await this.transaction(partition, () => this.copyInto(plan.state.target, plan, rows));
      return rows.counts();
    }
    const ledger = this.ledger(plan);
    const step = `partition:${partition}` as const;
    const entries = await ledger.entries('open', step, 'closed');
    if (entries.has('closed')) throw runClosed();
    if (!entries.has('open')) throw new TransferError('StagingLost', 'the ledger no longer knows this run');
    const earlier = entries.get(step);
    if (earlier) return countsOf(earlier);
    let recording = false;
    try {
      return await this.transaction(partition, async () => {
        const taken = await this.copyInto(plan.state.staging, plan, rows);
        const counts = rows.counts();
        if (taken !== counts.rows) throw badData(`the server took ${taken} of ${counts.rows} rows`);
        recording = true;
        await ledger.record(step, counts);
        return counts;
      });
    } catch (error) {
      // Another attempt may have won the ledger row, or this one's commit may have gone through unanswered.
      const winner = recording && (await ledger.entries(step)).get(step);
      if (winner) return countsOf(winner);
      throw error;
    }
  }

  async publish(plan: TablePlan<State>, staged: Staged): Promise<Outcome> {
    if (this.direct) return 'written';
    return this.transaction('publish', async () => {
      const ledger = this.ledger(plan);
      const entries = await ledger.entries();
      const earlier = await this.published(plan, entries);
      if (earlier) return earlier;
      if (entries.has('closed')) throw runClosed();
      checkPartitions(entries, staged);
      const held = await this.countRows(plan.state.staging);
      if (held !== staged.rows) throw stagingLost(held, staged.rows, 'rows');
      await this.lockTarget(plan);
      const table = await this.describeTable(plan.state.target);
      const action = actionAtPublish(plan, this.options, table);
      if (action) await this.swap(plan, action, table);
      const outcome = action ? 'written' : 'skipped';
      await ledger.record('publish', staged, outcome);
      return outcome;
    });
  }

  async cleanUp(plan: TablePlan<State>): Promise<Outcome | undefined> {
    if (this.direct) return this.transaction('cleanUp', async () => undefined);
    await this.ensureLedger(plan.state.ledger);
    const ledger = this.ledger(plan);
    const outcome = await this.transaction('cleanUp', async () => {
      const entries = await ledger.entries('open', 'publish', 'closed');
      const earlier = await this.published(plan, entries);
      if (earlier && !entries.has('publish')) await ledger.record('publish', undefined, earlier);
      await this.dropStaging(plan);
      if (!entries.has('closed')) await ledger.close();
      return earlier;
    });
    await ledger.prune(this.pruneBefore).catch((error) => {
      this.context.warn(`old ledger rows were not pruned: ${messageOf(error)}`);
    });
    return outcome;
  }

  protected ledger(plan: TablePlan<State>): Ledger {
    return new Ledger((sql) => this.query(sql), this.dialect, plan.state.ledger, this.context.run);
  }

  /** On failure the session is closed, which rolls back even in the middle of a bulk load. */
  protected async transaction<Result>(step: Step, work: () => Promise<Result>): Promise<Result> {
    try {
      await this.begin(step);
      const result = await work();
      this.context.signal.throwIfAborted();
      await this.commit();
      return result;
    } catch (error) {
      await this.session.close();
      throw error;
    }
  }
}
