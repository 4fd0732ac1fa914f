// Recognises, in bytes, values that are already canonical. What a check does not recognise may still be valid.
import type { LogicalType } from '../../job/types/logical.js';

export type QuickCheck = (bytes: Buffer, start: number, end: number) => boolean;

const [MINUS, POINT, ZERO, COLON] = [45, 46, 48, 58];
const MONTH_DAYS = [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

function digitsEnd(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && (bytes[at] as number) - ZERO >= 0 && (bytes[at] as number) - ZERO <= 9) at++;
  return at;
}

/** Above 99 unless both bytes are digits. */
function twoDigits(bytes: Buffer, at: number): number {
  const tens = ((bytes[at] as number) - ZERO) >>> 0;
  const ones = ((bytes[at + 1] as number) - ZERO) >>> 0;
  return tens > 9 || ones > 9 ? 100 : tens * 10 + ones;
}

function number(wholeDigits: number, leastScale: number, mostScale: number, signed: boolean): QuickCheck {
  return (bytes, start, end) => {
    const first = signed && bytes[start] === MINUS ? start + 1 : start;
    const point = digitsEnd(bytes, first, end);
    if (
      point === first ||
      point - first > wholeDigits ||
      (bytes[first] === ZERO && (point > first + 1 || first > start))
    )
      return false;
    if (point === end) return leastScale === 0;
    const scale = end - point - 1;
    return (
      bytes[point] === POINT &&
      scale >= Math.max(leastScale, 1) &&
      scale <= mostScale &&
      digitsEnd(bytes, point + 1, end) === end
    );
  };
}

function isDate(bytes: Buffer, at: number): boolean {
  const century = twoDigits(bytes, at);
  const day = twoDigits(bytes, at + 8);
  const inMonth = day >= 1 && day <= (MONTH_DAYS[twoDigits(bytes, at + 5)] ?? 0);
  return (
    century >= 1 &&
    century <= 99 &&
    twoDigits(bytes, at + 2) <= 99 &&
    bytes[at + 4] === MINUS &&
    bytes[at + 7] === MINUS &&
    inMonth
  );
}

/** A date, a space or T, and a time with up to `precision` digits of fraction. */
export function wallClockCheck(precision: number): QuickCheck {
  return (bytes, at, end) => {
    if (end - at < 19 || !isDate(bytes, at) || (bytes[at + 10] !== 32 && bytes[at + 10] !== 84)) return false;
    if (twoDigits(bytes, at + 11) > 23 || twoDigits(bytes, at + 14) > 59 || twoDigits(bytes, at + 17) > 59)
      return false;
    if (bytes[at + 13] !== COLON || bytes[at + 16] !== COLON) return false;
    return (
      end - at === 19 ||
      (bytes[at + 19] === POINT &&
        end > at + 20 &&
        end - at - 20 <= precision &&
        digitsEnd(bytes, at + 20, end) === end)
    );
  };
}

export function quickCheck(type: LogicalType): QuickCheck | undefined {
  switch (type.kind) {
    case 'integer':
      return number(Math.floor((type.bits - 1) * Math.log10(2)), 0, 0, !type.unsigned);
    case 'float':
      return number(30, 0, 30, true);
    case 'decimal': {
      const { precision, scale = 0 } = type;
      return precision === undefined
        ? number(1000, 0, 1000, true)
        : scale >= 0
          ? number(precision - scale, scale, scale, true)
          : undefined;
    }
    case 'date':
      return (bytes, start, end) => end - start === 10 && isDate(bytes, start);
    default:
      return undefined;
  }
}
