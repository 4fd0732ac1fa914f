// Where a range of numbers, dates or timestamps is cut into partitions.
import { Decimal } from 'decimal.js';
import { invalidJob, messageOf } from './errors.js';
import { isNumeric, type LogicalType } from './types/logical.js';
import { specialNumber } from './values/numbers.js';
import { floorDivide, formatDate, formatTimestamp, isInfinite, NANOS_PER_DAY, parseMoment } from './values/temporal.js';

// Spark computes its stride in Java's DECIMAL128.
const Decimal128 = Decimal.clone({ precision: 34, rounding: Decimal.ROUND_HALF_EVEN });

/** Spark's cuts between two bounds: ascending, and one fewer than the partitions. */
export function sparkCuts(lower: bigint, upper: bigint, partitions: number): bigint[] {
  const count = upper - lower < BigInt(partitions) ? Number(upper - lower) : partitions;
  if (count <= 1) return [];
  const share = (bound: bigint) => new Decimal128(String(bound)).div(count).toDecimalPlaces(18);
  const precise = share(upper).minus(share(lower));
  const stride = Decimal128.max(precise.trunc(), 1);
  const lostStrides = precise.minus(stride).times(count).div(stride);
  const start = lower + BigInt(lostStrides.div(2).times(stride).toFixed(0, Decimal.ROUND_HALF_UP));
  const step = BigInt(stride.toFixed(0));
  return Array.from({ length: count - 1 }, (_, index) => start + BigInt(index + 1) * step);
}

/** Maps a column's values to the integers that are cut: whole numbers, days or microseconds. */
export interface Axis {
  /** The position at or below a value; nothing for NaN and the infinities. */
  position(value: string): bigint | undefined;
  value(position: bigint): string;
}

export function axisOf(type: LogicalType): Axis | undefined {
  if (isNumeric(type)) {
    return {
      position: (value) => (specialNumber(value) ? undefined : BigInt(new Decimal(value).floor().toFixed(0))),
      value: String,
    };
  }
  if (type.kind !== 'date' && type.kind !== 'timestamp') return undefined;
  const unit = type.kind === 'date' ? NANOS_PER_DAY : 1000n;
  return {
    position: (value) => (isInfinite(value) ? undefined : floorDivide(parseMoment(value).nanos, unit)),
    value: (position) =>
      type.kind === 'date' ? formatDate(Number(position)) : formatTimestamp(position * unit, type.zoned),
  };
}

/** Reads `lowerBound` or `upperBound`. A timestamp without an offset counts as UTC. */
export function boundPosition(type: LogicalType, bound: string, option: string): bigint {
  const text = bound.trim();
  if (isNumeric(type)) {
    if (/^[+-]?\d{1,80}$/.test(text)) return BigInt(text);
    throw invalidJob(`option ${option} must be a whole number for a numeric partitionColumn, not "${bound}"`);
  }
  try {
    // As in a Spark cast, a year or a month alone means its first day.
    const full = /^\d{4}(-\d\d?)?$/.test(text) ? `${text}-01-01`.split('-').slice(0, 3).join('-') : text;
    const { nanos, hasOffset } = parseMoment(full);
    if (hasOffset && !(type.kind === 'timestamp' && type.zoned)) {
      throw new Error(`"${bound}" has an offset, but the partitionColumn has no time zone`);
    }
    return floorDivide(nanos, type.kind === 'date' ? NANOS_PER_DAY : 1000n);
  } catch (error) {
    throw invalidJob(`option ${option}: ${messageOf(error)}`);
  }
}

/** One SQL condition for each range. The outer ranges are open and the first takes NULL, so every row is in one. */
export function rangeConditions(column: string, cuts: readonly string[]): string[] {
  if (cuts.length === 0) return [];
  return [
    `${column} < ${cuts[0]} OR ${column} IS NULL`,
    ...cuts.slice(1).map((cut, index) => `${column} >= ${cuts[index]} AND ${column} < ${cut}`),
    `${column} >= ${cuts.at(-1)}`,
  ];
}
