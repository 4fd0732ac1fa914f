// Dates, timestamps and intervals between their common spelling and Oracle's. The driver's own `Date` would cut them
// to milliseconds and shift them by the worker's zone, so they travel as text.
import type oracledb from 'oracledb';
import { badData, shown } from '../../job/errors.js';
import { normalizer } from '../../job/values/normal.js';
import { NANOS_PER_DAY, NANOS_PER_SECOND } from '../../job/values/temporal.js';
import type { ByteWriter } from '../rows/byte-writer.js';

const SECONDS = 'SYYYY-MM-DD HH24:MI:SS';

/** An expression that spells a DATE or TIMESTAMP for `writeMoment`. */
export function momentText(column: string, base: string): string {
  if (base === 'DATE') return `TO_CHAR(${column}, '${SECONDS}')`;
  return `TO_CHAR(${base === 'TIMESTAMP' ? column : `${column} AT TIME ZONE '+00:00'`}, '${SECONDS}.FF9')`;
}

/** An expression that reads what `toOracleMoment` spells. */
export function momentValue(text: string, base: string): string {
  if (base === 'DATE') return `TO_DATE(${text}, '${SECONDS}')`;
  if (base === 'TIMESTAMP') return `TO_TIMESTAMP(${text}, '${SECONDS}.FF')`;
  return `TO_TIMESTAMP_TZ(${text}, '${SECONDS}.FF TZH:TZM')`;
}

/** Drops the sign, and the zeros that end a fraction. */
export function writeMoment(text: string, suffix: string, out: ByteWriter): void {
  const start = text.charCodeAt(0) < 48 ? 1 : 0;
  let end = text.length;
  while (end > start + 20 && text.charCodeAt(end - 1) === 48) end--;
  if (end === start + 20) end--;
  out.reserve(end + 8);
  const { bytes } = out;
  let to = out.length;
  for (let at = start; at < end; at++) bytes[to++] = text.charCodeAt(at);
  out.length = to;
  out.ascii(text.charCodeAt(0) === 45 ? `${suffix} BC` : suffix);
}

/** Oracle's calendar starts in 4712 BC, and lacks the ten days that the Gregorian reform left out. */
function inCalendar(text: string, bc: boolean): boolean {
  if (text[4] !== '-') return false;
  if (bc) return Number(text.slice(0, 4)) <= 4712;
  return text[0] !== '1' || !/^1582-10-(0[5-9]|1[0-4])/.test(text);
}

export function toOracleMoment(text: string, base: string): string {
  const bc = text.charCodeAt(text.length - 1) === 67;
  if (!inCalendar(text, bc)) throw badData(`${shown(text)} is not in Oracle's calendar`);
  let plain = bc ? text.slice(0, -3) : text;
  if (plain.length === 10) plain += ' 00:00:00';
  else if (plain.charCodeAt(plain.length - 3) === 43) plain = plain.slice(0, -3);
  if (base === 'DATE') plain = plain.slice(0, 19);
  else if (plain.length === 19) plain += '.0';
  return (bc ? `-${plain}` : plain) + (base.length > 'TIMESTAMP'.length ? ' +00:00' : '');
}

const amount = (count: number | string, unit: string) => (Number(count) === 0 ? '' : `${count}${unit}`);

export function fromOracleInterval(value: oracledb.IntervalYM & oracledb.IntervalDS): string {
  const { years = 0, months = 0, days = 0, hours = 0, minutes = 0, seconds = 0, fseconds = 0 } = value;
  const fraction = `.${String(Math.abs(fseconds)).padStart(9, '0')}`.replace(/\.?0*$/, '');
  const exact = `${seconds < 0 || fseconds < 0 ? '-' : ''}${Math.abs(seconds)}${fraction}`;
  const time = amount(hours, 'H') + amount(minutes, 'M') + amount(exact, 'S');
  const date = amount(years, 'Y') + amount(months, 'M') + amount(days, 'D');
  return date || time ? `P${date}${time && `T${time}`}` : 'PT0S';
}

const monthsDaysNanos = normalizer({ kind: 'interval' }) ?? String;

/** Spells an interval for TO_YMINTERVAL, or for TO_DSINTERVAL when the column has a `precision` for its seconds. */
export function toOracleInterval(text: string, typeName: string, precision?: number): string {
  const refusal = () => badData(`${shown(text)} does not fit ${typeName} exactly`);
  if (!text.startsWith('P')) throw refusal();
  const [months = 0n, days = 0n, nanos = 0n] = monthsDaysNanos(text).split(' ').map(BigInt);
  const time = days * NANOS_PER_DAY + nanos;
  const [total, lost] =
    precision === undefined ? [months, time] : [time, months || time % 10n ** BigInt(9 - precision)];
  if (lost !== 0n) throw refusal();
  const [sign, size] = total < 0n ? ['-', -total] : ['', total];
  if (precision === undefined) return `${sign}${size / 12n}-${size % 12n}`;
  const seconds = size / NANOS_PER_SECOND;
  const clock = [(seconds / 3600n) % 24n, (seconds / 60n) % 60n, seconds % 60n].map((n) => String(n).padStart(2, '0'));
  return `${sign}${size / NANOS_PER_DAY} ${clock.join(':')}.${String(size % NANOS_PER_SECOND).padStart(9, '0')}`;
}
