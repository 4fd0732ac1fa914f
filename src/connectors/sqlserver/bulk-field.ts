import { badData, shown } from '../../job/errors.js';
import type { ByteWriter } from '../rows/byte-writer.js';
import { unescapeField } from '../rows/copy-text.js';

/** How the values of one type go into a bulk load. The layouts are those of MS-TDS, part 2.2.5. */
export interface WireType {
  readonly typeInfo: Buffer;
  readonly nullBytes: Buffer;
  /**
   * Writes a field of the common form with its length, or throws `BadData` unless the type holds it exactly. There is
   * room for twice the field's bytes and `FIELD_ROOM`.
   */
  write(out: ByteWriter, field: Buffer, start: number, end: number): void;
}

export const FIELD_ROOM = 24;

/** A type whose values have one byte of length, which is 0 for NULL. */
export function shortType(typeInfo: readonly number[], write: WireType['write']): WireType {
  return { typeInfo: Buffer.from(typeInfo), nullBytes: Buffer.from([0]), write };
}

export function misfit(field: Buffer, start: number, end: number, typeName: string): Error {
  const text = unescapeField(field.toString('utf8', start, Math.min(end, start + 400))) ?? '';
  return badData(`${shown(text)} does not fit ${typeName}`);
}

/** The low `size` bytes of a safe integer, in two's complement and little-endian. */
export function writeInteger(out: ByteWriter, value: number, size: number): void {
  const { bytes } = out;
  let part = value | 0;
  for (let at = 0; at < size; at++) {
    if (at === 4) part = Math.floor(value / 2 ** 32);
    bytes[out.length++] = part;
    part >>= 8;
  }
}
