// Between a value's canonical spelling and what a transform takes and gives.
import { about, badData } from '../../job/errors.js';
import { type Column, isNumeric, type LogicalType, typeName } from '../../job/types/logical.js';
import { conversion } from '../../job/values/convert.js';
import { parser } from '../../job/values/parse.js';
import type { TransformValue } from './transform.js';

function decoder(type: LogicalType): (text: string) => TransformValue {
  if (type.kind === 'boolean') return (text) => text === '1';
  if (type.kind === 'binary') return (text) => Buffer.from(text.slice(2), 'hex');
  if (type.kind === 'integer') return type.bits <= 32 ? Number : BigInt;
  return type.kind === 'float' ? Number : String;
}

function kindOf(value: unknown): string {
  if (value instanceof Date) return 'a Date';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

/** Nothing for a value that is of another kind than the type, or may have been rounded on its way. */
function spelled(value: unknown, type: LogicalType): string | undefined {
  if (type.kind === 'binary')
    return value instanceof Uint8Array ? `\\x${Buffer.from(value).toString('hex')}` : undefined;
  if (typeof value === 'string') return value;
  if (typeof value === 'boolean') return type.kind === 'boolean' ? String(value) : undefined;
  if (typeof value === 'number' && type.kind === 'float') return Object.is(value, -0) ? '-0' : String(value);
  return isNumeric(type) && (typeof value === 'bigint' || Number.isSafeInteger(value)) ? String(value) : undefined;
}

function expected(type: LogicalType): string {
  if (type.kind === 'integer') return type.bits <= 32 ? 'a whole number' : 'a bigint';
  return { binary: 'a Uint8Array', boolean: 'a boolean', float: 'a number' }[type.kind as string] ?? 'a string';
}

function naming<Given, Result>({ name }: Column, work: (value: Given) => Result): (value: Given) => Result {
  return (value) => {
    try {
      return work(value);
    } catch (error) {
      throw about(`column "${name}"`, error);
    }
  };
}

/** Gives a transform the values of a column, which have passed through `types` on their way. */
export function valueReader(column: Column, types: readonly LogicalType[]): (text: string | null) => TransformValue {
  const steps = types.flatMap((type, at) => conversion(type, types[at + 1] ?? column.type, true) ?? []);
  const decode = decoder(column.type);
  return naming(column, (text) => {
    if (text !== null) return decode(steps.reduce((value, step) => step(value), text));
    if (column.nullable) return null;
    throw badData('it is NOT NULL, but the source has a NULL for it');
  });
}

/** Checks what a transform gives for a column. */
export function valueWriter(column: Column): (value: unknown) => string | null {
  const { type, nullable } = column;
  const parse = (type.kind !== 'binary' && conversion({ kind: 'text' }, type, true)) || parser(type);
  return naming(column, (value) => {
    if (value === undefined) throw badData('a row has no value for it; give null for NULL');
    if (value === null && !nullable) throw badData('it is NOT NULL, but a row has null for it');
    if (value === null) return null;
    const text = spelled(value, type);
    if (text === undefined) throw badData(`${typeName(type)} takes ${expected(type)}, but a row has ${kindOf(value)}`);
    if (/\p{Surrogate}/u.test(text)) throw badData('the text holds half of a surrogate pair');
    return parse(text);
  });
}
