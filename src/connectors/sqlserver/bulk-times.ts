import { misfit, shortType, type WireType, writeInteger } from './bulk-field.js';

const [SPACE, PLUS, MINUS, POINT, ZERO] = [32, 43, 45, 46, 48];
const TICKS_PER_SECOND = 10_000_000;
const TICKS_PER_MINUTE = 60 * TICKS_PER_SECOND;
const TICKS_PER_DAY = 1440 * TICKS_PER_MINUTE;
const DAYS_BEFORE_MONTH = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];

/** Days since 0001-01-01. */
function dayNumber(year: number, month: number, day: number): number {
  const years = month > 2 ? year : year - 1;
  const leapDays = Math.floor(years / 4) - Math.floor(years / 100) + Math.floor(years / 400);
  return (year - 1) * 365 + leapDays + (DAYS_BEFORE_MONTH[month - 1] ?? Number.NaN) + day - 1;
}

const [DAY_1753, DAY_1900, LAST_DAY] = [dayNumber(1753, 1, 1), dayNumber(1900, 1, 1), dayNumber(9999, 12, 31)];

/** Reads the canonical spellings, and a datetimeoffset's own, without making a string. Anything else gives NaN. */
class Moment {
  days = 0;
  /** Tenths of a microsecond since midnight. */
  ticks = 0;
  offsetMinutes = 0;

  /** Returns whether the whole field was understood. */
  read(field: Buffer, start: number, end: number, parts: 'date' | 'time' | 'both'): boolean {
    let at = start;
    this.days = this.ticks = this.offsetMinutes = 0;
    if (parts !== 'time') {
      if (field[at + 4] !== MINUS) return false;
      this.days = dayNumber(pair(field, at) * 100 + pair(field, at + 2), pair(field, at + 5), pair(field, at + 8));
      at += parts === 'both' ? 11 : 10;
    }
    if (parts !== 'date') {
      this.ticks = ((pair(field, at) * 60 + pair(field, at + 3)) * 60 + pair(field, at + 6)) * TICKS_PER_SECOND;
      at += 8;
      if (field[at] === POINT) at = this.#fraction(field, at + 1);
      if (at < end) at = this.#offset(field, field[at] === SPACE ? at + 1 : at, end);
    }
    return at === end && this.days >= 0 && this.ticks < TICKS_PER_DAY && Math.abs(this.offsetMinutes) <= 14 * 60;
  }

  #fraction(field: Buffer, start: number): number {
    for (let at = start, unit = TICKS_PER_SECOND / 10; ; at++, unit /= 10) {
      const digit = (field[at] as number) - ZERO;
      if (!(digit >= 0 && digit <= 9)) return at;
      if (digit > 0) this.ticks += unit >= 1 ? digit * unit : Number.NaN;
    }
  }

  #offset(field: Buffer, at: number, end: number): number {
    if (field[at] !== PLUS && field[at] !== MINUS) return -1;
    const withMinutes = end - at === 6;
    const minutes = pair(field, at + 1) * 60 + (withMinutes ? pair(field, at + 4) : 0);
    this.offsetMinutes = field[at] === MINUS ? -minutes : minutes;
    return at + (withMinutes ? 6 : 3);
  }
}

function pair(field: Buffer, at: number): number {
  const tens = (field[at] as number) - ZERO;
  const ones = (field[at + 1] as number) - ZERO;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : Number.NaN;
}

const moment = new Moment();

const dateType = shortType([0x28], (out, field, start, end) => {
  if (!moment.read(field, start, end, 'date')) throw misfit(field, start, end, 'date');
  out.byte(3);
  writeInteger(out, moment.days, 3);
});

/** time, datetime2 and datetimeoffset each add a part to the one before. The last holds UTC beside its offset. */
function fractionalType(base: string, id: number, scale: number, extraBytes: 0 | 3 | 5): WireType {
  const size = scale <= 2 ? 3 : scale <= 4 ? 4 : 5;
  const unit = 10 ** (7 - scale);
  return shortType([id, scale], (out, field, start, end) => {
    const understood = moment.read(field, start, end, extraBytes === 0 ? 'time' : 'both');
    const shifted = moment.ticks - moment.offsetMinutes * TICKS_PER_MINUTE;
    const carry = Math.floor(shifted / TICKS_PER_DAY);
    const days = moment.days + carry;
    const units = (shifted - carry * TICKS_PER_DAY) / unit;
    if (!understood || !Number.isInteger(units) || days < 0 || days > LAST_DAY) {
      throw misfit(field, start, end, `${base}(${scale})`);
    }
    out.byte(size + extraBytes);
    writeInteger(out, units, size);
    if (extraBytes > 0) writeInteger(out, days, 3);
    if (extraBytes > 3) writeInteger(out, moment.offsetMinutes, 2);
  });
}

/** It counts 300ths of a second, and so takes only the milliseconds that one of those reads back as. */
const datetimeType = shortType([0x6f, 8], (out, field, start, end) => {
  const understood = moment.read(field, start, end, 'both');
  const milliseconds = moment.ticks / 10_000;
  const steps = Math.round(milliseconds * 0.3);
  if (!understood || moment.days < DAY_1753 || Math.round((steps * 10) / 3) !== milliseconds) {
    throw misfit(field, start, end, 'datetime, which starts in 1753 and has steps of .000, .003 and .007 seconds');
  }
  out.byte(8);
  writeInteger(out, moment.days - DAY_1900, 4);
  writeInteger(out, steps, 4);
});

const smallDatetimeType = shortType([0x6f, 4], (out, field, start, end) => {
  const understood = moment.read(field, start, end, 'both');
  const days = moment.days - DAY_1900;
  if (!understood || days < 0 || days > 0xffff || moment.ticks % TICKS_PER_MINUTE !== 0) {
    throw misfit(field, start, end, 'smalldatetime, which holds whole minutes from 1900 to 2079-06-06');
  }
  out.byte(4);
  writeInteger(out, days, 2);
  writeInteger(out, moment.ticks / TICKS_PER_MINUTE, 2);
});

export function timeType(base: string, scale = 7): WireType | undefined {
  if (base === 'date') return dateType;
  if (base === 'datetime') return datetimeType;
  if (base === 'smalldatetime') return smallDatetimeType;
  if (base === 'time') return fractionalType(base, 0x29, scale, 0);
  if (base === 'datetime2') return fractionalType(base, 0x2a, scale, 3);
  return base === 'datetimeoffset' ? fractionalType(base, 0x2b, scale, 5) : undefined;
}
