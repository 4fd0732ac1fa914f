// ClickHouse clamps dates, wraps numbers and turns NULL into a default without a word, so values are checked here.
import { badData, shown } from '../../job/errors.js';
import { isNested, isNumeric, type LogicalType } from '../../job/types/logical.js';
import { jsonEntries, jsonParts } from '../../job/values/json-text.js';
import { fromJsonValue } from '../../job/values/nested.js';
import { specialNumber } from '../../job/values/numbers.js';
import type { Convert } from '../../job/values/parse.js';
import type { Batch, TargetColumn } from '../contract.js';
import { refuseNulls } from '../rows/guards.js';
import { type FieldRule, mapFields } from '../rows/map-fields.js';
import { dialect } from './dialect.js';
import { isComposite, isNullable, unwrapped, withUtcTimes } from './types.js';

/** The days that every server version holds. The first pattern that a type matches applies. */
const DAY_RANGES: readonly (readonly [RegExp, string, string])[] = [
  [/DateTime(?!64)/, '1970-01-01', '2106-02-06'],
  [/Date(?!32|Time)/, '1970-01-01', '2149-06-06'],
  [/DateTime64\(9/, '1900-01-01', '2262-04-10'],
  [/Date/, '1900-01-01', '2299-12-31'],
];

function checker({ kind }: LogicalType, typeName: string): Convert | undefined {
  const refuse = (text: string): never => {
    throw badData(`${shown(text)} does not fit ${typeName}`);
  };
  const [, first = '', last = ''] = DAY_RANGES.find(([pattern]) => pattern.test(typeName)) ?? [];
  if ((kind === 'date' || kind === 'timestamp') && first) {
    return (text) =>
      text[4] === '-' && text >= first && text.slice(0, 10) <= last && !text.endsWith('BC') ? text : refuse(text);
  }
  if (kind === 'decimal' && typeName.includes('Decimal')) return (text) => (specialNumber(text) ? refuse(text) : text);
  const width = /^FixedString\((\d+)\)/.exec(unwrapped(typeName))?.[1];
  if (width && kind === 'text') return (text) => (Buffer.byteLength(text) === Number(width) ? text : refuse(text));
  // A number would be taken for a label's value.
  return unwrapped(typeName).startsWith('Enum')
    ? (text) => (typeName.includes(`${dialect.string(text)} =`) ? text : refuse(text))
    : undefined;
}

/** A value from inside JSON, as a literal of a nested type. */
function literalOf(type: LogicalType, json: string, typeName: string): string {
  const member = (inner: LogicalType, part: string) => literalOf(inner, part, typeName);
  if (json === 'null' && (isNested(type) || !typeName.includes('Nullable')))
    throw badData(`${typeName} cannot hold this NULL`);
  if (type.kind === 'array') return `[${jsonParts(json, '[').map((part) => member(type.element, part))}]`;
  if (type.kind === 'map')
    return `{${jsonEntries(json).map(([key, part]) => `${member(type.key, JSON.stringify(key))}:${member(type.value, part)}`)}}`;
  if (type.kind === 'struct') {
    const parts = new Map(jsonEntries(json));
    return `(${type.fields.map(({ name, type: inner }) => member(inner, parts.get(name) ?? 'null'))})`;
  }
  const value = fromJsonValue(type, json);
  if (value === null) return 'NULL';
  const checked = checker(type, typeName)?.(value) ?? value;
  return isNumeric(type) || type.kind === 'boolean'
    ? checked
    : dialect.string(type.kind === 'timestamp' ? checked.replace('+00', '') : checked);
}

/** Dates of this millennium's first century, and numbers that end in a digit, need no closer look. */
const QUICK: Readonly<Record<string, FieldRule['passes']>> = {
  date: (bytes, start, end) =>
    bytes[start] === 50 && bytes[start + 1] === 48 && bytes[start + 4] === 45 && bytes[end - 1] !== 67,
  decimal: (bytes, _, end) => (bytes[end - 1] as number) <= 57,
};

function fieldRule({ name: column, type, typeName, keepNative }: TargetColumn): FieldRule | undefined {
  if (keepNative) return undefined;
  if (isNested(type) && isComposite(typeName)) return { column, convert: (json) => literalOf(type, json, typeName) };
  const convert = checker(type, typeName);
  return convert && { column, convert, passes: QUICK[type.kind === 'timestamp' ? 'date' : type.kind] };
}

/** The type in which a field is read, and how that becomes the column's value. */
export function inputOf({ name, type, typeName, keepNative }: TargetColumn): [type: string, expression: string] {
  const [field, text] = [dialect.quote(name), isNullable(typeName) ? 'Nullable(String)' : 'String'];
  const inUtc = withUtcTimes(typeName);
  if (type.kind === 'binary') return [text, `unhex(substring(${field}, 3))`];
  // Text cannot be cast to a map, but it can to an array of one.
  if (inUtc.startsWith('Map')) return [text, `CAST(concat('[', ${field}, ']') AS Array(${inUtc}))[1]`];
  if (isComposite(typeName)) return [text, `CAST(${field} AS ${inUtc})`];
  if (type.kind === 'timestamp' && type.zoned && !keepNative)
    return [text, `CAST(substring(${field}, 1, length(${field}) - 3) AS ${inUtc})`];
  return [inUtc.startsWith('SimpleAggregate') ? unwrapped(inUtc) : inUtc, field];
}

export function insertStatement(table: string, columns: readonly TargetColumn[]): string {
  const names = columns.map(({ name }) => dialect.quote(name));
  const inputs = columns.map(inputOf);
  const structure = inputs.map(([type], at) => `${names[at]} ${type}`).join(', ');
  const list = inputs.map(([, expression]) => expression).join(', ');
  return `INSERT INTO ${table} (${names.join(', ')}) SELECT ${list} FROM input(${dialect.string(structure)}) FORMAT TabSeparated`;
}

export function checkedRows(rows: AsyncIterable<Batch>, columns: readonly TargetColumn[]): AsyncIterable<Batch> {
  const required = columns.map(({ name, typeName, keepNative }) =>
    isNullable(typeName) || keepNative ? undefined : name,
  );
  return mapFields(refuseNulls(rows, required), columns.map(fieldRule));
}
