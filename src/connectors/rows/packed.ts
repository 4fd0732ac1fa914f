// Rows whose values are binary, for two ends that would otherwise spell every number and read it again. They are
// laid out as the tuples of PostgreSQL's binary COPY: a count of fields, then each one's length and big-endian bytes.
import { badData } from '../../job/errors.js';
import type { LogicalType } from '../../job/types/logical.js';
import { conversion } from '../../job/values/convert.js';
import type { Offer, TargetColumn } from '../contract.js';

export const PACKED_FORMAT = 'packed';

export type Packing =
  | 'boolean'
  | 'int16'
  | 'int32'
  | 'int64'
  | 'float32'
  | 'float64'
  | 'decimal'
  | 'date'
  | 'timestamp'
  | 'text'
  | 'binary';

/** Packed dates and timestamps count from the year 2000. These are the days and microseconds from 1970 to it. */
export const EPOCH_DAYS = 10_957;
const EPOCH_MICROS = BigInt(EPOCH_DAYS) * 86_400_000_000n;
export const EPOCH_HIGH = Number(EPOCH_MICROS >> 32n);
export const EPOCH_LOW = Number(BigInt.asUintN(32, EPOCH_MICROS));
export const WORD = 2 ** 32;
export const INT32_MAX = 2 ** 31 - 1;

const MAX_DIGITS = 38;
const NEGATIVE = 0x4000;
/** The most bytes that `packDecimal` writes. */
export const DECIMAL_BYTES = 8 + 2 * 11;

export function packingOf(type: LogicalType): Packing | undefined {
  switch (type.kind) {
    case 'integer':
      if (type.unsigned || type.bits > 64) return undefined;
      return type.bits <= 16 ? 'int16' : type.bits <= 32 ? 'int32' : 'int64';
    case 'float':
      return `float${type.bits}`;
    case 'decimal': {
      const { precision = Number.POSITIVE_INFINITY, scale = 0 } = type;
      return precision <= MAX_DIGITS && scale >= 0 && scale <= precision ? 'decimal' : undefined;
    }
    case 'timestamp':
      return type.precision <= 6 ? 'timestamp' : undefined;
    case 'uuid':
    case 'json':
      return 'text';
    case 'boolean':
    case 'date':
    case 'text':
    case 'binary':
      return type.kind;
    default:
      return undefined;
  }
}

/** Whether the source offers packed rows, and each of its values is already what its target column takes. */
export function passesPacked(offer: Offer, columns: readonly TargetColumn[]): boolean {
  const passes = ({ source, type }: TargetColumn) => {
    const from = offer.columns.find(({ name }) => name === source)?.type;
    return from && packingOf(from) && packingOf(from) === packingOf(type) && !conversion(from, type);
  };
  return offer.formats.includes(PACKED_FORMAT) && columns.every(passes);
}

/** Writes `unscaled` ÷ 10^`scale` as digits of base 10,000, and returns their end. A number must be below 10^12. */
export function packDecimal(view: DataView, at: number, unscaled: number | bigint, scale: number): number {
  const padding = -scale & 3;
  let count = 0;
  if (typeof unscaled === 'number') {
    let rest = Math.abs(unscaled) * (POWERS[padding] as number);
    count = rest < 1e4 ? 1 : rest < 1e8 ? 2 : rest < 1e12 ? 3 : 4;
    for (let digit = count - 1; digit >= 0; digit--) {
      const above = Math.floor(rest / 1e4);
      view.setInt16(at + 8 + digit * 2, rest - above * 1e4);
      rest = above;
    }
  } else {
    const text = `${unscaled < 0 ? -unscaled : unscaled}${'0'.repeat(padding)}`;
    count = Math.ceil(text.length / 4);
    for (let digit = count - 1, end = text.length; digit >= 0; digit--, end -= 4)
      view.setInt16(at + 8 + digit * 2, Number(text.slice(Math.max(end - 4, 0), end)));
  }
  view.setInt16(at, count);
  view.setInt16(at + 2, count - 1 - (scale + padding) / 4);
  view.setUint16(at + 4, unscaled < 0 ? NEGATIVE : 0);
  view.setInt16(at + 6, scale);
  return at + 8 + count * 2;
}

const POWERS = Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));

/** A packed decimal × 10^`scale`, as a number when that is exact. Nothing for NaN and the infinities. */
export function unpackDecimal(view: DataView, at: number, scale: number): number | bigint | undefined {
  const count = view.getInt16(at);
  const sign = view.getUint16(at + 4);
  if (sign > NEGATIVE) return undefined;
  const exponent = 4 * (view.getInt16(at + 2) - count + 1) + scale;
  if (count * 4 + Math.max(exponent, 0) < POWERS.length && exponent > -4) {
    let value = 0;
    for (let digit = 0; digit < count; digit++) value = value * 1e4 + view.getInt16(at + 8 + digit * 2);
    value = exponent < 0 ? value / (POWERS[-exponent] as number) : value * (POWERS[exponent] as number);
    if (Number.isInteger(value)) return sign ? -value : value;
  }
  let value = 0n;
  for (let digit = 0; digit < count; digit++) value = value * 10_000n + BigInt(view.getInt16(at + 8 + digit * 2));
  const power = 10n ** BigInt(Math.abs(exponent));
  if (exponent < 0 && value % power !== 0n) throw badData(`a value has more than ${scale} digits after the point`);
  return (exponent < 0 ? value / power : value * power) * (sign ? -1n : 1n);
}

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Copies a short run four bytes at a time, which is quicker than a native call. */
export function copyBytes(from: DataView, start: number, length: number, to: DataView, at: number): void {
  if (length > 160) {
    const source = new Uint8Array(from.buffer, from.byteOffset + start, length);
    new Uint8Array(to.buffer, to.byteOffset + at, length).set(source);
    return;
  }
  let done = 0;
  for (; done + 4 <= length; done += 4) to.setInt32(at + done, from.getInt32(start + done, true), true);
  for (; done < length; done++) to.setUint8(at + done, from.getUint8(start + done));
}
