// Between PostgreSQL's array literals and the JSON of the common form.
import { parse } from 'postgres-array';
import { badData, shown } from '../../job/errors.js';
import type { LogicalType } from '../../job/types/logical.js';
import { jsonParts } from '../../job/values/json-text.js';
import { fromJsonValue, toJsonValue } from '../../job/values/nested.js';
import { type Convert, parser } from '../../job/values/parse.js';

type Elements = string | null | Elements[];

/** Money is spelled as in the C locale: -$1,234.50. */
const plainMoney: Convert = (text) => text.replace(/[$,]/g, '');

export function arrayToJson(element: LogicalType, base: string): Convert {
  const respell = element.kind === 'boolean' || (element.kind === 'timestamp' && element.zoned);
  const canonical = respell ? parser(element) : base === 'money' ? plainMoney : String;
  const json = (value: Elements): string =>
    Array.isArray(value) ? `[${value.map(json)}]` : toJsonValue(element, value === null ? null : canonical(value));
  return (literal) => {
    if (literal.startsWith('[')) throw badData(`the array ${shown(literal)} does not start at index 1`);
    return json(parse(literal));
  };
}

export function jsonToArray(element: LogicalType, check: Convert = String): Convert {
  const member = (json: string): string => {
    if (json.startsWith('[') && element.kind !== 'json') return literal(json);
    const value = fromJsonValue(element, json);
    return value === null ? 'NULL' : `"${check(value).replace(/["\\]/g, '\\$&')}"`;
  };
  const literal: Convert = (json) => `{${jsonParts(json, '[').map(member)}}`;
  return literal;
}
