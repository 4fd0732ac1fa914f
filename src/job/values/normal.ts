import { isNested, type LogicalType } from '../types/logical.js';
import { jsonEntries, jsonParts } from './json-text.js';
import { mapNested } from './nested.js';
import { toDecimal } from './numbers.js';
import { type Convert, parser } from './parse.js';

const plainDecimal = toDecimal({ kind: 'decimal' });

function normalDecimal(text: string): string {
  const plain = plainDecimal(text);
  return plain.includes('.') ? plain.replace(/\.?0*$/, '') : plain;
}

/** Engines that store JSON in a binary form change its spacing, key order and escapes. */
function normalJson(json: string): string {
  const text = json.trim();
  if (text.startsWith('[')) return `[${jsonParts(text, '[').map(normalJson)}]`;
  if (text.startsWith('"')) return JSON.stringify(JSON.parse(text));
  if (!text.startsWith('{')) return /^-?\d/.test(text) ? normalDecimal(text) : text;
  return `{${jsonEntries(text)
    .map(([key, value]) => `${JSON.stringify(key)}:${normalJson(value)}`)
    .sort()}}`;
}

function normalInterval(text: string): string {
  const [date = '', time = ''] = text.split('T');
  const amount = (part: string, unit: string) => new RegExp(`(-?[\\d.]+)${unit}`).exec(part)?.[1] ?? '0';
  const [whole = '0', fraction = ''] = amount(time, 'S').split('.');
  const minutes = BigInt(amount(time, 'H')) * 60n + BigInt(amount(time, 'M'));
  const nanos = minutes * 60_000_000_000n + BigInt(whole + fraction.padEnd(9, '0'));
  const months = BigInt(amount(date, 'Y')) * 12n + BigInt(amount(date, 'M'));
  return text.startsWith('P') ? `${months} ${BigInt(amount(date, 'D'))} ${nanos}` : text;
}

/** Gives equal canonical values of a type one spelling, for comparing them. Nothing when they have but one anyway. */
export function normalizer(type: LogicalType): Convert | undefined {
  if (isNested(type)) {
    const members = mapNested(type, (member) => normalizer(member) ?? String);
    return (text) => normalJson(members(text));
  }
  switch (type.kind) {
    case 'decimal':
      return normalDecimal;
    case 'float':
      return parser(type);
    case 'time':
    case 'timestamp':
      return (text) => text.replace(/(\.\d*?[1-9])0+(?!\d)|\.0+(?!\d)/, '$1');
    case 'text':
      return type.fixed ? (text) => text.replace(/ +$/, '') : undefined;
    case 'json':
      return normalJson;
    case 'interval':
      return normalInterval;
    default:
      return undefined;
  }
}
