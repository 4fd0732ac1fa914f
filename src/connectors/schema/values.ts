// Gives the literals of an expression their types, and says which types can stand beside each other.
import { isNumeric, type LogicalType, typeName } from '../../job/types/logical.js';
import { parser } from '../../job/values/parse.js';
import type { Expression } from './portable.js';
import type { Syntax } from './syntax.js';
import { unsure } from './unsure.js';

type Literal = Extract<Syntax, { literal: string }>;

export const BOOLEAN: LogicalType = { kind: 'boolean' };
export const INTEGER: LogicalType = { kind: 'integer', bits: 64 };
export const TEXT: LogicalType = { kind: 'text' };
const DECIMAL: LogicalType = { kind: 'decimal' };
const DOUBLE: LogicalType = { kind: 'float', bits: 64 };

/** Values of one family compare alike in every engine. */
export function familyOf(type: LogicalType): string {
  if (isNumeric(type)) return 'number';
  if (type.kind === 'timestamp') return type.zoned ? 'instant' : 'timestamp';
  return ('form' in type && type.form) || type.kind;
}

export const isTemporal = ({ kind }: LogicalType): boolean => /^(date|time|timestamp)$/.test(kind);

/** The type of a sum or product. */
export function widest(types: readonly LogicalType[]): LogicalType {
  const has = (kind: string) => types.some((type) => type.kind === kind);
  return has('float') ? DOUBLE : has('decimal') ? DECIMAL : INTEGER;
}

const ownType = (number: string) => (/e/i.test(number) ? DOUBLE : /^-?\d{1,18}$/.test(number) ? INTEGER : DECIMAL);

function spellingOf({ literal, kind }: Literal, type: LogicalType): string {
  if (kind === 'bits') return String(BigInt(`0b0${literal}`));
  if (kind === 'bytes' || (kind === 'number' && /x/i.test(literal)))
    return type.kind === 'binary' ? `\\x${literal.replace(/^0x/i, '')}` : unsure('it has a value in hex');
  if (type.kind === 'array') return literal === '{}' ? '[]' : unsure('it has an array');
  const bare = type.kind === 'binary' && !literal.startsWith('\\x');
  return bare ? `\\x${Buffer.from(literal).toString('hex')}` : literal;
}

/** With `stored`, it must fit the type. Otherwise it is only compared with values of that type, or stands beside them. */
export function typedValue(literal: Literal, beside: LogicalType | undefined, stored = false): Expression {
  const given = beside ?? (literal.kind === 'text' ? TEXT : literal.kind === 'bytes' ? { kind: 'binary' } : INTEGER);
  const text = spellingOf(literal, given);
  if (!stored && given.kind === 'text' && literal.kind !== 'text') unsure('it compares text with a number');
  const type = stored ? given : isNumeric(given) ? ownType(text) : given.kind === 'text' ? TEXT : given;
  let value: string;
  try {
    value = parser(type)(text);
  } catch {
    return unsure(`${text} is no ${typeName(type)} elsewhere`);
  }
  return type.kind !== 'text' && /^(NaN|-?Infinity)$/i.test(value) ? unsure(`it has ${value}`) : { value, type };
}

/** For a literal under a cast, which may round it, or take its zone from the session. */
export function requireUnchanged(literal: Expression, cast: string): void {
  const [value, { type }] = [('value' in literal && literal.value) || '', literal];
  const rounds = /^(small|big)?int(eger)?$/.test(cast)
    ? /\.\d*[1-9]|e/.test(value)
    : cast === 'real' && type.kind !== 'float' && Math.fround(Number(value)) !== Number(value);
  const shifts = /^(date|timestamp)/.test(cast) && cast.endsWith('with time zone') !== (familyOf(type) === 'instant');
  if (rounds || shifts) unsure(`it converts to ${cast}`);
}

/** For an engine that takes '1' for other than 1, and '10:00' for other than '10:00:00'. A column converts what it stores. */
export function requireAsSpelled({ literal, kind }: Literal, found: Expression, stored: boolean): void {
  const family = familyOf(found.type);
  const same = stored
    ? kind !== 'number' || family !== 'text' || /^(0|-?[1-9]\d{0,17})$/.test(literal)
    : kind !== 'text' ||
      ('value' in found && found.value === literal && !/^(number|boolean|binary|instant)$/.test(family));
  if (!same) unsure(`${literal} is no ${typeName(found.type)} as it is spelled`);
}

const CASTS: readonly (readonly [RegExp, (type: LogicalType) => LogicalType | false])[] = [
  [/^(text|character varying|bpchar|(\w+\.)?citext)$/, (type) => type.kind === 'text' && type],
  [/^bigint$/, (type) => type.kind === 'integer' && INTEGER],
  [/^integer$/, (type) => type.kind === 'integer' && type.bits <= 32 && type],
  [/^numeric$/, (type) => (type.kind === 'integer' || type.kind === 'decimal') && DECIMAL],
  [/^double precision$/, (type) => isNumeric(type) && DOUBLE],
];

/** The type after a cast that changes no value. */
export function castTo(name: string, from: LogicalType): LogicalType {
  return CASTS.find(([pattern]) => pattern.test(name))?.[1](from) || unsure(`it converts to ${name}`);
}
