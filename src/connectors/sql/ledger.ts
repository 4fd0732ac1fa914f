// The ledger is stored data: docs/architecture.md describes its format.

import { messageOf, TransferError } from '../../job/errors.js';
import { addCounts, type Counts, NO_COUNTS, type Outcome, type Run, type Staged } from '../../job/steps.js';
import type { Context } from '../contract.js';
import type { SqlDialect, TableName } from './dialect.js';
import type { SqlSession } from './session.js';

export const LEDGER_FORMAT = 1;
/** How long the rows of a closed run are kept. */
export const LEDGER_RETENTION_DAYS = 30;

/**
 * `open` when staging exists, one per partition, `prepared` if indexes were built ahead, `publish`, and `closed` once staging is gone. `dropped` commits with
 * a publish of which the target did not take every row, and `changes` with one that merged or replaced a slice.
 */
export type LedgerStep =
  | 'open'
  | `partition:${number}`
  | 'prepared'
  | 'publish'
  | 'dropped'
  | 'changes'
  | 'closed'
  | `bookmark:${string}`
  | `ready${string}`;

export interface LedgerEntry extends Counts {
  readonly detail: string | null;
}

export type Entries = ReadonlyMap<string, LedgerEntry>;

export function runClosed(): TransferError {
  return new TransferError('RunClosed', 'this run has already been cleaned up');
}

export function stagingLost(found: number, expected: number, what: string): TransferError {
  return new TransferError('StagingLost', `staging holds ${found} of the ${expected} ${what} that were copied`);
}

/** One run's rows in the ledger table. */
export class Ledger {
  readonly #table: string;
  readonly #ofRun: string;

  constructor(
    private readonly query: SqlSession['query'],
    private readonly dialect: SqlDialect,
    table: TableName,
    private readonly run: Run,
    private readonly write: (sql: string) => Promise<unknown> = query,
  ) {
    this.#table = dialect.table(table);
    this.#ofRun = `run_id = ${dialect.string(run.id)}`;
  }

  get name(): string {
    return this.#table;
  }

  /** The column list for CREATE TABLE, in an engine's own types. */
  static definition(types: { key: string; count: string; detail: string; createdAt: string }): string {
    const counts = ['format_version', 'row_count', 'rejected_count', 'byte_count'];
    return (
      `(run_id ${types.key} NOT NULL, step ${types.key} NOT NULL, ` +
      `${counts.map((name) => `${name} ${types.count} NOT NULL`).join(', ')}, ` +
      `detail ${types.detail}, created_at ${types.createdAt}, PRIMARY KEY (run_id, step))`
    );
  }

  /** The entries of the given steps, or of all. */
  async entries(...steps: LedgerStep[]): Promise<Map<string, LedgerEntry>> {
    const only = steps.length > 0 ? ` AND step IN (${steps.map((step) => this.dialect.string(step)).join(', ')})` : '';
    const columns = 'step, format_version, row_count, rejected_count, byte_count, detail';
    const found = await this.query(`SELECT ${columns} FROM ${this.#table} WHERE ${this.#ofRun}${only}`);
    return new Map(
      found.map(([step, format, rows, rejected, bytes, detail = null]) => {
        if (Number(format) > LEDGER_FORMAT) {
          throw new TransferError('Unexpected', `a newer rowferry wrote this run's ledger (format ${format})`);
        }
        return [String(step), { rows: Number(rows), rejected: Number(rejected), bytes: Number(bytes), detail }];
      }),
    );
  }

  /** A partition's entry, if an attempt has won it. Throws unless the run still takes partitions. */
  async loaded(step: `partition:${number}`): Promise<LedgerEntry | undefined> {
    const entries = await this.entries('open', step, 'closed');
    if (entries.has('closed')) throw runClosed();
    if (!entries.has('open')) throw new TransferError('StagingLost', 'the ledger no longer knows this run');
    return entries.get(step);
  }

  /** Fails on the primary key if the step is already recorded. */
  async record(step: LedgerStep, counts: Counts = NO_COUNTS, detail?: string): Promise<void> {
    const text = (value: string | undefined) => (value === undefined ? 'NULL' : this.dialect.string(value));
    const values = [text(this.run.id), text(step), LEDGER_FORMAT, counts.rows, counts.rejected, counts.bytes];
    await this.write(
      `INSERT INTO ${this.#table} (run_id, step, format_version, row_count, rejected_count, byte_count, detail) ` +
        `VALUES (${values.join(', ')}, ${text(detail)})`,
    );
  }

  /** Records that staging exists, and whose it is. */
  open(target: TableName, staging: TableName): Promise<void> {
    return this.record('open', NO_COUNTS, JSON.stringify({ workflowId: this.run.workflowId, target, staging }));
  }

  async forget(step: LedgerStep): Promise<void> {
    await this.query(`DELETE FROM ${this.#table} WHERE ${this.#ofRun} AND step = ${this.dialect.string(step)}`);
  }

  /** Records that the run has ended, and forgets its partitions. */
  async close(): Promise<void> {
    await this.write(`DELETE FROM ${this.#table} WHERE ${this.#ofRun} AND step LIKE 'partition:%'`);
    await this.record('closed');
  }

  /** Deletes the runs that were closed before `cutoff`, an SQL expression. */
  async prune(cutoff: string): Promise<void> {
    const old = `SELECT run_id FROM ${this.#table} WHERE step = 'closed' AND created_at < ${cutoff}`;
    const runs = (await this.query(this.dialect.select({ list: 'run_id', from: `(${old}) old_runs`, limit: 500 })))
      .map(([id]) => this.dialect.string(String(id)))
      .join(', ');
    if (runs) await this.query(`DELETE FROM ${this.#table} WHERE run_id IN (${runs})`);
  }
}

/** A job has done its work by now, so a failure here is only a warning. */
export async function pruneLedger(
  ledger: Ledger,
  cutoff: string | undefined,
  { warn, shared }: Context,
): Promise<void> {
  if (!cutoff) return;
  const prune = () =>
    ledger.prune(cutoff).catch((error) => warn(`old ledger rows were not pruned: ${messageOf(error)}`));
  await (shared ? shared.once(`prune ${ledger.name}`, prune) : prune());
}

export function outcomeOf(entries: ReadonlyMap<string, LedgerEntry>): Outcome | undefined {
  const entry = entries.get('publish');
  return entry && (entry.detail === 'skipped' ? 'skipped' : 'written');
}

/** Says what a publish left out, as its `dropped` entry has it. */
export function reportDropped(entry: LedgerEntry | undefined, context: Context): void {
  if (entry) context.dropped?.(entry.rows);
  if (entry?.detail) context.warn(entry.detail);
}

export const notTaken = (taken: number, given: number): string =>
  `the table took ${taken} of ${given} rows; a trigger, rule, policy or conflict clause of its own left the others out`;

/** Throws unless the ledger has every partition that the workflow saw loaded. A failover can lose commits. */
export function checkPartitions(entries: ReadonlyMap<string, LedgerEntry>, staged: Staged): void {
  const loaded = [...entries].filter(([step]) => step.startsWith('partition:')).map(([, entry]): Counts => entry);
  if (loaded.length !== staged.partitions) throw stagingLost(loaded.length, staged.partitions, 'partitions');
  const { rows } = loaded.reduce(addCounts, NO_COUNTS);
  if (rows !== staged.rows) throw stagingLost(rows, staged.rows, 'rows');
}
