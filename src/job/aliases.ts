// The entries of the option `columns`, each a column's name or `name as alias`.
import { findColumn, matchColumn, unquoted } from './types/columns.js';

const NAME = String.raw`"(?:[^"]|"")+"|\[(?:[^\]]|\]\])+\]|\x60(?:[^\x60]|\x60\x60)+\x60`;
const ALIASED = new RegExp(String.raw`^(${NAME}|[^"\[\x60].*?)\s+as\s+(${NAME}|[^"\[\x60\s].*)$`, 'is');

export function splitAlias(entry: string): [name: string, alias: string] | undefined {
  const [, name, alias] = ALIASED.exec(entry.trim()) ?? [];
  return name && alias ? [name, unquoted(alias)] : undefined;
}

/** A column that is really called `a as b` wins. */
export function readEntry(
  columns: readonly { readonly name: string }[],
  entry: string,
): [name: string, alias?: string] {
  const whole = matchColumn(columns, entry) ?? matchColumn(columns, unquoted(entry));
  return (!whole && splitAlias(entry)) || [entry];
}

export interface Chosen<C> {
  readonly column: C;
  /** Its alias, or else its own. */
  readonly name: string;
}

export function chosenColumns<C extends { readonly name: string }>(
  columns: readonly C[],
  entries: readonly string[],
): Chosen<C>[] {
  return entries.map((entry) => {
    const [name, alias] = readEntry(columns, entry);
    const column = findColumn(columns, name, 'columns');
    return { column, name: alias ?? column.name };
  });
}
