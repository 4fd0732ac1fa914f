// A source whose rows are what a transform makes of another's.
import { about, badData, invalidJob, messageOf, TransferError } from '../../job/errors.js';
import { isRecord } from '../../job/json.js';
import { columnHint, matchColumn } from '../../job/types/columns.js';
import type { Column, LogicalType } from '../../job/types/logical.js';
import type { Batch, Context, Description, Source } from '../contract.js';
import { conversionRule } from '../rows/convert-fields.js';
import { decodeRows, encodeRows, type Row } from '../rows/copy-text.js';
import { pickColumns } from './pick.js';
import { declaredColumns, type Transform } from './transform.js';
import { valueReader, valueWriter } from './values.js';
import type { Wanted } from './wanted.js';
import { partsOf } from './wrapping.js';

const BATCH_ROWS = 1000;

interface Input {
  readonly stored: Column;
  /** Its type after `customSchema`. */
  readonly read: LogicalType;
  /** As the transform gets it. */
  readonly given: Column;
}

interface State {
  readonly inputs: readonly Input[];
  readonly inner?: unknown;
}

function inputsOf(description: Description, wanted: Wanted, declared: readonly Column[] | undefined): Input[] {
  const picked = pickColumns(description, wanted, declared ? [] : description.hidden);
  const offered = picked.map((one) => one.offered);
  return (declared ?? offered.map(({ name, type }) => ({ name, type, nullable: true }))).map((given) => {
    const match = matchColumn(offered, given.name);
    const found = picked.find((one) => one.offered === match);
    if (!found)
      throw invalidJob(
        `it takes column "${given.name}", which the job does not read.${columnHint(given.name, offered)}`,
      );
    conversionRule(given.name, found.offered.type, given.type, true);
    return { stored: found.stored, read: found.offered.type, given };
  });
}

/** A function that ignores the signal must not keep a cancelled job waiting. */
async function unlessAborted<Result>(work: Result | Promise<Result>, signal: AbortSignal): Promise<Result> {
  let stop = () => {};
  const aborted = new Promise<never>((_, reject) => {
    stop = () => reject(signal.reason);
  });
  signal.addEventListener('abort', stop);
  return Promise.race([work, aborted]).finally(() => signal.removeEventListener('abort', stop));
}

/** Turns one batch into as many as the transform's rows fill. */
function runnerOf(transform: Transform, inputs: readonly Input[], outputs: readonly Column[], signal: AbortSignal) {
  const readers = inputs.map(
    ({ stored, read, given }) => [given.name, valueReader(given, [stored.type, read])] as const,
  );
  const writers = outputs.map((column) => [column.name, valueWriter(column)] as const);
  const context = { columns: inputs.map(({ given }) => given), signal };
  const taken = (row: Row) => Object.fromEntries(readers.map(([name, read], at) => [name, read(row[at] ?? null)]));
  return async function* (batch: Batch): AsyncIterable<Batch> {
    const waiting = decodeRows(batch);
    if (batch.rejected) yield { ...encodeRows([]), rejected: batch.rejected };
    while (waiting.length > 0) {
      signal.throwIfAborted();
      const made = await unlessAborted(transform.run(waiting.splice(0, BATCH_ROWS).map(taken), context), signal);
      if (typeof made?.[Symbol.iterator] !== 'function') throw badData('run must return an array of rows');
      const rows: Row[] = [];
      for (const row of made) {
        if (!isRecord(row)) throw badData('each row must be an object; to drop one, leave it out of the array');
        if (rows.push(writers.map(([name, write]) => write(row[name]))) === BATCH_ROWS)
          yield encodeRows(rows.splice(0));
      }
      yield encodeRows(rows);
    }
  };
}

export function transforming(
  inner: Source,
  wanted: Wanted,
  transform: Transform | undefined,
  context: Context,
): Source {
  const subject = `transform "${wanted.transform}"`;
  let inputs: readonly Input[] = [];
  const registered = () => {
    if (transform) return transform;
    throw invalidJob(`this worker has no ${subject}`);
  };

  return {
    ...partsOf(inner),
    // Nothing that the source says of its own rows need hold for the transform's.
    schema: undefined,
    extras: undefined,
    census: undefined,
    indexes: undefined,

    async describe() {
      const { input, output } = declaredColumns(registered(), subject);
      const { hidden = [], ...description } = await inner.describe(wanted.columns ?? input?.map(({ name }) => name));
      try {
        inputs = inputsOf({ ...description, hidden }, wanted, input);
      } catch (error) {
        throw about(subject, error);
      }
      for (const name of input || wanted.columns ? [] : hidden)
        context.warn(`column "${name}" is not read, since SELECT * leaves it out; list it in columns`);
      const own = description.shaped ?? {
        columns: description.columns,
        indexes: async () => (await inner.indexes?.()) ?? [],
        masks: new Map(),
        derived: new Set(),
      };
      return { ...description, columns: output, formats: [], shaped: { ...own, transform: wanted.transform } };
    },

    async split(selection) {
      const { state, ...split } = await inner.split({ ...selection, columns: inputs.map(({ stored }) => stored) });
      return { ...split, state: { inputs, inner: state } satisfies State };
    },

    async *read(selection, range, state) {
      const { inputs: planned, inner: own } = state as State;
      const run = runnerOf(registered(), planned, selection.columns, context.signal);
      // The limit counts the transform's rows, for which it may need more than as many of the source's.
      const columns = planned.map(({ stored }) => stored);
      for await (const batch of inner.read({ ...selection, columns, limit: undefined, lenient: false }, range, own)) {
        try {
          yield* run(batch);
        } catch (error) {
          context.signal.throwIfAborted();
          throw about(subject, error instanceof TransferError ? error : badData(messageOf(error)));
        }
      }
    },
  };
}
