// The options that --read and --write carry.
import { takesSecret } from '../../job/credentials.js';
import { invalidJob, messageOf } from '../../job/errors.js';
import type { OptionBag } from '../../job/job.js';
import { parse } from '../documents.js';

/** Options whose text may well stand in brackets. */
const ALWAYS_TEXT =
  /^(dbtable|partitionColumn|hashfield|stagingSchema|nullValue|emptyValue|pathGlobFilter|\w+Format)$/i;

function isStructured(key: string, text: string): boolean {
  if (takesSecret(key)) return /^\{\s*"?secret"?\s*:.*\}$/s.test(text);
  if (/^(filter|replaceWhere)$/i.test(key)) return /^(\{|\[\s*\{)/.test(text);
  return !ALWAYS_TEXT.test(key) && /^(\[|\{(?!\{))./s.test(text);
}

/** A value is text, which every option takes in place of a number or a boolean, or a list or object in YAML or JSON. */
export function optionsFrom(flag: string, pairs: readonly string[] = []): OptionBag {
  const entries = new Map<string, [string, unknown]>();
  for (const pair of pairs) {
    const [, key, text = ''] = /^([\w.-]+)=(.*)$/s.exec(pair) ?? [];
    // It is not quoted back, since it may be a password.
    if (!key) throw invalidJob(`${flag} takes key=value, as in ${flag} numPartitions=4`);
    if (entries.has(key.toLowerCase()))
      throw invalidJob(`${flag} ${key} is given twice; write a list as ${key}='[a, b]'`);
    try {
      entries.set(key.toLowerCase(), [key, isStructured(key, text) ? parse(text) : text]);
    } catch (error) {
      throw invalidJob(`${flag} ${key} is not a list or object in YAML or JSON: ${messageOf(error)}`);
    }
  }
  return Object.fromEntries(entries.values());
}
