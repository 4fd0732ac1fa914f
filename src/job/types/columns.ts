import { invalidJob } from '../errors.js';
import { suggestion } from '../suggest.js';

interface Named {
  readonly name: string;
}

/** Finds a column by its exact name, else by the one name that differs only in case. */
export function matchColumn<C extends Named>(columns: readonly C[], name: string): C | undefined {
  const exact = columns.find((column) => column.name === name);
  if (exact) return exact;
  const lowered = name.toLowerCase();
  const alike = columns.filter((column) => column.name.toLowerCase() === lowered);
  if (alike.length > 1) {
    throw invalidJob(`"${name}" could mean ${alike.map((column) => `"${column.name}"`).join(' or ')}; match its case`);
  }
  return alike[0];
}

/** Finds the column that an option names, bare or quoted. */
export function findColumn<C extends Named>(columns: readonly C[], name: string, option: string): C {
  const found = matchColumn(columns, name) ?? matchColumn(columns, unquoted(name));
  if (found) return found;
  throw invalidJob(`${option} names column "${name}", which the source does not have.${columnHint(name, columns)}`);
}

export function columnHint(name: string, columns: readonly Named[]): string {
  const names = columns.map((column) => column.name);
  return suggestion(name, names) || ` It has ${names.slice(0, 12).join(', ')}${names.length > 12 ? ', …' : '.'}`;
}

export function refuseDuplicates(columns: readonly Named[], where: string): void {
  const seen = new Set<string>();
  for (const { name } of columns) {
    if (seen.has(name)) throw invalidJob(`column "${name}" occurs twice in ${where}`);
    seen.add(name);
  }
}

/** Takes `"…"`, backticks or `[…]` off a name. */
export function unquoted(name: string): string {
  const close = { '"': '"', '`': '`', '[': ']' }[name.charAt(0)];
  return close && name.length > 2 && name.endsWith(close) ? name.slice(1, -1).replaceAll(close + close, close) : name;
}
