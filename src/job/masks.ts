// The option `mask`: what each entry asks for, and which columns it means.
import { chosenColumns } from './aliases.js';
import { invalidJob } from './errors.js';
import { optionOf } from './given.js';
import { isRecord } from './json.js';
import { matcher } from './patterns.js';
import type { MaskKind, Named } from './place.js';
import { unquoted } from './types/columns.js';

export type Mask = null | 'null' | 'hash' | { readonly constant: string | number | boolean };

/** By `column` or `table.column`. Both names take `*` and `?`. */
export type Masks = Readonly<Record<string, Mask>>;

export interface MaskRule {
  readonly key: string;
  readonly kind: MaskKind;
  readonly constant?: string;
}

function ruleOf(key: string, mask: unknown): MaskRule {
  const word = mask === null ? 'null' : typeof mask === 'string' && mask.trim().toLowerCase();
  if (word === 'null' || word === 'hash') return { key, kind: word };
  const constant = isRecord(mask) && Object.keys(mask).length === 1 ? optionOf(mask, 'constant') : undefined;
  if (typeof constant === 'number' && Math.abs(constant) > Number.MAX_SAFE_INTEGER)
    throw invalidJob(`option mask: the constant of "${key}" is too large for a number; quote it`);
  if (['string', 'number', 'boolean'].includes(typeof constant))
    return { key, kind: 'constant', constant: String(constant) };
  throw invalidJob(
    `option mask: "${key}" must be null, "hash" or { "constant": VALUE }. The key of a hash is the option maskKey.`,
  );
}

export function parseMasks(masks: unknown): MaskRule[] {
  if (masks === undefined) return [];
  if (!isRecord(masks)) throw invalidJob('option mask must map columns to masks, as in { "email": "hash" }');
  return Object.entries(masks).map(([key, mask]) => ruleOf(key, mask));
}

export const maskOf = ({ kind, constant = '' }: MaskRule): Mask => (kind === 'constant' ? { constant } : kind);

/** A key that means this one column, whatever its name holds. */
export const exactKey = (column: string): string => `"${column.replaceAll('"', '""')}"`;

/** A column's name may have dots of its own, so a key is tried with each dot as the one that follows the table. */
function readings(key: string): (readonly [table: string | undefined, column: string])[] {
  const dots = [...key.matchAll(/"(?:[^"]|"")*"|\./g)].filter(([found]) => found === '.');
  return [[undefined, key], ...dots.map(({ index }) => [key.slice(0, index), key.slice(index + 1)] as const)];
}

/** A pattern without a schema means every schema, so that none is passed over. */
const matches = (pattern: string, named: Named) => matcher([pattern])({ ...named, current: true }).length > 0;

/** The parts of a key that may name a column of a table with these names. */
function columnPatterns(key: string, tables: readonly Named[]): string[] {
  const isMeant = (pattern: string) => tables.some((table) => matches(pattern.replaceAll('"', ''), table));
  return readings(key).flatMap(([table, column]) => (table === undefined || isMeant(table) ? column : []));
}

function columnTest(pattern: string): (name: string) => boolean {
  if (unquoted(pattern) !== pattern) return (name) => name === unquoted(pattern) || name === pattern;
  const matching = matcher([pattern]);
  return (name) => matching({ schema: '\0', name, current: true }).length > 0;
}

/** A plain name counts for more than a pattern, and then a table's name for more than none. */
function weightOf({ key }: MaskRule): number {
  const [table, column] = readings(key).at(-1) as [string | undefined, string];
  return (/[*?]/.test(column) ? 0 : 2) + (table === undefined || /[*?]/.test(table) ? 0 : 1);
}

export interface Masked {
  /** By the source's name for each column. */
  readonly rules: ReadonlyMap<string, MaskRule>;
  /** The rules that match a column, whether or not another wins. */
  readonly used: ReadonlySet<MaskRule>;
}

/** `entries` is the option `columns`. A key may name a column by its alias, and masks it under all its names. */
export function matchMasks(
  given: readonly MaskRule[],
  tables: readonly Named[],
  columns: readonly { readonly name: string }[],
  entries: readonly string[] = [],
): Masked {
  const names = [...columns.map((column) => ({ column, name: column.name })), ...chosenColumns(columns, entries)];
  const [rules, used] = [new Map<string, MaskRule>(), new Set<MaskRule>()];
  for (const rule of given.toSorted((a, b) => weightOf(a) - weightOf(b))) {
    const tests = columnPatterns(rule.key, tables).map(columnTest);
    for (const { column } of names.filter(({ name }) => tests.some((test) => test(name)))) {
      rules.set(column.name, rule);
      used.add(rule);
    }
  }
  return { rules, used };
}
