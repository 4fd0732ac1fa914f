import type { Selection, SinkPlan } from '../connectors/contract.js';
import { deflate, inflate } from '../connectors/deflated.js';
import type { Condition } from '../job/filter.js';
import type { Json } from '../job/json.js';
import type { LogicalType } from '../job/types/logical.js';

export interface Store {
  readonly plan: SinkPlan;
  /** Its rows commit with the target's. Otherwise they are published just before those. */
  readonly together?: boolean;
}

/** The part of a plan that passes through the workflow unread. */
export interface PlanDetails {
  /** Its first columns match the sink's, one for one. Any after those only serve `filter`. */
  readonly selection: Selection;
  readonly sourceState?: unknown;
  /** Runs in the worker. */
  readonly filter?: Condition;
  readonly limit?: number;
  /** The types that read options give to columns, by position. */
  readonly readAs: Readonly<Record<number, LogicalType>>;
  readonly sink: SinkPlan;
  readonly verify?: boolean;
  /** For `verify` without a snapshot: what the source's engine said of its rows before any was read. */
  readonly census?: { readonly rows: number; readonly digest: string };
  /** How to read the keys of the rows that a bookmark holds back, and of the others. */
  readonly keys?: Pick<PlanDetails, 'selection' | 'sourceState' | 'filter' | 'readAs'> & {
    readonly ranges: Json[];
  };
  /** With `maxRejects`. A `store` keeps those rows, in a run of its own. */
  readonly rejects?: { readonly most: number; readonly store?: Store };
  /** Too few rows to be worth a thread. */
  readonly small: boolean;
}

/** Whether one partition reads all the source's ranges in turn. Its own range then lists them. */
export const readsAtOnce = ({ limit, sink, selection }: Pick<PlanDetails, 'limit' | 'sink' | 'selection'>): boolean =>
  limit !== undefined || Boolean(sink.onePartition || selection.steady);

/** Every activity's input holds the details, so those of a wide table are compressed. */
const PLAIN_BYTES = 8 * 1024;

export function pack(details: PlanDetails): Json {
  const json = JSON.stringify(details);
  return json.length <= PLAIN_BYTES ? JSON.parse(json) : { ...deflate(details) };
}

export const unpack = (packed: Json): PlanDetails => inflate(packed as unknown as PlanDetails);
