// Spark's column lists, such as "id BIGINT NOT NULL, tags ARRAY<STRING>".
import { about, invalidJob } from '../errors.js';
import { findColumn, refuseDuplicates, unquoted } from './columns.js';
import type { Column, LogicalType } from './logical.js';

export interface Declaration {
  readonly name: string;
  /** The type as written. */
  readonly typeText: string;
  /** Absent when the text is not one of Spark's names; it may then be an engine's own. */
  readonly type?: LogicalType;
  readonly notNull: boolean;
}

const MAX_DEPTH = 32;

/** Splits at commas outside quotes and brackets. */
function splitList(list: string): string[] {
  const items = [''];
  let depth = 0;
  for (const [token] of list.matchAll(/`(?:[^`]|``)*`|"(?:[^"]|"")*"|'(?:[^'\\]|''|\\.)*'|./gs)) {
    if ('`"\''.includes(token) && token.length === 1) throw invalidJob(`a ${token} is not closed`);
    if (token === '(' || token === '<') depth++;
    if (token === ')' || token === '>') depth--;
    if (depth > MAX_DEPTH) throw invalidJob(`types nest deeper than ${MAX_DEPTH} levels`);
    if (token === ',' && depth === 0) items.push('');
    else items[items.length - 1] += token;
  }
  if (depth !== 0) throw invalidJob('its brackets do not match');
  return items.map((item) => item.trim());
}

function declaration(item: string): Declaration {
  const match = /^(`(?:[^`]|``)+`|"(?:[^"]|"")+"|[^\s:`"]+)(?:\s*:\s*|\s+)(\S.*)$/s.exec(item);
  if (!match?.[1] || !match[2]) throw invalidJob(`expected a name and a type, but found "${item}"`);
  const uncommented = match[2].replace(/\s+COMMENT\s+'(?:[^'\\]|''|\\.)*'$/is, '');
  const typeText = uncommented.replace(/\s+NOT\s+NULL$/i, '');
  return { name: unquoted(match[1]), typeText, type: parseType(typeText), notNull: typeText !== uncommented };
}

const INTEGER_BITS: Record<string, number> = {
  TINYINT: 8,
  BYTE: 8,
  SMALLINT: 16,
  SHORT: 16,
  INT: 32,
  INTEGER: 32,
  BIGINT: 64,
  LONG: 64,
};

const PLAIN: Record<string, LogicalType> = {
  BOOLEAN: { kind: 'boolean' },
  FLOAT: { kind: 'float', bits: 32 },
  REAL: { kind: 'float', bits: 32 },
  DOUBLE: { kind: 'float', bits: 64 },
  STRING: { kind: 'text' },
  DATE: { kind: 'date' },
  INTERVAL: { kind: 'interval' },
  UUID: { kind: 'uuid' },
  JSON: { kind: 'json' },
  VARIANT: { kind: 'json' },
  'DECIMAL(*)': { kind: 'decimal' },
};

function nestedType(kind: string, inside: string): LogicalType | undefined {
  if (kind === 'STRUCT') {
    const fields = splitList(inside).map(declaration);
    const typed = fields.flatMap(({ name, type }) => (type ? [{ name, type }] : []));
    return typed.length === fields.length ? { kind: 'struct', fields: typed } : undefined;
  }
  const parts = splitList(inside).map(parseType);
  const [first, second] = parts;
  if (kind === 'ARRAY') return first && parts.length === 1 ? { kind: 'array', element: first } : undefined;
  return first && second && parts.length === 2 ? { kind: 'map', key: first, value: second } : undefined;
}

function sizedType(name: string, size: number | undefined, scale: number | undefined): LogicalType | undefined {
  if (['DECIMAL', 'DEC', 'NUMERIC'].includes(name)) {
    return size === 0 ? undefined : { kind: 'decimal', precision: size ?? 10, scale: scale ?? 0 };
  }
  if (scale !== undefined) return undefined;
  if (name === 'BINARY') return { kind: 'binary', length: size };
  if (name === 'VARCHAR' && size) return { kind: 'text', length: size };
  if ((name === 'CHAR' || name === 'CHARACTER') && size) return { kind: 'text', length: size, fixed: true };
  const precision = size ?? 6;
  if (precision > 9) return undefined;
  if (name === 'TIME') return { kind: 'time', precision };
  if (/^TIMESTAMP(_[NL]TZ)?$/.test(name)) return { kind: 'timestamp', precision, zoned: name !== 'TIMESTAMP_NTZ' };
  return undefined;
}

/** Reads one of Spark's type names, or one that `typeName` adds to them. */
export function parseType(text: string): LogicalType | undefined {
  const nested = /^(ARRAY|MAP|STRUCT)\s*<(.*)>$/is.exec(text.trim());
  if (nested) return nestedType((nested[1] ?? '').toUpperCase(), nested[2] ?? '');
  const spelled = text.trim().toUpperCase().replace(/\s+/g, ' ');
  const bits = INTEGER_BITS[spelled.replace(/ UNSIGNED$/, '')];
  if (bits) return { kind: 'integer', bits, ...(spelled.endsWith(' UNSIGNED') && { unsigned: true }) };
  if (PLAIN[spelled]) return PLAIN[spelled];
  const [, name, size, scale] = /^(\w+) ?(?:\( ?(\d+) ?(?:, ?(-?\d+) ?)?\))?$/.exec(spelled) ?? [];
  return name ? sizedType(name, size ? Number(size) : undefined, scale ? Number(scale) : undefined) : undefined;
}

export function parseDeclarations(list: string, option: string): Declaration[] {
  try {
    const declarations = splitList(list).map(declaration);
    refuseDuplicates(declarations, 'the list');
    return declarations;
  } catch (error) {
    throw about(`option ${option}`, error);
  }
}

/** Reads a column list in which every type must be one of Spark's. */
export function parseSchema(list: string, option: string): Column[] {
  return parseDeclarations(list, option).map(({ name, type, typeText, notNull }) => {
    if (type) return { name, type, nullable: !notNull };
    throw invalidJob(
      `option ${option}: column "${name}" has the unknown type ${typeText}. ` +
        "Use Spark's names, such as STRING, BIGINT, DECIMAL(12,2) or TIMESTAMP_NTZ.",
    );
  });
}

/** Keys each entry of an option by the real name of the column that it means. */
export function byColumn<Entry extends { readonly name: string }>(
  entries: readonly Entry[],
  columns: readonly Column[],
  option: string,
): Map<string, Entry> {
  const matched = entries.map((entry) => ({ name: findColumn(columns, entry.name, option).name, entry }));
  refuseDuplicates(matched, option);
  return new Map(matched.map(({ name, entry }) => [name, entry]));
}
