// Puts an expression into SQLite's words. It uses only functions that every build has, since the file keeps the text.
import { isNumeric, type LogicalType } from '../../../job/types/logical.js';
import type { Expression, Fresh, PortableColumn } from '../../schema/portable.js';
import { type Operation, Speller } from '../../schema/speller.js';
import { unsure } from '../../schema/unsure.js';
import { dialect } from '../dialect.js';
import { logicalType, typeNameFor } from '../types.js';
import { operandsOf } from './casing.js';

/** A float tells apart all decimals of this many digits. */
export const SURE_DIGITS = 15;
const hex = (digits: number) => `substr(hex(randomblob(6)), 1, ${digits})`;
const UUID = `lower(${hex(8)} || '-' || ${hex(4)} || '-4' || ${hex(3)} || '-' || substr('89ab', 1 + (random() & 3), 1) || ${hex(3)} || '-' || ${hex(12)})`;

/** A source's column, with the type that it has in the new table, if it is copied. */
export interface Placed extends PortableColumn {
  readonly stored?: LogicalType;
}

export const isRetyped = ({ type, stored }: Placed): boolean =>
  stored?.kind !== type.kind && stored?.kind !== logicalType(typeNameFor(type)).kind;

const digitsOf = (number: string) => number.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '').length;
const isTimed = ({ kind }: LogicalType) => kind === 'time' || kind === 'timestamp';
const isSingle = (leaf: Expression) => 'column' in leaf && leaf.type.kind === 'float' && leaf.type.bits === 32;

/** Without the ISO letters, the zone of UTC and needless zeros. */
function plainTime(sql: string): string {
  const plain = `rtrim(replace(replace(${sql}, 'T', ' '), '+00:00', ''), 'Z')`;
  return `CASE WHEN instr(${sql}, '.') THEN rtrim(rtrim(${plain}, '0'), '.') ELSE ${plain} END`;
}

/** The columns and values that a number is made of. */
function leavesOf(expression: Expression): Expression[] {
  if (!isNumeric(expression.type)) return [];
  return 'args' in expression ? operandsOf(expression).flatMap(leavesOf) : [expression];
}

/** Refuses to compare numbers that SQLite, which has only integers and doubles, might put in another order. */
function requireComparable(args: readonly Expression[]): void {
  const leaves = args.flatMap(leavesOf);
  if (args.filter((arg) => !('value' in arg && digitsOf(arg.value ?? '') === 0)).length < 2) return;
  const isLong = (leaf: Expression) =>
    leaf.type.kind === 'decimal' &&
    ('value' in leaf ? digitsOf(leaf.value ?? '') : (leaf.type.precision ?? Infinity)) > SURE_DIGITS;
  if (leaves.some(isLong)) unsure(`SQLite compares only ${SURE_DIGITS} digits of a decimal`);
  const isShort = (leaf: Expression) =>
    'value' in leaf && digitsOf(leaf.value ?? '') <= 6 && Math.fround(Number(leaf.value)) === Number(leaf.value);
  if (leaves.some(isSingle) && !leaves.every((leaf) => isSingle(leaf) || isShort(leaf)))
    unsure('SQLite has no floats of 32 bits');
}

export class SqliteSpeller extends Speller {
  constructor(
    private readonly columns: readonly Placed[],
    private readonly encoding: string,
  ) {
    super();
  }

  placed(name: string): Placed {
    const found = this.columns.find((column) => column.name === name);
    return found?.stored ? found : unsure('its columns are not all copied');
  }

  /** `type` is the new column's. A value is spelled as the rows are. */
  override defaultOf(given: Expression | Fresh, type: LogicalType): string {
    if (typeof given === 'string' || !('value' in given))
      return `(${typeof given === 'string' ? this.fresh(given, type) : this.formula(given, type)})`;
    if (given.value === null || type.kind !== 'decimal') return this.spell(given);
    return dialect.string(given.value);
  }

  formula(expression: Expression, type: LogicalType): string {
    return type.kind === 'decimal' || expression.type.kind === 'decimal'
      ? unsure('SQLite computes decimals as floats')
      : this.spell(expression);
  }

  /** A part of an index, which has to tell values apart as a comparison does. */
  key(expression: Expression): string {
    if ('column' in expression) return dialect.quote(this.placed(expression.column).name);
    requireComparable([expression, expression]);
    return this.compared(expression);
  }

  protected column(name: string, type: LogicalType): string {
    const [column, quoted] = [this.placed(name), dialect.quote(name)];
    if (isRetyped(column)) unsure(`${name} gets another type`);
    if (column.stored?.kind === 'decimal') return `CAST(${quoted} AS NUMERIC)`;
    return type.kind === 'text' && type.fixed ? `rtrim(${quoted})` : quoted;
  }

  protected value(value: string, type: LogicalType): string {
    if (value.includes('\0')) unsure('it has a NUL character');
    if (type.kind === 'float') return /[.e]/.test(value) ? value : `${value}.0`;
    return type.kind === 'timestamp' ? dialect.string(value.replace('+00', '+00:00')) : dialect.literal(value, type);
  }

  protected fresh(fresh: Fresh, type: LogicalType): string {
    if (fresh === 'uuid') return UUID;
    const zoned = type.kind === 'timestamp' && type.zoned;
    const seconds = type.kind === 'timestamp' && type.precision >= 3 ? '%f' : '%S';
    const format = type.kind === 'date' ? '%Y-%m-%d' : `%Y-%m-%d %H:%M:${seconds}${zoned ? '+00:00' : ''}`;
    return `strftime('${format}', 'now'${fresh === 'localNow' && !zoned ? ", 'localtime'" : ''})`;
  }

  /** Times are text, which is in order only in one spelling, and only for the years from 1 to 9999. */
  protected override compared(expression: Expression): string {
    const { type } = expression;
    if ('value' in expression) {
      const { value } = expression;
      if (value === null || !(isTimed(type) || type.kind === 'date')) return this.spell(expression);
      if (/^\d{5}| BC$/.test(value)) unsure(`SQLite does not know where ${value} belongs`);
      return dialect.literal(value, type);
    }
    if (isTimed(type)) return plainTime(this.spell(expression));
    const collates = 'column' in expression && this.placed(expression.column).ignoresCase;
    return this.spell(expression) + (collates ? ' COLLATE BINARY' : '');
  }

  /** LIKE ignores case. */
  protected override like(text: Expression, pattern: string): string {
    const literal = (letter: string) => letter.replace(/[*?[]/, '[$&]');
    const glob = pattern.replace(/!(.)|./gsu, (letter, escaped?: string) =>
      letter === '%' ? '*' : letter === '_' ? '?' : literal(escaped ?? letter),
    );
    return `(${this.spell(text)} GLOB ${this.value(glob, { kind: 'text' })})`;
  }

  protected override operation(operation: Operation): string {
    const { op, args, type } = operation;
    const [first] = args;
    if (op === 'isNull' && first && 'column' in first) return `(${this.key(first)} IS NULL)`;
    if (/^([<>=]+|in|nullif)$/.test(op)) requireComparable(args);
    if (op === 'nullif' && isTimed(type)) unsure('SQLite keeps times as text');
    if (/^[-+*]$/.test(op) && type.kind === 'decimal') unsure('SQLite computes decimals as floats');
    if (/^[-+*]$/.test(op) && args.flatMap(leavesOf).some(isSingle)) unsure('SQLite has no floats of 32 bits');
    if (op === 'bytes' && this.encoding !== 'UTF-8') unsure(`the file is in ${this.encoding}`);
    if (op === 'bytes') return `length(CAST(${args.map((arg) => this.spell(arg))} AS BLOB))`;
    return op === 'length' ? `length(${args.map((arg) => this.spell(arg))})` : super.operation(operation);
  }
}
