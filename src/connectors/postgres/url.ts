import { invalidJob } from '../../job/errors.js';
import { parseQuery, parseServerUrl, percentDecode, type ServerUrl } from '../../job/url.js';
import type { ParsedUrl } from '../sql/connector.js';

export interface Address {
  readonly hosts: ServerUrl['hosts'];
  readonly database?: string;
}

export const URLS = /^(jdbc:postgresql:|postgres(ql)?:\/\/)/i;

/** The JDBC driver decodes a query as a form does, so there a plus is a space. */
const formDecode = (text: string) => percentDecode(text.replaceAll('+', ' '));

/** A bare `ssl` means `ssl=true`. */
function withBareSsl(parameters: Record<string, string>): Record<string, string> {
  return parameters.ssl === '' ? { ...parameters, ssl: 'true' } : parameters;
}

export function parseUrl(url: string): ParsedUrl<Address> {
  const jdbc = /^jdbc:/i.test(url);
  const rest = url.replace(/^(jdbc:)?postgres(ql)?:/i, '');
  if (rest.startsWith('//')) {
    const { hosts, path, parameters } = parseServerUrl(rest.slice(2), jdbc ? formDecode : percentDecode);
    return { address: { hosts, database: path || undefined }, properties: withBareSsl(parameters), urlWins: true };
  }
  const [database = '', ...query] = rest.split('?');
  if (/[/:@]/.test(database) && database !== '/') {
    throw invalidJob('url must look like jdbc:postgresql://host:5432/database');
  }
  return {
    address: { hosts: [], database: percentDecode(database.replace('/', '')) || undefined },
    properties: withBareSsl(parseQuery(query.join('?'), formDecode)),
    urlWins: true,
  };
}
