import { invalidJob } from '../../job/errors.js';
import { parseServerUrl } from '../../job/url.js';
import type { ParsedUrl } from '../sql/connector.js';

export interface Address {
  readonly https: boolean;
  readonly host: string;
  readonly port?: number;
  /** For a proxy in front of the server. */
  readonly httpPath: string;
  readonly database?: string;
}

export const URLS = /^(jdbc:(ch|clickhouse):|clickhouse(\+https?)?:\/\/)/i;

export function parseUrl(url: string): ParsedUrl<Address> {
  const [, protocol = 'http', rest] = /^(?:jdbc:)?(?:ch|clickhouse)(?:[:+](\w+))?:\/\/(.*)$/is.exec(url) ?? [];
  if (rest === undefined || !/^https?$/i.test(protocol)) {
    throw invalidJob('url must look like jdbc:ch://host:8123/database or jdbc:ch:https://host/database');
  }
  const { hosts, path, parameters } = parseServerUrl(rest);
  if (hosts.length > 1) throw invalidJob('url: staging lives on one server, so give one host');
  const segments = path.split('/');
  const database = segments.pop() || undefined;
  const address = {
    https: /s$/i.test(protocol),
    host: hosts[0]?.host || 'localhost',
    port: hosts[0]?.port,
    httpPath: segments.join('/'),
    database,
  };
  return { address, properties: parameters, urlWins: true };
}
