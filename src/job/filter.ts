import { type Comparison, type Condition, MAX_DEPTH, OPERATORS, type Test } from './condition.js';
import { about, invalidJob, messageOf } from './errors.js';
import { parseFilterText } from './filter-text.js';
import { optionOf } from './given.js';
import { isRecord } from './json.js';
import { suggestion } from './suggest.js';
import { findColumn } from './types/columns.js';
import { type Column, isNested, type LogicalType, typeName } from './types/logical.js';
import { parser } from './values/parse.js';

export type { Comparison, Condition, Test };

type Value = string | number | boolean;

/** The `filter` option. NULL behaves as in SQL. */
export type Filter =
  | { readonly column: string; readonly op: Comparison; readonly value: Value }
  | { readonly column: string; readonly op: 'in'; readonly value: readonly Value[] }
  | { readonly column: string; readonly op: 'startsWith'; readonly value: string }
  | { readonly column: string; readonly op: 'isNull' | 'isNotNull' }
  | { readonly and: readonly Filter[] }
  | { readonly or: readonly Filter[] }
  | { readonly not: Filter };

function valueText(value: unknown): string {
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
    throw invalidJob(`${value} is too large for a JSON number to hold exactly; quote it`);
  }
  if (['string', 'number', 'boolean'].includes(typeof value)) return String(value);
  throw invalidJob('"value" must be a string, number or boolean; test for NULL with the op isNull');
}

function parseTest(filter: Record<string, unknown>): Test<string> {
  const stray = Object.keys(filter).find((key) => !/^(column|op|value)$/i.test(key));
  const [column, spelled, value] = ['column', 'op', 'value'].map((key) => optionOf(filter, key));
  if (stray !== undefined || typeof column !== 'string' || typeof spelled !== 'string') {
    const found = stray === undefined ? '' : `, but found "${stray}"`;
    throw invalidJob(`expected { column, op, value }, { and }, { or } or { not }${found}`);
  }
  const wanted = { '==': '=', '<>': '!=' }[spelled] ?? spelled.toLowerCase();
  const op = OPERATORS.find((name) => name.toLowerCase() === wanted);
  if (!op) throw invalidJob(`op must be one of ${OPERATORS.join(' ')}.${suggestion(spelled, OPERATORS.slice(6))}`);
  if (op === 'isNull' || op === 'isNotNull') {
    if (value !== undefined) throw invalidJob(`${op} takes no value`);
    return { op, column, values: [] };
  }
  if (op !== 'in') return { op, column, values: [valueText(value)] };
  if (!Array.isArray(value)) throw invalidJob('the op "in" needs a list as its value');
  return { op, column, values: value.map(valueText) };
}

function parseNode(filter: unknown, depth: number): Condition<string> {
  if (depth > MAX_DEPTH) throw invalidJob(`it nests deeper than ${MAX_DEPTH} levels`);
  if (typeof filter === 'string') return parseFilterText(filter, depth);
  if (!isRecord(filter))
    throw invalidJob('expected an object such as { "column": "id", "op": ">", "value": 5 }, or text such as "id > 5"');
  const keys = Object.keys(filter);
  const op = (['and', 'or', 'not'] as const).find((name) => keys.length === 1 && keys[0]?.toLowerCase() === name);
  if (!op) return parseTest(filter);
  const operands = op === 'not' ? [optionOf(filter, op)] : optionOf(filter, op);
  if (!Array.isArray(operands) || operands.length === 0) throw invalidJob(`"${op}" needs a list of filters`);
  return { op, of: operands.map((operand) => parseNode(operand, depth + 1)) };
}

export function parseFilter(filter: unknown, option = 'filter'): Condition<string> {
  try {
    return parseNode(filter, 0);
  } catch (error) {
    throw about(`option ${option}`, error);
  }
}

/** A value need not fit a column to be compared with it: `qty < 2.5` is a fair test of an integer. */
function comparedAs(type: LogicalType): LogicalType | undefined {
  if (type.kind === 'integer' || type.kind === 'decimal') return { kind: 'decimal' };
  if (type.kind === 'text' || type.kind === 'binary') return { kind: type.kind };
  return isNested(type) || type.kind === 'json' || type.kind === 'interval' ? undefined : type;
}

/** As text, "10" comes before "5", which nobody means who writes `total > 5`. */
function expectedValues({ expects, values }: Test<string>, { name, type }: Column, option: string): readonly string[] {
  if (expects === 'boolean' && type.kind === 'integer') return values.map((value) => (value === 'true' ? '1' : '0'));
  if (expects === 'boolean' ? type.kind === 'boolean' : !expects || type.kind !== 'text') return values;
  const cure =
    expects === 'number'
      ? 'Quote the value to compare it as text, or give a file its types with schema or inferSchema.'
      : 'Compare it with a value.';
  throw invalidJob(`option ${option}: "${name}" is a ${typeName(type)}, not a ${expects}. ${cure}`);
}

export function bindFilter(filter: Condition<string>, columns: readonly Column[], option = 'filter'): Condition {
  if ('of' in filter) return { op: filter.op, of: filter.of.map((operand) => bindFilter(operand, columns, option)) };
  const column = findColumn(columns, filter.column, option);
  const type = comparedAs(column.type);
  if (filter.op === 'isNull' || filter.op === 'isNotNull') return { ...filter, column };
  if (!type || (filter.op === 'startsWith' && type.kind !== 'text')) {
    throw invalidJob(`option ${option}: ${filter.op} does not apply to "${column.name}", a ${typeName(column.type)}`);
  }
  const values = expectedValues(filter, column, option);
  try {
    return { op: filter.op, column, values: values.map(parser(type)) };
  } catch (error) {
    throw invalidJob(`option ${option}: column "${column.name}": ${messageOf(error)}`);
  }
}

export function testsOf<C = Column>(filter: Condition<C>): Test<C>[] {
  return 'of' in filter ? filter.of.flatMap(testsOf) : [filter];
}
