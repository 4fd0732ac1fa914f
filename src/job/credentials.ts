import { invalidJob } from './errors.js';
import type { Job, OptionBag, SecretRef } from './job.js';
import { isRecord } from './json.js';

const CREDENTIAL_KEY = /(password|pwd|passphrase|token|secret|secret_?(access_?)?key|^maskKey)$/i;
const CREDENTIALS_IN_URL = [
  /\/\/[^/:@]*:(.+)@/,
  /\/\/[^/:@]*@[^/:@]*:([^/?;]+)@/,
  /[?&;(][\w.]*(?:password|pwd|passphrase|token|secret|secret_?(?:access_?)?key)\s*=\s*(\{(?:[^}]|\}\})*\}|[^&;]+)/i,
  /^jdbc:oracle:\w+:[^/@]+\/(.+)@/i,
];

export function isSecretRef(value: unknown): value is SecretRef {
  return isRecord(value) && typeof value.secret === 'string' && Object.keys(value).length === 1;
}

/** The keys within `mask` are columns, which may well be called `password` or `secret`. */
const isMask = (key: string) => key.toLowerCase() === 'mask';

/** The options that are given as `{ "secret": NAME }`. */
export function secretRefsIn(options: OptionBag): [key: string, ref: SecretRef][] {
  return Object.entries(options).flatMap(([key, value]) => (isSecretRef(value) && !isMask(key) ? [[key, value]] : []));
}

/** Whether an option may be given as `{ "secret": NAME }`. SQL and names may not, since errors quote them. */
export function takesSecret(key: string): boolean {
  return /^(url|user|username)$/i.test(key) || CREDENTIAL_KEY.test(key);
}

function credentialsIn(key: string, value: unknown): string[] {
  if ((typeof value !== 'string' && typeof value !== 'number') || value === '') return [];
  if (CREDENTIAL_KEY.test(key)) return [String(value)];
  if (key.toLowerCase() !== 'url') return [];
  return CREDENTIALS_IN_URL.flatMap((pattern) => pattern.exec(String(value))?.[1] ?? []);
}

/** The keys whose values hold a password or token in the clear. */
export function inlineCredentialKeys(options: OptionBag): string[] {
  return Object.keys(options).filter((key) => credentialsIn(key, options[key]).length > 0);
}

/** Replaces every credential that a job holds in the clear, those of table overrides too. */
export function mapInlineCredentials(job: Job, replace: (path: string, value: string) => unknown): Job {
  const visit = (bag: OptionBag, path: string): OptionBag => {
    const inline = inlineCredentialKeys(bag);
    const entries = Object.entries(bag).map(([key, value]) => {
      if (inline.includes(key)) return [key, replace(path + key, String(value))];
      const nested = isRecord(value) && !isSecretRef(value) && !(isMask(key) && /(^|\.)read\.$/i.test(path));
      return [key, nested ? visit(value, `${path}${key}.`) : value];
    });
    return Object.fromEntries(entries);
  };
  return visit({ ...job }, '') as unknown as Job;
}

export function refuseInlinePasswords(job: Job): void {
  mapInlineCredentials(job, (path) => {
    throw invalidJob(
      `${path} holds a password, which Temporal would keep in the workflow's history. Use { "secret": NAME } or ` +
        'connectionName, or opt in with allowInlinePassword (--allow-inline-password).',
    );
  });
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Returns a function that blanks every credential of these options in a message. */
export function redactor(...bags: readonly OptionBag[]): (message: string) => string {
  const found = bags.flatMap((bag) => Object.entries(bag).flatMap(([key, value]) => credentialsIn(key, value)));
  const spellings = [...new Set(found.flatMap((text) => [text, decoded(text), JSON.stringify(text).slice(1, -1)]))];
  const patterns = spellings
    .sort((a, b) => b.length - a.length)
    .map((text) => {
      const literal = text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
      // A very short password also occurs inside ordinary words, and blanking those would spell it out.
      return new RegExp(text.length < 5 ? `(?<!\\w)${literal}(?!\\w)` : literal, 'g');
    });
  return (message) => patterns.reduce((text, pattern) => text.replace(pattern, '***'), message);
}
