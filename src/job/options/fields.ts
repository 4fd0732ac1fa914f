// The kinds of value an option can have. Each takes the typed value or the string that Spark would be given.
import { z } from 'zod';
import type { SecretRef } from '../given.js';

const INT32_MAX = 2 ** 31 - 1;

/** Any string, the empty one too. */
export function text() {
  return z.string({ error: 'must be a string' }).meta({ label: 'text' });
}

/** A name or a piece of SQL: trimmed, and not empty. */
export function words() {
  return z.string({ error: 'must be a string' }).trim().min(1, 'must not be empty').meta({ label: 'text' });
}

/** Text that YAML or JSON may have read as a number, such as a bound. */
export function scalar() {
  const exact = z.number().refine((n) => Math.abs(n) <= Number.MAX_SAFE_INTEGER, 'is too large for a number; quote it');
  return z
    .union([z.string(), exact], { error: 'must be a string or a number' })
    .transform(String)
    .meta({ label: 'text' });
}

/** Text that may be given as `{ "secret": NAME }`. The worker has replaced that before a connector sees it. */
export function secret() {
  const reference = z.object({ secret: z.string() }) as z.ZodType<SecretRef, SecretRef>;
  return z
    .union([z.string(), z.int(), reference], { error: 'must be a string or { "secret": NAME }' })
    .transform((value) => (typeof value === 'object' ? '' : String(value)))
    .meta({ label: 'text or secret' });
}

export function flag() {
  const spelled = z.stringbool({ truthy: ['true'], falsy: ['false'] });
  return z.union([z.boolean(), spelled], { error: 'must be true or false' }).meta({ label: 'boolean' });
}

export function integer(min = -INT32_MAX - 1, max = INT32_MAX) {
  const range = min > -INT32_MAX ? ` from ${min} to ${max}` : '';
  const error = `must be a whole number${range}`;
  return z
    .union([z.number(), z.string()], { error })
    .transform((value) => (/^[+-]?\d+$/.test(String(value).trim()) ? Number(value) : Number.NaN))
    .pipe(z.number({ error }).min(min, error).max(max, error))
    .meta({ label: 'integer' });
}

/** One of a few words, in any case. `synonyms` maps other spellings, in lower case, to them, and `cures` likely mistakes to advice. */
export function choice<const Word extends string>(
  options: readonly Word[],
  synonyms: Record<string, Word> = {},
  cures: Record<string, string> = {},
) {
  const error = `must be one of ${options.join(', ')}`;
  const canonical = (value: string | boolean): string => {
    const lowered = String(value).trim().toLowerCase();
    return options.find((word) => word.toLowerCase() === lowered) ?? synonyms[lowered] ?? lowered;
  };
  const field = z
    .union([z.string(), z.boolean()], { error })
    .transform(canonical)
    .pipe(
      z.enum(options, {
        error: ({ input }) => (Object.hasOwn(cures, String(input)) ? `${error}. ${cures[String(input)]}` : error),
      }),
    )
    .meta({
      label: options.map((word) => `\`${word}\``).join(', '),
      choices: options,
      synonyms: Object.keys(synonyms),
    });
  return field as unknown as z.ZodType<Word, Word | (string & {})>;
}

/** Seconds or milliseconds of a timeout, small enough for a timer. */
export function timeout() {
  return integer(0, 2_000_000);
}

/** Column names: an array, or one string with commas between them. */
export function names() {
  const error = 'must be a list of column names';
  return z
    .union([z.array(z.string()), z.string()], { error })
    .transform((value) => (typeof value === 'string' ? value.split(',').map((name) => name.trim()) : value))
    .pipe(z.array(z.string().min(1, error)).min(1, error))
    .meta({ label: 'list' });
}
