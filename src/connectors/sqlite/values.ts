// Between SQLite's storage classes and the common form. Any column may hold a value of any class.
import { about, badData, shown } from '../../job/errors.js';
import type { LogicalType } from '../../job/types/logical.js';
import { conversion } from '../../job/values/convert.js';
import { formatFloat } from '../../job/values/numbers.js';
import { formatTimestamp } from '../../job/values/temporal.js';
import type { SelectedColumn, TargetColumn } from '../contract.js';
import type { ConnectionOptions } from './options.js';
import { affinityOf } from './types.js';

/** As `selectExpression` has it: text comes as its bytes, and a blob as hex digits. */
export type Fetched = bigint | number | Buffer | string | null;
export type Bound = bigint | number | Buffer | string | null;

/** The driver cuts text at a NUL and aborts on invalid UTF-8, so text is fetched as bytes. */
export const selectExpression = (column: string): string =>
  `CASE typeof(${column}) WHEN 'text' THEN CAST(${column} AS BLOB) WHEN 'blob' THEN hex(${column}) ELSE ${column} END`;

/** Spellings that are canonical as they are, and need no calendar to tell. */
const DAY = String.raw`[12]\d{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])`;
const SURE_DATE = new RegExp(`^${DAY}$`);
const SURE_TIMESTAMP = new RegExp(String.raw`^${DAY} (?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?$`);

function fromText(type: LogicalType): (text: string) => string {
  const convert = conversion({ kind: 'text' }, type) ?? String;
  const zoneless = type.kind === 'timestamp' && !type.zoned && type.precision >= 6;
  const sure = type.kind === 'date' ? SURE_DATE : zoneless ? SURE_TIMESTAMP : undefined;
  return sure ? (text) => (sure.test(text) ? text : convert(text)) : convert;
}

function fromNumber(type: LogicalType, unit: ConnectionOptions['date_precision']): (value: bigint | number) => string {
  const convert = fromText(type);
  if (type.kind !== 'date' && type.kind !== 'timestamp') {
    return (value) => convert(typeof value === 'number' ? formatFloat(value, 64) : String(value));
  }
  return (value) => {
    if (unit && typeof value === 'bigint')
      return convert(formatTimestamp(value * (unit === 'SECONDS' ? 10n ** 9n : 10n ** 6n), false));
    throw badData(
      `${value} is a number, not a date. If it counts from 1970, set date_precision to MILLISECONDS or SECONDS.`,
    );
  };
}

/** With `keepNative` a value keeps its storage class: an integer is its digits, and each of the others follows a letter. */
export const MARKS = { text: 't', real: 'r', blob: 'x' } as const;

function spellNative(value: NonNullable<Fetched>, decode: (bytes: Buffer) => string): string {
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number') return MARKS.real + formatFloat(value, 64);
  return typeof value === 'string' ? MARKS.blob + value : MARKS.text + decode(value);
}

function bindNative(text: string): Bound {
  if (text[0] === MARKS.text) return text.slice(1);
  if (text[0] === MARKS.real) return Number(text.slice(1));
  return text[0] === MARKS.blob ? Buffer.from(text.slice(1), 'hex') : BigInt(text);
}

export const readable = (text: string): string =>
  text[0] === MARKS.blob ? `\\${text.toLowerCase()}` : String(bindNative(text));

/** A value that does not fit its column's type, as it is stored. */
export const asFound = (value: NonNullable<Fetched>): string =>
  typeof value === 'string' ? `\\x${value.toLowerCase()}` : value.toString();

export function reader(
  { name, type, keepNative }: SelectedColumn,
  encoding: string,
  unit: ConnectionOptions['date_precision'],
) {
  const decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  const decode = (bytes: Buffer): string => {
    try {
      const text = encoding === 'UTF-8' ? bytes.toString() : '\ufffd';
      return text.includes('\ufffd') ? decoder.decode(bytes) : text;
    } catch {
      throw badData(`it holds bytes that are not ${encoding} text; CAST it to BLOB in a query`);
    }
  };
  const [text, number] = [fromText(type), fromNumber(type, unit)];
  return (value: Fetched): string | null => {
    try {
      if (value === null) return null;
      if (keepNative) return spellNative(value, decode);
      if (typeof value === 'bigint') return type.kind === 'integer' ? String(value) : number(value);
      if (typeof value === 'number') return type.kind === 'float' ? formatFloat(value, 64) : number(value);
      if (typeof value !== 'string') return text(decode(value));
      return type.kind === 'binary' ? `\\x${value.toLowerCase()}` : text(decode(Buffer.from(value, 'hex')));
    } catch (error) {
      throw about(`column "${name}"`, error);
    }
  };
}

function refuse(name: string, text: string, typeName: string): never {
  throw badData(`column "${name}": ${shown(text)} would change in a column of ${typeName}`);
}

/** Numeric affinity turns text that looks like a number into one, and keeps 15 digits of a fraction. */
function survivesAffinity(text: string, { kind }: LogicalType): boolean {
  if (Number.isNaN(Number(text)) || text.trim() === '' || text.endsWith('Infinity')) return true;
  if (/^-?(0|[1-9]\d{0,17})$/.test(text)) return true;
  return kind === 'decimal' && text.replace(/\D/g, '').replace(/^0+|0+$/g, '').length <= 15;
}

export function binder({ name, type, typeName, keepNative }: TargetColumn): (text: string) => Bound {
  if (keepNative) return bindNative;
  const affinity = affinityOf(typeName);
  switch (type.kind) {
    case 'boolean':
    case 'integer':
      // Affinity turns the digits into an integer sooner than the driver binds a BigInt.
      return affinity === 'blob' ? BigInt : String;
    case 'float':
      // NaN would become NULL, and a REAL column drops the sign of zero.
      return (text) => {
        const value = Number(text);
        return Number.isNaN(value) || Object.is(value, -0) ? refuse(name, text, typeName) : value;
      };
    case 'binary':
      return (text) => Buffer.from(text.slice(2), 'hex');
    case 'timestamp':
      return type.zoned ? (text) => text.replace('+00', '+00:00') : String;
    case 'date':
    case 'time':
      return String;
    default:
      if (affinity === 'text' || affinity === 'blob') return String;
      return (text) => (survivesAffinity(text, type) ? text : refuse(name, text, typeName));
  }
}

/** Whether `binder` passes the text on as it is. */
export const bindsText = (column: TargetColumn): boolean => binder(column) === String;
