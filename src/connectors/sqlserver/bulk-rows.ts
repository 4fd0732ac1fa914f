// Turns batches of the common form into the ROW tokens of a TDS bulk load.
import { about, badData, invalidJob } from '../../job/errors.js';
import type { Batch, TargetColumn } from '../contract.js';
import { ByteWriter } from '../rows/byte-writer.js';
import { BACKSLASH, NEWLINE, TAB } from '../rows/copy-text.js';
import { refuseInvalidText } from '../rows/guards.js';
import { FIELD_ROOM, type WireType } from './bulk-field.js';
import { numberType } from './bulk-numbers.js';
import { stringType } from './bulk-strings.js';
import { timeType } from './bulk-times.js';
import type { BulkColumn } from './session.js';
import { carrierOf, type Field, partsOf } from './types.js';

export type WireColumn = BulkColumn & WireType;

/** Encoded rows. */
export interface Run extends Batch {
  /** With these, a statement has all the rows that it may take. */
  readonly full: boolean;
}

const ROW_TOKEN = 0xd1;
const CAPITAL_N = 78;
const NULLABLE = 1;

/** `field` is the server's description of the column: a load that differs from it in nullability is refused. */
export function wireColumn(
  { name, typeName }: Pick<TargetColumn, 'name' | 'typeName'>,
  field: Pick<Field, 'flags' | 'collation'>,
): WireColumn {
  const { base, size, scale } = partsOf(carrierOf(typeName));
  const type = numberType(base, size, scale) ?? timeType(base, size) ?? stringType(base, size, field.collation);
  if (!type) throw invalidJob(`column "${name}" is a ${typeName}, which cannot be written`);
  return { name, nullable: (field.flags & NULLABLE) !== 0, ...type };
}

/** Encodes up to `most` rows from `start`, and returns where the next begins. */
function encodeRows(out: ByteWriter, columns: readonly WireColumn[], bytes: Buffer, start: number, most: number) {
  const last = columns.length - 1;
  let at = start;
  let index = 0;
  try {
    for (; at < bytes.length && out.rows < most; out.rows++) {
      out.reserve(1);
      out.byte(ROW_TOKEN);
      for (index = 0; index <= last; index++) {
        const column = columns[index] as WireColumn;
        let end = at;
        let byte = bytes[end] as number;
        while (byte > NEWLINE || byte < TAB) byte = bytes[++end] as number;
        if (byte !== (index === last ? NEWLINE : TAB)) throw badData('a row has too few or too many fields');
        out.reserve((end - at) * 2 + FIELD_ROOM);
        if (end - at !== 2 || bytes[at] !== BACKSLASH || bytes[at + 1] !== CAPITAL_N) column.write(out, bytes, at, end);
        else if (column.nullable) out.raw(column.nullBytes, 0, column.nullBytes.length);
        else throw badData('it is NOT NULL, but the source has a NULL for it');
        at = end + 1;
      }
    }
  } catch (error) {
    throw about(`column "${columns[index]?.name}"`, error);
  }
  return at;
}

/** No run is empty, and none crosses a multiple of `perStatement` rows. */
export async function* encodeRuns(
  batches: AsyncIterable<Batch>,
  columns: readonly WireColumn[],
  perStatement = Number.POSITIVE_INFINITY,
): AsyncGenerator<Run> {
  const out = new ByteWriter();
  let left = perStatement;
  for await (const batch of batches) {
    refuseInvalidText(batch, columns, 'Read it as binary.');
    out.reserve(batch.bytes.length * 2);
    for (let at = 0; at < batch.bytes.length; ) {
      const first = out.length;
      out.rows = 0;
      at = encodeRows(out, columns, batch.bytes, at, left);
      left -= out.rows;
      const full = left === 0;
      if (full) left = perStatement;
      yield { bytes: out.bytes.subarray(first, out.length), rows: out.rows, full };
    }
    out.take();
  }
}
