// What the workflow and its activities pass to each other. All of it is stored in workflow histories.
import { TransferError } from './errors.js';
import { type OptionBag, splitOptions } from './job.js';
import type { Json } from './json.js';
import type { Place } from './place.js';
import type { TablesOptions } from './tables.js';

/** One try at a whole job. Its id names the staging and keys the ledger. */
export interface Run {
  /** 24 lower-case hex digits. */
  readonly id: string;
  readonly workflowId: string;
  readonly lockTimeoutMs: number;
}

export interface Partition {
  /** Tells the source what to read. */
  readonly range: Json;
  /** For people. A range that is a string needs none. */
  readonly label?: string;
}

export interface Counts {
  /** Rows handed to the target. */
  readonly rows: number;
  readonly rejected: number;
  readonly bytes: number;
  /** Of the rows, when the job verifies them. A sink that stores counts stores this too. */
  readonly checksum?: string;
}

export const NO_COUNTS: Counts = { rows: 0, rejected: 0, bytes: 0 };

export function addCounts(a: Counts, b: Counts): Counts {
  const sum = { rows: a.rows + b.rows, rejected: a.rejected + b.rejected, bytes: a.bytes + b.bytes };
  if (a.checksum === undefined && b.checksum === undefined) return sum;
  const checksum = BigInt.asUintN(64, BigInt(`0x${a.checksum ?? 0}`) + BigInt(`0x${b.checksum ?? 0}`));
  return { ...sum, checksum: checksum.toString(16) };
}

export interface Loaded extends Counts {
  /** A few bytes that publish gets back, for a sink that must know which attempt won. */
  readonly receipt?: Json;
  /** Of rows that went straight into the target, those that it did not keep. */
  readonly dropped?: number;
  /** The rows that `maxRejects` left out, as their own sink loaded them. */
  readonly aside?: Loaded;
  /** Of those, the reason and origin of one. */
  readonly example?: string;
}

/** What the workflow saw its partitions load. */
export interface Staged extends Counts {
  readonly partitions: number;
  /** By partition number. */
  readonly receipts: Readonly<Record<number, Json>>;
  readonly aside?: Staged;
  readonly example?: string;
}

const NOTHING_STAGED: Staged = { ...NO_COUNTS, partitions: 0, receipts: {} };

export function addLoaded(staged: Staged = NOTHING_STAGED, loaded: Loaded, index: number): Staged {
  const { receipt, aside } = loaded;
  return {
    ...addCounts(staged, loaded),
    partitions: staged.partitions + 1,
    receipts: receipt === undefined ? staged.receipts : { ...staged.receipts, [index]: receipt },
    aside: aside ? addLoaded(staged.aside, aside, index) : staged.aside,
    example: loaded.example ?? staged.example,
  };
}

export const stagedOf = (loaded: readonly Loaded[]): Staged => loaded.reduce(addLoaded, NOTHING_STAGED);

export const tooManyRejects = (most: number): string =>
  `more rows than maxRejects, ${most}, do not fit. Nothing was published.`;

export function refuseManyRejects({ maxRejects = 0 }: Plan, { rows, example } = NOTHING_STAGED): void {
  if (rows > maxRejects)
    throw new TransferError('BadData', `write: ${tooManyRejects(maxRejects)} One of them: ${example}`);
}

export function refuseFewRows({ minRows = 0 }: Plan, { rows }: Counts): void {
  if (rows >= minRows) return;
  throw new TransferError(
    'CheckFailed',
    `write: the source gave ${rows} rows, but minRows is ${minRows}. Nothing was published.`,
  );
}

/** What a merge, or the replacement of a slice, did to the target's rows. */
export interface Changes {
  readonly inserted: number;
  readonly updated: number;
  readonly unchanged: number;
  /** Or marked as deleted. */
  readonly deleted: number;
}

export type Outcome = 'written' | 'skipped';

export interface SourceInput {
  readonly run: Run;
  readonly read: OptionBag;
  readonly retryWhenUnreachable?: boolean;
}

export interface ListInput extends SourceInput {
  readonly tables: TablesOptions;
}

export interface PlanInput extends SourceInput {
  readonly write: OptionBag;
  /** The caller heeds `Plan.commitsInCopy` and `Plan.brief`. */
  readonly oneTransaction?: boolean;
  /** When it is one of a job's many tables. */
  readonly place?: Place;
}

export interface Plan {
  readonly skip: boolean;
  readonly partitions: readonly Partition[];
  readonly concurrency: number;
  readonly estimatedRows?: number;
  readonly verify?: boolean;
  readonly minRows?: number;
  /** Of all partitions together. */
  readonly maxRejects?: number;
  /** The one partition commits its rows itself. It needs no step before it, and none after it unless it fails. */
  readonly commitsInCopy?: boolean;
  /** One small partition. Its activity stages first, and that of publish cleans up, which spares Temporal two. */
  readonly brief?: boolean;
  /** Publish reads the source's keys, and so needs the read options. */
  readonly readsKeys?: boolean;
  /** The rest of the plan, which only activities read. */
  readonly details: Json;
}

export interface TargetInput {
  readonly run: Run;
  readonly write: OptionBag;
  readonly details: Json;
}

export interface CopyInput extends TargetInput {
  readonly read: OptionBag;
  readonly index: number;
  readonly range: Json;
  readonly stages?: boolean;
}

export interface PublishInput extends TargetInput {
  readonly staged: Staged;
  readonly read?: OptionBag;
  readonly cleansUp?: boolean;
}

/** `read` lets the source count its own rows. Histories of the first release lack it. */
export type VerifyInput = PublishInput;

/** What publish and clean-up find in the ledger. */
export interface Findings {
  /** The staged rows that the target did not take. */
  readonly dropped?: number;
  readonly changes?: Changes;
  /** The rows of a partition that committed them itself, whose reply may never have come. */
  readonly committed?: Counts;
  /** The clean-up has been done too. */
  readonly cleaned?: boolean;
}

/** Every activity returns its warnings beside its result. */
export interface Reported<Value> extends Findings {
  readonly value: Value;
  readonly warnings: readonly string[];
}

/** The read options that a partition needs. Its range has its own predicate, and all of them may be thousands. */
export function forPartition(read: OptionBag): OptionBag {
  return splitOptions(read, ['predicates'])[1];
}

export function partitionLabel({ range, label }: Partition): string {
  return label ?? (typeof range === 'string' && range !== '' ? range : 'all rows');
}
