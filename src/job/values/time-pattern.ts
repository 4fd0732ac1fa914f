// Java's date and time patterns, as Spark's dateFormat and timestampFormat take them. Names are English.
import { badData, invalidJob, shown } from '../errors.js';
import type { Convert } from './parse.js';
import { daysFromCivil, isInfinite } from './temporal.js';

const MONTHS = 'January February March April May June July August September October November December'.split(' ');
const DAYS = 'Thursday Friday Saturday Sunday Monday Tuesday Wednesday'.split(' ');

type Parts = Record<'year' | 'month' | 'day' | 'hour' | 'minute' | 'second' | 'fraction' | 'offset' | 'half', string>;

interface Field {
  readonly pattern: string;
  read(text: string, parts: Parts): void;
  write(parts: Parts): string;
}

function numeric(part: keyof Parts, width: number): Field {
  return {
    pattern: width === 1 ? `\\d{1,${part === 'year' ? 4 : 2}}` : `\\d{${width}}`,
    read: (text, parts) => Object.assign(parts, { [part]: text }),
    write: (parts) => String(Number(parts[part])).padStart(width, '0'),
  };
}

function fieldOf(token: string): Field {
  const { length } = token;
  const name = (full: string) => (length === 3 ? full.slice(0, 3) : full);
  if (token === 'yy')
    return {
      pattern: '\\d\\d',
      read: (text, parts) => Object.assign(parts, { year: `20${text}` }),
      write: ({ year }) => year.slice(-2),
    };
  if (/^(y+|u+)$/.test(token)) return numeric('year', length);
  if (/^M{3,4}$/.test(token)) {
    const month = (text: string) =>
      String(MONTHS.findIndex((full) => name(full).toLowerCase() === text.toLowerCase()) + 1);
    return {
      pattern: MONTHS.map(name).join('|'),
      read: (text, parts) => Object.assign(parts, { month: month(text) }),
      write: (parts) => name(MONTHS[Number(parts.month) - 1] ?? ''),
    };
  }
  if (/^E{3,4}$/.test(token)) {
    const weekday = ({ year, month, day }: Parts) => (((daysFromCivil(+year, +month, +day) ?? 0) % 7) + 7) % 7;
    return { pattern: DAYS.map(name).join('|'), read: () => {}, write: (parts) => name(DAYS[weekday(parts)] ?? '') };
  }
  if (/^hh?$/.test(token))
    return { ...numeric('hour', length), write: ({ hour }) => String(Number(hour) % 12 || 12).padStart(length, '0') };
  if (token === 'a')
    return {
      pattern: 'AM|PM',
      read: (half, parts) => Object.assign(parts, { half }),
      write: ({ hour }) => (Number(hour) < 12 ? 'AM' : 'PM'),
    };
  if (/^S{1,9}$/.test(token)) {
    return {
      pattern: `\\d{1,${length}}`,
      read: (fraction, parts) => Object.assign(parts, { fraction }),
      write: ({ fraction }) => fraction.padEnd(length, '0').slice(0, length),
    };
  }
  if (/^(X{1,3}|x{1,3}|Z{1,3})$/.test(token)) {
    const utc = token[0] === 'X' ? 'Z' : ({ x: '+00', xxx: '+00:00' }[token] ?? '+0000');
    return {
      pattern: 'Z|[+-]\\d\\d(?::?\\d\\d)?',
      read: (offset, parts) => Object.assign(parts, { offset }),
      write: () => utc,
    };
  }
  const part = ({ M: 'month', d: 'day', H: 'hour', m: 'minute', s: 'second' } as const)[token.charAt(0)];
  if (part && length <= 2) return numeric(part, length);
  throw invalidJob(
    `a date pattern has "${token}", which is not supported; use y, M, d, E, H, h, a, m, s, S, X, x and Z`,
  );
}

export interface TimePattern {
  /** Gives ISO text, for `parser` to check. */
  readonly read: Convert;
  /** Takes a canonical date or timestamp. */
  readonly write: Convert;
}

export function timePattern(pattern: string): TimePattern {
  const tokens = [...pattern.matchAll(/'((?:[^']|'')*)'|([A-Za-z])\2*|./gs)].map(([token, quoted, letter]) => {
    if (letter) return fieldOf(token);
    return quoted === undefined
      ? { bracket: '[]'.includes(token), text: token }
      : { bracket: false, text: quoted.replaceAll("''", "'") || "'" };
  });
  const source = tokens.map((token) => {
    if ('pattern' in token) return `(${token.pattern})`;
    return token.bracket ? (token.text === '[' ? '(?:' : ')?') : token.text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  });
  if (source.filter((part) => part === '(?:').length !== source.filter((part) => part === ')?').length) {
    throw invalidJob(`the brackets of the date pattern ${pattern} do not match`);
  }
  const [matcher, fields] = [new RegExp(`^${source.join('')}$`, 'i'), tokens.filter((token) => 'pattern' in token)];
  return {
    read(text) {
      const match = matcher.exec(text);
      if (!match) throw badData(`${shown(text)} does not match the pattern ${pattern}`);
      const parts: Parts = {
        year: '1970',
        month: '1',
        day: '1',
        hour: '0',
        minute: '0',
        second: '0',
        fraction: '0',
        offset: '',
        half: '',
      };
      for (const [index, field] of fields.entries())
        if (match[index + 1] !== undefined) field.read(match[index + 1] ?? '', parts);
      const hour = parts.half ? (Number(parts.hour) % 12) + (/p/i.test(parts.half) ? 12 : 0) : parts.hour;
      return `${parts.year.padStart(4, '0')}-${parts.month}-${parts.day} ${hour}:${parts.minute}:${parts.second}.${parts.fraction}${parts.offset}`;
    },
    write(text) {
      if (isInfinite(text) || text.endsWith('BC'))
        throw badData(`${shown(text)} cannot be written with the pattern ${pattern}`);
      const [year = '', month = '', day = '', hour = '0', minute = '0', second = '0', fraction = ''] = text
        .replace('+00', '')
        .split(/\D/);
      const parts = { year, month, day, hour, minute, second, fraction, offset: '', half: '' };
      return tokens
        .map((token) => ('pattern' in token ? token.write(parts) : token.bracket ? '' : token.text))
        .join('');
    },
  };
}
