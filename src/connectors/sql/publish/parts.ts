// What an engine supplies to be written to. The protocol is not among them: strategies.ts lists the steps, and
// runner.ts executes them.
import type { Effect } from '../../../job/place.js';
import type { Loaded, Outcome, Staged } from '../../../job/steps.js';
import type { Declaration } from '../../../job/types/ddl.js';
import type { Column } from '../../../job/types/logical.js';
import type { Offer, RowStream, TargetColumn } from '../../contract.js';
import type { Index } from '../../roles.js';
import type { Row } from '../../rows/copy-text.js';
import type { Trial } from '../../rows/trial.js';
import type { Design } from '../design.js';
import type { TableName } from '../dialect.js';
import type { NamedIndex } from '../indexes.js';
import type { Entries, LedgerEntry } from '../ledger.js';
import type { Link } from '../link.js';
import type { ExistingTable, Names, TableAction, TablePlan, TableState } from '../table-plan.js';
import type { PublishStep, Script, Tallies } from './step.js';

/** A partition's number, or one of the activities around them. */
export type Turn = number | 'stage' | 'publish' | 'cleanUp';

/** A source column on its way into a new table, with its entry in `createTableColumnTypes` if it has one. */
export interface NewColumn {
  readonly column: Column;
  readonly declaration?: Declaration;
}

/** A foreign key that refers to the target. */
export interface Referrer {
  /** The table that has it, as messages name it. */
  readonly table: string;
  /** That is the target itself. */
  readonly own: boolean;
  /** A delete in the target deletes or changes its rows. */
  readonly cascades: boolean;
}

/** Write options that not every engine has. */
export type Feature = 'keepDefinition' | 'deleteMissing' | 'replaceWhere' | 'copySchema';

export interface Catalog<Table extends ExistingTable> {
  /** The table that a name of one or more parts means on this connection, whether or not it exists. */
  resolve(parts: readonly string[]): Promise<TableName>;
  describe(table: TableName): Promise<Table | undefined>;
  /** In place of the dialect's `indexesQuery`. */
  indexes?(table: TableName): Promise<NamedIndex[]>;
  referrers?(table: TableName): Promise<Referrer[]>;
  /** Whether names that differ only in case mean one table. */
  ignoresCase?(): Promise<boolean>;
}

/** The engine's say in a plan. It changes nothing. */
export interface Reviewer<Table extends ExistingTable, State extends TableState> {
  readonly features?: readonly Feature[];
  /** Picks the types of a new table, one for each column and in their order. */
  newColumns(columns: readonly NewColumn[]): Promise<TargetColumn[]>;
  /**
   * For `copySchema`, in place of `newColumns`. It leaves out a column that the new table will compute, and tells
   * `design` of each part that it cannot carry. `keys` are the primary key and the plain indexes that it will build.
   */
  design?(
    design: Design,
    columns: readonly NewColumn[],
  ): Promise<{ readonly columns: TargetColumn[]; readonly built: State['built']; readonly keys: readonly Index[] }>;
  /** Refuses what this engine or account cannot do, warns, and adds the engine's own state. */
  review(plan: TablePlan, table: Table | undefined, offer: Offer): Promise<TablePlan<State>>;
  /** Stands around all planning, to change what is offered or to explain a failure. */
  around?(
    offer: Offer,
    plan: (offer: Offer) => Promise<TablePlan<State>>,
    names: () => Promise<Names>,
  ): Promise<TablePlan<State>>;
  /** Whether a bulk load into this table does all that an INSERT would, and keeps nobody waiting for the source. */
  takesOneTransaction?(table: Table, name: TableName): Promise<boolean>;
  /** At publish, under the target's lock: refuses what the target has become, and may bring the state up to date. */
  confirm?(plan: TablePlan<State>, action: TableAction, table: Table | undefined): Promise<State | undefined>;
}

/** The engine's SQL. No method does I/O, though a step's `run` and `done` may. */
export interface Statements<State extends TableState> {
  /** Staging becomes the new table, and so gets its indexes. Otherwise `rename` builds them. */
  readonly renamesStaging: boolean;
  /** `rename` fills the new table with an upsert's winning rows, so it need not be created empty first. */
  readonly renamesWinners?: boolean;
  /** `insert` merges and counts by statements of its own, and is given no `rows`. */
  readonly mergesItself?: boolean;
  /** One sentence for `rowferry plan`, where the strategy's own would mislead. */
  method?(plan: TablePlan<State>): string | undefined;
  /** Creates staging: the new table itself when the action creates one, and with Swap the twin. */
  staging(plan: TablePlan<State>): string[];
  /** The staged rows, for a FROM clause that gives them an alias. Default: the staging table. */
  staged?(plan: TablePlan<State>): string;
  /** Creates, replaces or empties the target itself, as the plan's action says. Safe to repeat. */
  direct(plan: TablePlan<State>): PublishStep[];
  /** Builds the plan's indexes on a table, but for those that it has. Default: the dialect's `createIndex`. */
  indexes?(plan: TablePlan<State>, table: TableName, built: readonly NamedIndex[]): string[];
  /** Amends the shared steps that create the target empty, or add its columns. */
  shape?(plan: TablePlan<State>, create: PublishStep[], add: PublishStep[]): PublishStep[];
  /** Completes the staging of a new table, beside the plan's indexes. It may run well ahead of publish. */
  complete?(plan: TablePlan<State>): PublishStep[];
  /**
   * Gives a new table its foreign keys. `interim` has the name under which a table's rows are there already, and nothing
   * for one that gets them only at publish. The steps of stage `close` follow the rows, and the others precede the lock.
   */
  link?(plan: TablePlan<State>, interim: (table: TableName) => TableName | undefined): PublishStep[];
  /** Comes before `preactions`. */
  opening?(plan: TablePlan<State>, action: TableAction): PublishStep[];
  /** Makes the staged rows a new table of the target's name. */
  rename(plan: TablePlan<State>, action: TableAction): PublishStep[];
  /** Follows a `rename` that commits. A repeat runs it again. */
  afterRename?(plan: TablePlan<State>): PublishStep[];
  /** Puts the shared steps `rows`, which change the target, among the engine's. For `truncate` it empties it first. */
  insert(plan: TablePlan<State>, action: TableAction, rows: PublishStep[]): PublishStep[];
  /** Completes the twin and puts it in the target's place. `rows` are as for `insert`. */
  swap?(plan: TablePlan<State>, rows: PublishStep[]): Partial<Script>;
  /** Follows rows that were loaded straight into the target. */
  afterLoad?(plan: TablePlan<State>): PublishStep[];
  /** Indexes a table of the run by the upsert's key, where the engine could not otherwise join on it in good time. */
  keyIndex?(plan: TablePlan<State>, table: TableName): PublishStep[];
}

/** Keeps rows until they are published. Every method may be repeated, and may overlap a frozen attempt. */
export interface Loader<State extends TableState> {
  /** The phase `prepare` of a new table or a twin can run in an activity of its own; or only that of a new table. */
  readonly preparesAhead?: boolean | 'Rename';
  /** Each partition has a row in the ledger. Otherwise the workflow carries its receipt. */
  readonly recordsPartitions: boolean;
  /** Creates staging and records `open`, unless the run is closed. */
  stage(plan: TablePlan<State>): Promise<void>;
  /** Stages one partition. Of all attempts, the rows of exactly one count. */
  load(plan: TablePlan<State>, partition: number, rows: RowStream): Promise<Loaded>;
  /** Comes before the transaction of `loadTarget`, where that would keep other writers waiting for the source. */
  readAhead?(plan: TablePlan<State>, rows: RowStream): Promise<void>;
  /** Bulk-loads the target itself, in the open transaction, and returns how many rows it took. */
  loadTarget?(plan: TablePlan<State>, rows: RowStream): Promise<number>;
  /** In place of a transaction around `loadTarget`, for `BEST_EFFORT`. */
  loadDirectly?(plan: TablePlan<State>, partition: number, rows: RowStream): Promise<number>;
  /** Makes the staging of `keys`, a plan of the key's columns alone, hold exactly these rows. */
  loadKeys?(keys: TablePlan<State>, rows: RowStream): Promise<void>;
  /** Tries rows against the types and checks of `model`. A plan may have none yet, and only asks for the rights. */
  trial?(plan: TablePlan<State>, model: TableName | undefined): Promise<Trial>;
  /** Where the staged rows are, as places that `Connector.readBack` takes. Default: the staging table. */
  places?(plan: TablePlan<State>, staged: Staged): Promise<string[]>;
  /** Comes before publish's transaction. */
  gather?(plan: TablePlan<State>, staged: Staged): Promise<void>;
  /** Throws `StagingLost` unless staging holds what the ledger and the workflow say. */
  check(plan: TablePlan<State>, entries: Entries, staged: Staged): Promise<void>;
  /** Runs a statement that changes the target, and returns how many rows the target took by it. */
  changed?(sql: string, plan: TablePlan<State>): Promise<number>;
  /** Drops the run's tables, if they exist. The ledger says `closed` by now. */
  drop(plan: TablePlan<State>, outcome: Outcome | undefined): Promise<void>;
  /** Makes what `BEST_EFFORT` needs outside the database. */
  provide?(plan: TablePlan<State>): Promise<void>;
  /** Removes what the run has outside the database, also after `BEST_EFFORT`. */
  discard?(plan: TablePlan<State>): Promise<void>;
}

/** Sends a statement. `option` is that of a job's own statement. */
export type Send = (sql: string, option?: string) => Promise<Row[]>;

/** Keeps attempts and jobs apart, and tells what has happened. */
export interface Locks<State extends TableState> {
  /** An SQL expression for the moment `LEDGER_RETENTION_DAYS` ago. Without it, the ledger prunes itself. */
  readonly pruneBefore?: string;
  /** Creates the ledger if it is missing. Other runs may be doing the same. */
  ensureLedger(ledger: TableName): Promise<void>;
  /**
   * Ends the sessions of this run's earlier turns and of earlier attempts at this one, and starts a transaction. All
   * turns but partitions also exclude each other, and bound their lock waits. An engine that can end no session leaves
   * this out, and has the methods further down.
   */
  begin?(turn: Turn, plan?: TablePlan<State>): Promise<void>;
  /** In place of `COMMIT`. */
  commit?(turn: Turn): Promise<void>;
  /** Runs work between `begin` and `commit` by means of its own. */
  enclose?<Result>(turn: Turn, work: () => Promise<Result>): Promise<Result>;
  /** Keeps others from creating, dropping or altering the target until the transaction ends. */
  lockTarget?(plan: TablePlan<State>): Promise<void>;
  /** In place of `lockTarget` for each of several tables, which come in the order to lock them in. */
  lockTargets?(plans: readonly TablePlan<State>[]): Promise<void>;
  /** The outcome of a publish that took effect, where a step that commits may have left no ledger row. */
  published?(plan: TablePlan<State>, entries: Entries, turn: Turn): Promise<Outcome | undefined>;
  /** At clean-up: makes it impossible for any attempt to publish from now on. */
  shutOut?(plan: TablePlan<State>): Promise<void>;
  /** Commits all that `work` sends, or none of it, without holding a lock between two calls. */
  together?(plan: TablePlan<State>, work: (send: Send) => Promise<void>): Promise<void>;
  /** Whether a ledger row was refused because another attempt has written it. */
  isRecorded?(error: unknown): boolean;
  /** The cause behind the failure of a publish that no other attempt has completed. */
  explain?(plan: TablePlan<State>, error: unknown): Promise<unknown>;
  /** The ledger's `dropped`, where the engine keeps it in a form of its own. */
  dropped?(plan: TablePlan<State>, entries: Entries): LedgerEntry | undefined;
}

/** One of several tables that publish at once. */
export interface Joined<State extends TableState> {
  readonly plan: TablePlan<State>;
  readonly action: TableAction;
  /** What its steps have counted. A step that stands for several adds to it. */
  readonly tallies: Tallies;
  /** Tables with the same number refer to each other, so no order of them satisfies their foreign keys. */
  readonly cycle?: number;
}

export interface JoinedStep<State extends TableState> {
  readonly of: Joined<State>;
  readonly step: PublishStep;
  /** It stands for the steps of several tables, so its errors are about no single one. */
  readonly shared?: boolean;
}

/** The engine's say when tables publish at once. Without it, each publishes by itself. */
export interface Joining<State extends TableState> {
  /** Why tables with these effects cannot be published at once, if they cannot. */
  refusal?(effects: readonly Effect[]): Promise<string | undefined>;
  /** Amends the `publish` steps of all tables, which come in the order of their stages. */
  join(steps: readonly JoinedStep<State>[]): JoinedStep<State>[];
}

export interface Parts<Table extends ExistingTable = ExistingTable, State extends TableState = TableState> {
  readonly link: Link;
  readonly catalog: Catalog<Table>;
  readonly reviewer: Reviewer<Table, State>;
  readonly statements: Statements<State>;
  readonly loader: Loader<State>;
  readonly locks: Locks<State>;
  readonly joining?: Joining<State>;
}

export type PlanningParts<Table extends ExistingTable, State extends TableState> = Pick<
  Parts<Table, State>,
  'link' | 'catalog' | 'reviewer'
>;
