// A partition's rows, from the source to the sink's types.
import type { Batch, RowStream, Source } from '../connectors/contract.js';
import type { Attempt } from '../connectors/open.js';
import type { Endpoint } from '../connectors/route.js';
import { checksummer } from '../connectors/rows/checksum.js';
import { conversionRule } from '../connectors/rows/convert-fields.js';
import { filterRows, limitRows } from '../connectors/rows/filter-rows.js';
import { type FieldRule, mapBatch, mapFields } from '../connectors/rows/map-fields.js';
import { onSide } from '../job/errors.js';
import type { Json } from '../job/json.js';
import { labelOf } from '../job/label.js';
import { addCounts, type Counts, NO_COUNTS } from '../job/steps.js';
import { type PlanDetails, readsAtOnce } from './details.js';

export interface PartitionTask {
  readonly details: PlanDetails;
  readonly index: number;
  readonly range: Json;
}

export interface CopyAttempt extends Attempt {
  progress(counts: Counts): void;
}

/** The longest that a stream which never waits for I/O may keep heartbeats from running. */
const TURN_MS = 50;

/** A partition's rows, after everything that the read options do to them. */
export async function* readRows(
  source: Source,
  read: Endpoint,
  { details, range }: PartitionTask,
): AsyncIterable<Batch> {
  const { selection, sourceState, filter, limit, readAs, sink } = details;
  async function* ranges() {
    for (const part of readsAtOnce(details) ? (range as Json[]) : [range])
      yield* source.read(selection, part, sourceState);
  }
  try {
    let batches: AsyncIterable<Batch> = ranges();
    if (filter && !selection.before) batches = filterRows(batches, filter, selection.columns, sink.columns.length);
    if (limit !== undefined) batches = limitRows(batches, limit);
    const rules = selection.columns.map(({ name, type }, index) => {
      const wanted = readAs[index];
      return wanted && conversionRule(name, type, wanted, true);
    });
    yield* mapFields(batches, rules, selection.lenient);
  } catch (error) {
    throw onSide('read', labelOf(read.options), error);
  }
}

export function sinkRules({ selection, readAs, sink }: PlanDetails): (FieldRule | undefined)[] {
  return sink.columns.map(({ name, type, keepNative, declared }, index) => {
    const from = readAs[index] ?? selection.columns[index]?.type;
    return keepNative || !from ? undefined : conversionRule(name, from, type, declared);
  });
}

export function counted(
  batches: AsyncIterable<Batch>,
  { verify, sink }: Pick<PlanDetails, 'verify' | 'sink'>,
  attempt: CopyAttempt,
): RowStream {
  const checksumOf = verify ? checksummer(sink.columns) : undefined;
  let counts = verify ? { ...NO_COUNTS, checksum: '0' } : NO_COUNTS;
  return {
    counts: () => counts,
    async *[Symbol.asyncIterator]() {
      let turnStarted = performance.now();
      for await (const batch of batches) {
        if (performance.now() - turnStarted > TURN_MS) {
          await new Promise(setImmediate);
          turnStarted = performance.now();
        }
        attempt.signal.throwIfAborted();
        const { rows, rejected = 0, bytes } = batch;
        counts = addCounts(counts, { rows, rejected, bytes: bytes.length, checksum: checksumOf?.(batch) });
        attempt.progress(counts);
        if (batch.bytes.length > 0) yield batch;
      }
      // A source that was stopped may end as if it had no more rows.
      attempt.signal.throwIfAborted();
    },
  };
}

/** Hears of the batch that a conversion has failed on, and of how many rows came before it. */
export type OnFailure = (batch: Batch, before: number) => void;

async function* inSinkTypes(
  batches: AsyncIterable<Batch>,
  rules: readonly (FieldRule | undefined)[],
  onFailure?: OnFailure,
) {
  let before = 0;
  const converted = (batch: Batch) => {
    try {
      return mapBatch(batch, rules);
    } catch (error) {
      onFailure?.(batch, before);
      throw error;
    }
  };
  for await (const batch of batches) {
    yield converted(batch);
    before += batch.rows;
  }
}

export function rowsOf(
  source: Source,
  read: Endpoint,
  task: PartitionTask,
  attempt: CopyAttempt,
  onFailure?: OnFailure,
): RowStream {
  const [rows, rules] = [readRows(source, read, task), sinkRules(task.details)];
  return counted(rules.some(Boolean) ? inSinkTypes(rows, rules, onFailure) : rows, task.details, attempt);
}
