import type { Condition } from '../job/filter.js';
import type { OptionBag } from '../job/job.js';
import type { Json } from '../job/json.js';
import type { Shape } from '../job/options/bag.js';
import type { Effect, MaskKind, Place } from '../job/place.js';
import type { Counts, Findings, Loaded, Outcome, Partition, Run, Staged } from '../job/steps.js';
import type { ListedTable } from '../job/tables.js';
import type { Column, LogicalType } from '../job/types/logical.js';
import type { Bookmark, Census, Figure, Index, Snapshot, TargetsSurvey, WantedTarget } from './roles.js';
import type { Batch } from './rows/batch.js';
import type { Row } from './rows/copy-text.js';
import type { Trial } from './rows/trial.js';
import type { Extra, TableSchema, Tie } from './schema/model.js';
import type { Sieve } from './schema/sieve.js';
import type { Shared } from './shared.js';

export type { Batch };

/**
 * One engine or family of files. Every activity attempt makes its own source or sink, perhaps on another machine,
 * so whatever a later step needs must be in the plan's `state`, which is JSON and holds no secret.
 */
export interface Connector {
  readonly name: string;
  /** Other names that `driver` and `connectionType` may use for it, such as JDBC class names. */
  readonly aliases: readonly string[];
  /** Its own options, for the docs. Only a connector that takes a `url` has `connection` options. */
  readonly options: { readonly connection?: Shape; readonly read?: Shape; readonly write?: Shape };
  /** Keys, aliases too, that say where and how to connect. A job cannot set them beside a `connectionName`. */
  readonly connectionKeys?: readonly string[];
  /** Set when the driver cannot load in a worker thread. */
  readonly mainThreadOnly?: boolean;
  /** Whether these options, usually by their URL, are meant for this connector. */
  claims(options: OptionBag): boolean;
  /** Checks the options and does no I/O: a source connects, and loads its driver, on first use. */
  source?(options: OptionBag, context: Context): Source;
  /** As `source`. */
  sink?(options: OptionBag, context: Context): Sink;
  /** For `verify`: read options for the rows that these write options have published, or have staged at a place. */
  readBack?(write: OptionBag, columns: readonly Column[], place?: string): OptionBag;
  /** A value with `keepNative` as a person would read it, where that is not how it travels. */
  readable?(value: string): string;
}

/** What one activity attempt lends to a source or sink. */
export interface Context {
  readonly run: Run;
  /** Counts from 1. An earlier attempt at the same step may still be running. */
  readonly attempt: number;
  /** On abort, stop the running statement on the server and fail the pending call. */
  readonly signal: AbortSignal;
  /** Adds a line to the result's warnings. */
  warn(message: string): void;
  /** For publish and clean-up: says how many of the staged rows the target did not take. */
  dropped?(rows: number): void;
  /** For publish and clean-up: says what else the ledger holds about the rows. */
  report?(findings: Findings): void;
  /** When planning one of a job's many tables. */
  readonly place?: Place;
  /** When this attempt takes several steps, of one table or of many. */
  readonly shared?: Shared;
  /** Returns the absolute form of a path that the job names, or throws if the worker may not use it. */
  allowPath(path: string): string;
  /** Imports a driver's package, or the build that the job's `driver` option picks in its place. */
  loadDriver<Module>(packageName: string): Promise<Module>;
  /** What `loadDriver` would import, for a driver that runs in a process of its own. */
  driverSpecifier(packageName: string): string;
}

export interface Description {
  readonly columns: readonly Column[];
  /** Encodings of whole batches that this source can send in place of the common form. */
  readonly formats?: readonly string[];
  /** Identifies what is read, so that a sink can refuse to destroy it. Compared with sinks of the same engine. */
  readonly reads?: readonly string[];
  /** A row limit that the source's own options set. */
  readonly limit?: number;
  /** Columns that `SELECT *` leaves out. They are copied only if the job names them or the target has them. */
  readonly hidden?: readonly string[];
  /** Which of several servers answered. It comes back as `Selection.origin` when no other will do. */
  readonly origin?: string;
  /** Where the session found the names that it was given, which the URL need not tell. */
  readonly schema?: string;
  /** The worker adds this, when `columns` are what masks or a transform make of the source's. */
  readonly shaped?: Shaped;
}

export interface Shaped {
  /** The source's own, which a filter and a bookmark see. */
  readonly columns: readonly Column[];
  indexes(): Promise<Index[]>;
  readonly masks: ReadonlyMap<string, MaskKind>;
  /** The columns that the source makes from masked ones. */
  readonly derived: ReadonlySet<string>;
  readonly transform?: string;
}

export interface SelectedColumn extends Column {
  /** The sink is of the same engine and takes this column in that engine's own spelling. */
  readonly keepNative?: boolean;
  /** As `TargetColumn.anyBytes`. */
  readonly anyBytes?: boolean;
}

export interface Selection {
  /** Columns of the description, in the order to send them. One may occur twice. */
  readonly columns: readonly SelectedColumn[];
  /** Only given to a source that `filters`. */
  readonly filter?: Condition;
  /** The worker's filter, when it must run before masks or a transform. No connector is given it. */
  readonly before?: Condition;
  /** Set when the job masks: `read` may store no row. For `split`, the columns whose values no partition may show. */
  readonly secret?: readonly string[];
  /** No more rows than this are needed. The worker enforces it, so a source may ignore it. */
  readonly limit?: number;
  readonly format?: string;
  /** Rows that do not fit are being looked for, so a source that can should give `Batch.problems` and `Batch.origin`. */
  readonly lenient?: boolean;
  /** The token of the snapshot to read. */
  readonly snapshot?: string;
  /** The session keeps to the moment of its first read, as a `steady` snapshot asks. */
  readonly steady?: boolean;
  /** The server to read: a replica may not have the snapshot, nor yet the rows that a bookmark will pass. */
  readonly origin?: string;
}

export interface Split<State = unknown> {
  /** At least one. Every row is in exactly one. */
  readonly partitions: readonly Partition[];
  /** How many may be read at once. */
  readonly concurrency: number;
  readonly estimatedRows?: number;
  readonly state?: State;
}

/** Abilities beyond reading. A job that needs one which its source lacks is refused in the plan. */
export interface SourceRoles {
  /** The tables that the connection can see, whatever the options name. */
  tables?(): Promise<ListedTable[]>;
  /** A view, or whatever else of this name can be read but is not among `tables`. `home` is the current schema. */
  findTable?(name: string, home: string | undefined): Promise<ListedTable | undefined>;
  /** The foreign keys and the inheritance among those tables. */
  ties?(): Promise<Tie[]>;
  /** What the source has beyond its columns, if it is a table; with `all`, what all those tables have. */
  extras?(all?: boolean): Promise<Extra[]>;
  /** For `copySchema`, if it is a table. `engine` is the target's, as messages name it. Follows `describe`. */
  schema?(engine: string, sieve?: Sieve): Promise<TableSchema | undefined>;
  /** The source's indexes, if it is a table. Follows `describe`, as do the rest. */
  indexes?(): Promise<Index[]>;
  /** For bookmarks: the least and greatest value among the rows that match, or none. */
  extremes?(column: Column, filter: Condition): Promise<string[]>;
  /** For bookmarks: up to `limit` of the rows that match. */
  lookUp?(columns: readonly Column[], filter: Condition, limit: number): Promise<Row[]>;
  /**
   * Fixes the moment that all partitions will read, and those of the `others`, each a `dbtable`. A read that cannot have
   * it throws `SnapshotLost`.
   */
  snapshot?(others?: readonly string[]): Promise<Snapshot>;
  /** Given `Place.snapshot`, it also plans at that moment, as a bookmark needs. */
  readonly plansInSnapshot?: boolean;
  /** For `verify`: counts and totals all the rows of a selection, in a query of its own. Runs on a new instance. */
  census?(selection: Selection, figures: readonly Figure[]): Promise<Census | undefined>;
}

/** A source changes nothing. `split` follows `describe` on the same instance; `read` runs on a new one. */
export interface Source<State = unknown> extends SourceRoles {
  /** Whether it applies `Selection.filter` itself. Otherwise the worker does. */
  readonly filters: boolean;
  /** Its options ask for several partitions. */
  readonly cuts?: boolean;
  /** `named` is the option `columns`. Given that, an account need not be allowed to read the other columns. */
  describe(named?: readonly string[]): Promise<Description>;
  split(selection: Selection): Promise<Split<State>>;
  /** Streams one partition under back-pressure. A read that is cut short must throw, never just end. */
  read(selection: Selection, range: Json, state: State): AsyncIterable<Batch>;
  /** Releases everything, also mid-stream. Never throws. */
  close(): Promise<void>;
}

/** What a sink is offered. */
export interface Offer extends Required<Omit<Description, 'limit' | 'hidden' | 'origin' | 'schema' | 'shaped'>> {
  /** The offered name of each of the source's columns that is copied. */
  readonly names?: ReadonlyMap<string, string>;
  /** The offered columns that are masked, and how. */
  readonly masks?: ReadonlyMap<string, MaskKind>;
  /** Those that would give a masked column away, and may only be computed anew. */
  readonly derived?: readonly string[];
  /** The source's indexes on the offered columns. */
  indexes?(): Promise<Index[]>;
  readonly schema?: SourceRoles['schema'];
  /** Absent in a job of many tables, which speaks once for all. */
  extras?(): Promise<Extra[]>;
  /** The read's `filter`, on the source's columns under their offered names. */
  readonly filter?: Condition;
  /** The worker applies it, and so compares text exactly. */
  readonly filtersInWorker?: boolean;
  /** The read stops at a number of rows. */
  readonly limited?: boolean;
  /** The rows come as one partition, and nothing is to be checked before they show. */
  readonly single?: boolean;
}

export interface TargetColumn {
  /** The offered column that fills it. */
  readonly source: string;
  readonly name: string;
  /** What it stores exactly. The worker converts each value to this type, and fails those that do not fit. */
  readonly type: LogicalType;
  /** The type in the target's own words. */
  readonly typeName: string;
  /** Takes the source's own spelling, unconverted. Only for a column whose `native.engine` is the sink's. */
  readonly keepNative?: boolean;
  /** With `keepNative`: its text need not be UTF-8. */
  readonly anyBytes?: boolean;
  /** The job chose this type, so values may be rounded to it if it is a float. */
  readonly declared?: boolean;
}

export interface SinkPlan<State = unknown> {
  /** The mode is `ignore` and the target exists: no other step will run. */
  readonly skip?: boolean;
  /** In the order in which `load` takes them. An offered column that is left out needs a warning. */
  readonly columns: readonly TargetColumn[];
  /** One of the offer's formats. Only when no value needs converting. */
  readonly format?: string;
  /** The most partitions that may load at once. */
  readonly concurrency?: number;
  /** It takes all rows as one partition. */
  readonly onePartition?: boolean;
  /** Rows go straight into the target, so nothing can be checked before they show. */
  readonly direct?: boolean;
  /** `load` commits the rows, exactly once. Only for an offer that is `single`. */
  readonly commitsInLoad?: boolean;
  /** The sink deletes what the source lacks, and tells rows by these of its columns. */
  readonly keyColumns?: readonly string[];
  /** The target may find a row within the filter that the source does not, so `publish` needs the keys outside it too. */
  readonly disputesFilter?: boolean;
  /** The planner adds this for that, and when a bookmark holds rows back: `publish` then gets the source's keys. */
  readonly readsKeys?: boolean;
  /** Writing a row again does no harm, as in an upsert. */
  readonly idempotent?: boolean;
  /** The bookmark to commit with the rows. The planner adds it to the plan that the sink made. */
  readonly bookmark?: Bookmark;
  /** The planner adds this too, when it expects more than a few thousand rows. */
  readonly large?: boolean;
  readonly state: State;
}

/** How a plan will be carried out, for `rowferry plan`. */
export interface Explanation {
  /** For a table: the name of its strategy. */
  readonly strategy?: string;
  readonly ddl: readonly string[];
  /** One sentence. */
  readonly method: string;
  readonly publish: readonly string[];
}

/** A partition's rows. The source is not opened until they are iterated, which can be done once. */
export interface RowStream extends AsyncIterable<Batch> {
  /** What has passed so far. */
  counts(): Counts;
}

/** One of several tables that are published at once. The sinks are of one connector, and share a connection. */
export interface Publishing<State = unknown> {
  readonly sink: Sink<State>;
  readonly plan: SinkPlan<State>;
  readonly staged: Staged;
  readonly keys?: RowStream;
  /** Tables with the same number refer to each other, so no order of them satisfies their foreign keys. */
  readonly cycle?: number;
}

/** Abilities beyond writing. A job that needs one which its sink lacks is refused in the plan. */
export interface SinkRoles<State> {
  /**
   * The bookmark as it stands. A sink that has this commits `SinkPlan.bookmark` with the rows, and throws
   * `BookmarkMoved` if its version is no longer the next.
   */
  bookmark?(name: string): Promise<Bookmark>;
  resetBookmark?(name: string): Promise<void>;
  /** Whether the target has rows, so that a bookmark can be held to it. Nothing when that tells nothing. Follows `plan`. */
  targetContents?(): Promise<'missing' | 'empty' | 'filled' | undefined>;
  /** The schema in which the session found the target. */
  targetSchema?(): Promise<string | undefined>;
  /** The columns that the target has now, and whether it will go on computing each. Comes before `plan`. */
  presentColumns?(): Promise<{ readonly name: string; readonly computed: boolean }[]>;
  /** Whether it makes the table after the source's definition, and so wants the hidden columns too. Comes before `plan`. */
  takesHidden?(): Promise<boolean>;
  /** The target, as a read's `dbtable` takes it. */
  targetName?(): Promise<string>;
  /** Finds these targets, whatever the options name. */
  survey?(wanted: readonly WantedTarget[]): Promise<TargetsSurvey>;
  /** Why tables with these effects cannot be published at once, if they cannot. */
  refusesTogether?(effects: readonly Effect[]): Promise<string | undefined>;
  /** Does ahead what it can of `publish` without the target, such as building indexes. */
  prepare?(plan: SinkPlan<State>, staged: Staged): Promise<void>;
  /**
   * As `publish`, for all of them or none. Parents come before their children. This sink's own
   * table is the first, and its `cleanUp` must come before the others'.
   */
  publishTogether?(tables: readonly Publishing<State>[]): Promise<Outcome[]>;
  /** For `maxRejects`, and to find a bad row. It takes this instance until `close`. With `early`, nothing is staged yet. */
  trial?(plan: SinkPlan<State>, early?: boolean): Promise<Trial>;
  /** Its trial has the target's own checks, and not only its NOT NULL. */
  readonly triesChecks?: boolean;
  /** Where the staged rows are, as places that `Connector.readBack` takes. */
  stagedAt?(plan: SinkPlan<State>, staged: Staged): Promise<string[]>;
}

/**
 * Every step after `plan` may be repeated, after a crash at any point or after it succeeded, and may overlap an
 * earlier attempt that is frozen. Such an attempt must not block the run for good, nor change anything once
 * `publish` or `cleanUp` has run.
 */
export interface Sink<State = unknown> extends SinkRoles<State> {
  /** Checks all that can be checked, and changes nothing. */
  plan(offer: Offer): Promise<SinkPlan<State>>;
  explain(plan: SinkPlan<State>): Explanation;
  /** Creates this run's staging. */
  stage(plan: SinkPlan<State>): Promise<void>;
  /** Stages one partition. Of all attempts, the rows of exactly one count, and its counts are returned. */
  load(plan: SinkPlan<State>, partition: number, rows: RowStream): Promise<Loaded>;
  /** Makes all staged rows visible at once. Throws `StagingLost` if staging does not hold what was `staged`. */
  publish(plan: SinkPlan<State>, staged: Staged, keys?: RowStream): Promise<Outcome>;
  /**
   * Removes staging, whichever steps ran. Returns the outcome if a publish took effect, even one that never
   * replied; otherwise none may take effect afterwards.
   */
  cleanUp(plan: SinkPlan<State>): Promise<Outcome | undefined>;
  /** As `Source.close`. */
  close(): Promise<void>;
}
