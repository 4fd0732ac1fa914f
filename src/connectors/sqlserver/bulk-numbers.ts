import { misfit, shortType, type WireType, writeInteger } from './bulk-field.js';

const [MINUS, POINT, ZERO] = [45, 46, 48];

/** A number times 10^scale: a `number` while that is exact, and nothing unless the result is whole. */
function scaled(field: Buffer, start: number, end: number, scale: number): number | bigint | undefined {
  const negative = field[start] === MINUS;
  let value = 0;
  let point = -1;
  for (let at = negative ? start + 1 : start; at < end; at++) {
    const digit = (field[at] as number) - ZERO;
    if (digit >= 0 && digit <= 9) value = value * 10 + digit;
    else if (field[at] === POINT && point < 0) point = at;
    else return undefined;
  }
  let missing = scale - (point < 0 ? 0 : end - point - 1);
  if (end === start) return undefined;
  if (missing >= 0) {
    for (let left = missing; left > 0; left--) value *= 10;
    if (value <= Number.MAX_SAFE_INTEGER) return negative ? -value : value;
  }
  let digits = field.toString('latin1', start, end).replace('.', '');
  for (; missing < 0 && digits.endsWith('0'); missing++) digits = digits.slice(0, -1);
  return missing < 0 ? undefined : BigInt(digits + '0'.repeat(missing));
}

/** Integers, and money, which is a count of ten-thousandths with its high half first. */
function countType(typeName: string, id: number, size: number, scale: number): WireType {
  const limit = 1n << BigInt(size * 8 - 1);
  const [least, most] = size === 1 ? [0n, typeName === 'bit' ? 1n : 255n] : [-limit, limit - 1n];
  const [low, high] = [Number(least), Number(most)];
  return shortType([id, size], (out, field, start, end) => {
    const value = scaled(field, start, end, scale);
    const fits =
      typeof value === 'number'
        ? value >= low && value <= high
        : value !== undefined && value >= least && value <= most;
    if (!fits) throw misfit(field, start, end, typeName);
    out.byte(size);
    if (typeof value === 'bigint' && size === 8) out.length = out.bytes.writeBigInt64LE(value, out.length);
    else writeInteger(out, Number(value), size);
    if (typeName === 'money')
      out.bytes
        .subarray(out.length - 8, out.length)
        .swap64()
        .swap32();
  });
}

function decimalType(base: string, precision: number, scale: number): WireType {
  const size = precision <= 9 ? 4 : precision <= 19 ? 8 : precision <= 28 ? 12 : 16;
  const limit = 10n ** BigInt(precision);
  const roughLimit = Number(limit);
  return shortType([base === 'numeric' ? 0x6c : 0x6a, size + 1, precision, scale], (out, field, start, end) => {
    const value = scaled(field, start, end, scale);
    const magnitude = value !== undefined && value < 0 ? -value : value;
    if (magnitude === undefined || magnitude >= (typeof magnitude === 'number' ? roughLimit : limit)) {
      throw misfit(field, start, end, `${base}(${precision},${scale})`);
    }
    out.byte(size + 1);
    out.byte(magnitude === value ? 1 : 0);
    if (typeof magnitude === 'number') return writeInteger(out, magnitude, size);
    for (let at = 0n; at < size; at += 4n) writeInteger(out, Number(BigInt.asUintN(32, magnitude >> (at * 8n))), 4);
  });
}

/** The documented range has no NaN, no infinity, no subnormal number and no negative zero. */
function floatType(typeName: string, size: 4 | 8): WireType {
  const least = 2 ** (size === 4 ? -126 : -1022);
  return shortType([0x6d, size], (out, field, start, end) => {
    const exact = Number(field.toString('latin1', start, end));
    const value = size === 4 ? Math.fround(exact) : exact;
    if (!Object.is(exact, 0) && !(Number.isFinite(value) && Math.abs(value) >= least)) {
      throw misfit(field, start, end, typeName);
    }
    out.byte(size);
    out.length = size === 4 ? out.bytes.writeFloatLE(value, out.length) : out.bytes.writeDoubleLE(value, out.length);
  });
}

const INTEGER_BYTES: Readonly<Record<string, number>> = { tinyint: 1, smallint: 2, int: 4, bigint: 8 };

export function numberType(base: string, precision = 18, scale = 0): WireType | undefined {
  const size = INTEGER_BYTES[base];
  if (size) return countType(base, 0x26, size, 0);
  if (base === 'bit') return countType(base, 0x68, 1, 0);
  if (base === 'money' || base === 'smallmoney') return countType(base, 0x6e, base === 'money' ? 8 : 4, 4);
  if (base === 'real' || base === 'float') return floatType(base, base === 'real' ? 4 : 8);
  return base === 'decimal' || base === 'numeric' ? decimalType(base, precision, scale) : undefined;
}
