// Dates and times as exact counts, in the proleptic Gregorian calendar. `Date` would cut them to milliseconds.
import { badData, shown } from '../errors.js';

export const NANOS_PER_SECOND = 1_000_000_000n;
export const NANOS_PER_DAY = 86_400n * NANOS_PER_SECOND;

// The calendar repeats every 400 years, which lets `Date` do the day arithmetic for any year.
const DAYS_PER_CYCLE = 146_097;
const MS_PER_DAY = 86_400_000;

const TIME = String.raw`(\d{1,2}):(\d{1,2})(?::(\d{1,2})(?:\.(\d+))?)?`;
const TIME_ONLY = new RegExp(`^${TIME}$`);
const TIMESTAMP = new RegExp(
  String.raw`^(\d{4,7})-(\d{1,2})-(\d{1,2})(?:[ T]${TIME} ?(Z|UTC|[+-]\d\d(?::?\d\d(?::\d\d)?)?)?)?( BC)?$`,
  'i',
);

export interface Moment {
  /** Since 1970-01-01 00:00:00, with any offset already applied. */
  readonly nanos: bigint;
  readonly hasOffset: boolean;
}

export function isInfinite(text: string): boolean {
  return text === 'infinity' || text === '-infinity';
}

/** Days since 1970-01-01, or undefined when the calendar has no such day. Year 0 is 1 BC. */
export function daysFromCivil(year: number, month: number, day: number): number | undefined {
  const cycles = Math.floor((year - 2000) / 400);
  const date = new Date(Date.UTC(year - cycles * 400, month - 1, day));
  if (date.getUTCMonth() !== month - 1 || date.getUTCDate() !== day) return undefined;
  return date.getTime() / MS_PER_DAY + cycles * DAYS_PER_CYCLE;
}

export function civilFromDays(days: number): [year: number, month: number, day: number] {
  const cycles = Math.floor(days / DAYS_PER_CYCLE);
  const date = new Date((days - cycles * DAYS_PER_CYCLE) * MS_PER_DAY);
  return [date.getUTCFullYear() + cycles * 400, date.getUTCMonth() + 1, date.getUTCDate()];
}

function nanosOfDay([hour = '0', minute = '0', second = '0', fraction = '']: (string | undefined)[]) {
  if (Number(minute) > 59 || Number(second) > 59 || /[1-9]/.test(fraction.slice(9))) return undefined;
  const seconds = (Number(hour) * 60 + Number(minute)) * 60 + Number(second);
  const nanos = BigInt(seconds * 1e9 + Number(fraction.slice(0, 9).padEnd(9, '0')));
  return nanos <= NANOS_PER_DAY ? nanos : undefined;
}

function offsetSeconds(offset: string | undefined): number {
  const [hours = 0, minutes = 0, seconds = 0] = (offset?.match(/\d\d/g) ?? []).map(Number);
  if (hours > 18 || minutes > 59) return Number.NaN;
  return (offset?.startsWith('-') ? -1 : 1) * (hours * 3600 + minutes * 60 + seconds);
}

/** Reads an ISO date, with an optional time, offset and " BC". */
export function parseMoment(text: string): Moment {
  const match = TIMESTAMP.exec(text);
  if (match && Number(match[1]) > 0) {
    const year = match[9] ? 1 - Number(match[1]) : Number(match[1]);
    const days = daysFromCivil(year, Number(match[2]), Number(match[3]));
    const time = nanosOfDay(match.slice(4, 8));
    const offset = offsetSeconds(match[8]);
    if (days !== undefined && time !== undefined && !Number.isNaN(offset)) {
      const nanos = BigInt(days) * NANOS_PER_DAY + time - BigInt(offset) * NANOS_PER_SECOND;
      return { nanos, hasOffset: match[8] !== undefined };
    }
  }
  throw badData(`${shown(text)} is not a date or timestamp of the form 2024-01-31 23:59:59.5`);
}

/** Nanoseconds since midnight, up to 24:00:00. */
export function parseTime(text: string): bigint {
  const match = TIME_ONLY.exec(text);
  const nanos = match ? nanosOfDay(match.slice(1, 5)) : undefined;
  if (nanos === undefined) throw badData(`${shown(text)} is not a time of day of the form 23:59:59.5`);
  return nanos;
}

export function floorDivide(dividend: bigint, divisor: bigint): bigint {
  return dividend / divisor - (dividend % divisor < 0n ? 1n : 0n);
}

const two = (n: number) => String(n).padStart(2, '0');

function withDay(days: number, rest: string): string {
  const [year, month, day] = civilFromDays(days);
  const era = year > 0 ? '' : ' BC';
  return `${String(era ? 1 - year : year).padStart(4, '0')}-${two(month)}-${two(day)}${rest}${era}`;
}

export function formatDate(days: number): string {
  return withDay(days, '');
}

export function formatTime(nanos: bigint): string {
  const seconds = Number(nanos / NANOS_PER_SECOND);
  const fraction = `.${String(nanos % NANOS_PER_SECOND).padStart(9, '0')}`.replace(/\.?0*$/, '');
  return `${two(Math.floor(seconds / 3600))}:${two(Math.floor(seconds / 60) % 60)}:${two(seconds % 60)}${fraction}`;
}

export function formatTimestamp(nanos: bigint, zoned: boolean): string {
  const days = floorDivide(nanos, NANOS_PER_DAY);
  return withDay(Number(days), ` ${formatTime(nanos - days * NANOS_PER_DAY)}${zoned ? '+00' : ''}`);
}
