// Packed rows are binary COPY without its header and trailer, for the types that are sent as their logical types are.
import type { Column } from '../../job/types/logical.js';
import type { Batch, TargetColumn } from '../contract.js';
import { packingOf } from '../rows/packed.js';
import { detailOf } from './types.js';

const HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
const TRAILER = Buffer.from([0xff, 0xff]);

/** The empty name is an enum's, which is sent as its label. */
const SENT = /^(bool|int[248]|float[48]|numeric|date|timestamp(tz)?|text|varchar|bpchar|bytea|uuid|jsonb?|)$/;
const TAKEN =
  /^(boolean|smallint|integer|bigint|real|double precision|numeric|date|timestamp with(out)? time zone|text|character( varying)?|bytea|json)$/;

/** A column that has no packing is no obstacle, since a sink that wants it will not ask for packed rows. */
export function sendsPacked(column: Column): boolean {
  const detail = detailOf(column);
  return !packingOf(column.type) || (detail?.binary === true && SENT.test(detail.base));
}

export const takesPacked = ({ typeName }: TargetColumn): boolean => TAKEN.test(typeName.replace(/\(.*\)/, ''));

export async function* unframed(batches: AsyncIterable<Batch>): AsyncIterable<Batch> {
  // Only the last batch has the trailer, and a NULL ends in the same two bytes.
  let held: Batch | undefined;
  for await (const { bytes, rows } of batches) {
    if (held) yield held;
    // The first batch is counted one row short, to make up for the trailer.
    held = { bytes: held ? bytes : bytes.subarray(HEADER.length), rows: held ? rows : rows + 1, packed: true };
  }
  if (held) yield { ...held, bytes: held.bytes.subarray(0, -TRAILER.length), rows: held.rows - 1 };
}

export async function* framed(batches: AsyncIterable<Batch>): AsyncIterable<Batch> {
  yield { bytes: HEADER, rows: 0 };
  yield* batches;
  yield { bytes: TRAILER, rows: 0 };
}

/** Cuts a stream where it changes between text and packed rows. Read each run to its end before asking for the next. */
export async function* runsByForm(batches: AsyncIterable<Batch>): AsyncIterable<[boolean, AsyncIterable<Batch>]> {
  const source = batches[Symbol.asyncIterator]();
  let ahead = await source.next();
  async function* run(packed: boolean): AsyncIterable<Batch> {
    for (; !ahead.done && Boolean(ahead.value.packed) === packed; ahead = await source.next()) yield ahead.value;
  }
  try {
    while (!ahead.done) yield [Boolean(ahead.value.packed), run(Boolean(ahead.value.packed))];
  } finally {
    source.return?.().catch(() => {});
  }
}
