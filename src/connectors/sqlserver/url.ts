import { invalidJob } from '../../job/errors.js';
import { parseHosts, parseServerUrl } from '../../job/url.js';
import type { ParsedUrl } from '../sql/connector.js';

export interface Address {
  readonly host?: string;
  readonly instance?: string;
  readonly port?: number;
  readonly database?: string;
}

export const URLS = /^(jdbc:sqlserver:|(sqlserver|mssql):\/\/)/i;

const FORM = 'url must look like jdbc:sqlserver://host:1433;databaseName=shop';

/** `key=value;key={a;b}}c}`. Nothing is percent-decoded. */
function parseProperties(list: string): Record<string, string> {
  const property = /[\s;]*([^=;{}]+?)\s*=\s*(?:\{((?:[^}]|\}\})*)\}\s*|([^;{][^;]*|))(?:;|$)/y;
  const properties: Record<string, string> = {};
  while (!/^[\s;]*$/.test(list.slice(property.lastIndex))) {
    const [, key, braced, plain = ''] = property.exec(list) ?? [];
    if (key === undefined) throw invalidJob(`${FORM}. Put a value that holds ";" in braces, and double a "}" in it.`);
    properties[key] = braced?.replaceAll('}}', '}') ?? plain.trim();
  }
  return properties;
}

function onlyHost(hosts: ReturnType<typeof parseHosts>): Pick<Address, 'host' | 'port'> {
  if (hosts.length > 1) throw invalidJob(`${FORM}, with one host and a colon before its port`);
  return { host: hosts[0]?.host || undefined, port: hosts[0]?.port };
}

export function parseUrl(url: string): ParsedUrl<Address> {
  const [, jdbc, scheme = '', rest] = /^(jdbc:)?(\w+):\/\/(.*)$/s.exec(url.replace(/^jdbc:/i, 'jdbc:')) ?? [];
  if (rest === undefined) throw invalidJob(FORM);
  if (jdbc || /^[^@?:;]*(:\d+)?;/.test(rest)) {
    const [, host = '', instance, port = '', database, list = ''] =
      /^(\[[^\]]*\]|[^\\:/;]*)(?:\\([^:/;]+))?(:[^/;]*)?(?:\/([^;]*))?(?:;(.*))?$/s.exec(rest) ?? [];
    if (rest !== '' && host + (instance ?? '') + port + list === '' && rest !== ';') throw invalidJob(FORM);
    const address = { ...onlyHost(parseHosts(host + port)), instance, database: database || undefined };
    return { address, properties: parseProperties(list), urlWins: false };
  }
  const { hosts, path, parameters } = parseServerUrl(rest);
  // Go's driver, whose scheme is sqlserver, puts the instance where others put the database.
  const place = scheme.toLowerCase() === 'sqlserver' ? 'instance' : 'database';
  return { address: { ...onlyHost(hosts), [place]: path || undefined }, properties: parameters, urlWins: false };
}
