import type { z } from 'zod';
import { invalidJob } from '../errors.js';
import type { OptionBag } from '../given.js';
import { suggestion } from '../suggest.js';
import { WrongValues } from '../wrong-values.js';

/** Options by name. Each field holds its type, default, validation and description. */
export type Shape = Readonly<Record<string, z.ZodType>>;
export type Parsed<S extends Shape> = z.output<z.ZodObject<S>>;
export type Given<S extends Shape> = z.input<z.ZodObject<S>>;

/** What to do with keys that are not options. All keys match in any case. */
export interface OtherKeys {
  /** Other names for an option. */
  readonly aliases?: Readonly<Record<string, string>>;
  /** Keys that are accepted with a warning, and why they have no effect. */
  readonly ignored?: Readonly<Record<string, string>>;
  /** Keys that are errors, and what to do instead. */
  readonly refused?: Readonly<Record<string, string>>;
  /** Options that are read elsewhere, for suggestions. */
  readonly nearby?: readonly string[];
}

/** Gives many keys of `ignored` or `refused` the same reason. */
export function because(reason: string, keys: readonly string[]): Record<string, string> {
  return Object.fromEntries(keys.map((key) => [key, reason]));
}

function lookUp(table: Readonly<Record<string, string>> | undefined, key: string): string | undefined {
  return Object.entries(table ?? {}).find(([name]) => name.toLowerCase() === key.toLowerCase())?.[1];
}

/** Respells keys as `shape` does, and deals with those that it lacks. */
export function canonicalOptions(
  shape: Shape,
  given: OptionBag,
  others: OtherKeys,
  warn: (message: string) => void,
): Record<string, unknown> {
  const known = Object.keys(shape);
  const result: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(given)) {
    if (value === undefined || value === null) continue;
    const name = known.find((option) => option.toLowerCase() === key.toLowerCase()) ?? lookUp(others.aliases, key);
    if (name !== undefined) {
      if (name in result) throw invalidJob(`option ${name} is given twice, once as "${key}"`);
      result[name] = value;
      continue;
    }
    const refusal = lookUp(others.refused, key);
    if (refusal) throw invalidJob(`option ${key} is not supported: ${refusal}`);
    const reason = lookUp(others.ignored, key);
    if (!reason) throw invalidJob(`unknown option "${key}".${suggestion(key, [...known, ...(others.nearby ?? [])])}`);
    warn(`option ${key} has no effect: ${reason}`);
  }
  return result;
}

/** Validates options whose keys are already spelled as in `shape`. Messages never quote a value. */
export function checkOptions<S extends Shape>(shape: S, options: OptionBag): Parsed<S> {
  const [parsed, problems]: [Record<string, unknown>, string[]] = [{}, []];
  // Field by field, since zod would compile a new object's schema each time, which takes milliseconds.
  for (const [key, field] of Object.entries(shape)) {
    const { data, error } = field.safeParse(options[key]);
    if (data !== undefined) parsed[key] = data;
    for (const { path, message } of error?.issues ?? [])
      problems.push(`option ${[key, ...path].join('.')} ${options[key] === undefined ? 'is required' : message}`);
  }
  if (problems.length === 0) return parsed as Parsed<S>;
  throw new WrongValues([...new Set(problems)]);
}

export function parseOptions<S extends Shape>(
  shape: S,
  given: OptionBag,
  others: OtherKeys = {},
  warn: (message: string) => void = () => {},
): Parsed<S> {
  return checkOptions(shape, canonicalOptions(shape, given, others, warn));
}
