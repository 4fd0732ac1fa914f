import { invalidJob } from '../../job/errors.js';
import { parseServerUrl, percentDecode, type ServerUrl } from '../../job/url.js';
import type { ParsedUrl } from '../sql/connector.js';

export interface Address {
  readonly hosts: ServerUrl['hosts'];
  readonly database?: string;
  /** The URL is MariaDB's, whose driver has other TLS defaults. */
  readonly mariadb: boolean;
}

export const URLS = /^(jdbc:(mysql|mariadb)[:+]|(mysql|mariadb):\/\/)/i;

/** `address=(host=h)(port=1)` and `(host=h,port=1)` as `h:1`. */
function plainHost(entry: string): string {
  const pairs = new Map(
    [...entry.matchAll(/(\w+)=([^(),]+)/g)].map(([, key = '', value]) => [key.toLowerCase(), value]),
  );
  const other = [...pairs.keys()].find((key) => !['host', 'port', 'type', 'protocol'].includes(key));
  if (other) throw invalidJob('url: a host in brackets takes only host and port; give the rest as options');
  const host = pairs.get('host') ?? '';
  return `${host.includes(':') ? `[${host}]` : host}:${pairs.get('port') ?? 3306}`;
}

export function parseUrl(url: string): ParsedUrl<Address> {
  const [, jdbc, scheme = '', rest] =
    /^(jdbc:)?(\w+):(?:(?:loadbalance|replication|sequential|aurora):)?\/\/(.*)$/is.exec(url) ?? [];
  if (rest === undefined) throw invalidJob('url must look like jdbc:mysql://host:3306/database');
  const mariadb = scheme.toLowerCase() === 'mariadb';
  const plain = rest.replace(/(?<=^|[@,])(address=)?(\(\w+=[^)]*\))+/gi, plainHost);
  // MariaDB's JDBC driver does not decode its parameters.
  const { hosts, path, parameters } = parseServerUrl(plain, jdbc && mariadb ? String : percentDecode);
  return { address: { hosts, database: path || undefined, mariadb }, properties: parameters, urlWins: mariadb };
}
