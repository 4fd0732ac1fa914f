// Fills {{scheduledTime}} and {{scheduledDate}} into a job's options.
import { invalidJob } from './errors.js';
import type { Job, OptionBag } from './job.js';
import { isRecord } from './json.js';

const PLACEHOLDER = /\{\{\s*(scheduled\w*)(.*?)\}\}/gi;
const ARGUMENTS = /^\s*(?:([+-])\s*(\d{1,5})\s*([dhm]))?\s*(?:\|(.+))?$/;
const UNIT_MS: Readonly<Record<string, number>> = { d: 86_400_000, h: 3_600_000, m: 60_000 };
/** Data and credentials, which may hold such braces by chance. */
const LITERAL_KEYS = /^(rows|password)$/i;

/** The wall clock in a zone at an instant, as the milliseconds that it would be in UTC. */
function wallClock(instant: number, timeZone: string): number {
  if (timeZone === 'UTC') return instant;
  const offset = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' }).format(instant);
  const [, sign = '+', hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(offset) ?? [];
  return instant + (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
}

/** A day keeps the time on the clock, also across a change to or from summer time. */
function shifted(instant: number, amount: number, unit: string, zone: string): number {
  const moved = instant + amount * (UNIT_MS[unit] ?? 0);
  if (unit !== 'd') return moved;
  const wanted = wallClock(instant, zone) + (moved - instant);
  const corrected = moved + wanted - wallClock(moved, zone);
  // The wanted time may be one that the clocks skipped; then it is the hour after.
  return wallClock(corrected, zone) >= wanted ? corrected : moved;
}

function formatted(instant: number, pattern: string, zone: string): string {
  const wall = wallClock(instant, zone);
  const [yyyy, MM, dd, HH, mm, ss] = new Date(wall).toISOString().split(/\D/);
  const offset = `${wall < instant ? '-' : '+'}${new Date(Math.abs(wall - instant)).toISOString().slice(11, 16)}`;
  const parts: Record<string, string | undefined> = { yyyy, MM, dd, HH, mm, ss, XXX: offset };
  return pattern.replace(/'([^']*)'|([A-Za-z])\2*/g, (token, quoted: string | undefined) => {
    const part = quoted ?? parts[token];
    if (part !== undefined) return part;
    throw invalidJob(
      `a time pattern has "${token}"; use ${Object.keys(parts).join(', ')}, and single quotes for words`,
    );
  });
}

function filled(text: string, instant: number, zone: string): string {
  return text.replace(PLACEHOLDER, (whole, name: string, rest: string) => {
    const match = ARGUMENTS.exec(rest);
    const kind = name.toLowerCase();
    if (!match || (kind !== 'scheduledtime' && kind !== 'scheduleddate')) {
      throw invalidJob(`${whole} is not understood; write {{scheduledDate - 1d}} or {{scheduledTime | yyyyMMdd}}`);
    }
    const [, sign, amount, unit, pattern] = match;
    const at = unit ? shifted(instant, Number(`${sign}${amount}`), unit, zone) : instant;
    if (pattern) return formatted(at, pattern.trim(), zone);
    return kind === 'scheduleddate'
      ? formatted(at, 'yyyy-MM-dd', zone)
      : formatted(at, 'yyyy-MM-dd HH:mm:ssXXX', 'UTC');
  });
}

function instantOf(text: unknown): number {
  const explicit = typeof text === 'string' && /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/.test(text);
  const instant = explicit ? Date.parse(text) : Number.NaN;
  if (Number.isNaN(instant)) throw invalidJob('scheduledTime must look like 2024-01-31 or 2024-01-31T02:00:00Z');
  return instant;
}

/** Replaces the placeholders, with the job's own `scheduledTime` or else with `fallback`. */
export function atScheduledTime<J extends Partial<Job>>(job: J, fallback: Date): J {
  const zone = job.timeZone ?? 'UTC';
  try {
    wallClock(0, zone);
  } catch {
    throw invalidJob(`timeZone "${zone}" is not a zone such as Europe/Berlin`);
  }
  let instant = job.scheduledTime === undefined ? fallback.getTime() : instantOf(job.scheduledTime);
  // A bare date means that day in the job's zone.
  const offsetAt = (moment: number) => wallClock(moment, zone) - moment;
  if (job.scheduledTime?.length === 10) instant -= offsetAt(instant - offsetAt(instant));
  const fill = (value: unknown): unknown => {
    if (typeof value === 'string') return filled(value, instant, zone);
    if (Array.isArray(value)) return value.map(fill);
    return isRecord(value) ? fillBag(value) : value;
  };
  const fillBag = (bag: OptionBag) =>
    Object.fromEntries(Object.entries(bag).map(([key, value]) => [key, LITERAL_KEYS.test(key) ? value : fill(value)]));
  return fillBag(job) as J;
}
