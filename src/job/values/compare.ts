import type { LogicalType } from '../types/logical.js';
import { compareNumbers } from './numbers.js';
import { isInfinite, parseMoment, parseTime } from './temporal.js';

type Compare = (a: string, b: string) => number;

const byCodePoint: Compare = (a, b) => (a === b ? 0 : Buffer.compare(Buffer.from(a), Buffer.from(b)));

function by(key: (text: string) => bigint | number): Compare {
  return (a, b) => {
    const [x, y] = [key(a), key(b)];
    return Number(x > y) - Number(x < y);
  };
}

function instant(text: string): bigint | number {
  if (!isInfinite(text)) return parseMoment(text).nanos;
  return text.startsWith('-') ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
}

/** Orders two canonical values of a type. Text is ordered by code point, whatever the source's collation. */
export function comparator(type: LogicalType): Compare {
  switch (type.kind) {
    case 'integer':
    case 'decimal':
      return compareNumbers;
    case 'float': {
      const finite = by((text) => (type.bits === 32 ? Math.fround(Number(text)) : Number(text)));
      return (a, b) => (a === 'NaN' || b === 'NaN' ? compareNumbers(a, b) : finite(a, b));
    }
    case 'date':
    case 'timestamp':
      return by(instant);
    case 'time':
      return by(parseTime);
    case 'text':
      return type.fixed ? (a, b) => byCodePoint(a.replace(/ +$/, ''), b.replace(/ +$/, '')) : byCodePoint;
    default:
      return byCodePoint;
  }
}
