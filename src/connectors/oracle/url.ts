import { invalidJob } from '../../job/errors.js';
import { parseHosts, parseQuery, parseServerUrl, type ServerUrl } from '../../job/url.js';
import type { ParsedUrl } from '../sql/connector.js';

export interface Address {
  /** A connect descriptor, or an alias in tnsnames.ora. */
  readonly connectString: string;
  /** The hosts or the alias, for messages. */
  readonly label: string;
}

export const URLS = /^(jdbc:oracle:|oracle:\/\/)/i;

const JDBC = /^jdbc:oracle:(?:thin|oci8?):(?:\/\/)?(?:("[^"]*"|[^/@]*)(?:\/("[^"]*"|[^@]*))?)?@(.+)$/is;
const NAME = String.raw`[\w.$#-]+`;
const HOSTS = String.raw`(?:(?:\[[^\]]+\]|[\w.-]+)(?::\d+)?(?:[,;]|(?=[:/]|$)))+`;
const EASY_CONNECT = new RegExp(
  `^(?:(?:(tcps?):)?//)?(${HOSTS})` + `(?::(${NAME})|/(${NAME})?(?::(dedicated|shared|pooled))?(?:/(${NAME}))?)?$`,
  'i',
);

const malformed = () =>
  invalidJob(
    'url must look like jdbc:oracle:thin:@//host:1521/service, …@host:1521:SID, …@(DESCRIPTION=…) or …@alias. ' +
      'Put a password that has an "@" in double quotes, or pass it as the password option.',
  );

const entry = (key: string, value: string | number | undefined) => (value ? `(${key}=${value})` : '');
const unquote = (text: string) => text.replace(/^"(.*)"$/s, '$1');

/** A port also serves the hosts before it that have none. Hosts of one group share the load. */
function described(protocol: string, groups: readonly ServerUrl['hosts'][], connectData: string): Address {
  const lists = groups.map((hosts) => {
    const addresses = hosts.map(({ host }, at) => {
      const port = hosts.slice(at).find((later) => later.port)?.port ?? 1521;
      return `(ADDRESS=(PROTOCOL=${protocol.toUpperCase()})(HOST=${host})(PORT=${port}))`;
    });
    return `(ADDRESS_LIST=${hosts.length > 1 ? '(LOAD_BALANCE=ON)' : ''}${addresses.join('')})`;
  });
  return descriptor(`(DESCRIPTION=${lists.join('')}(CONNECT_DATA=${connectData || '(SERVICE_NAME=)'}))`);
}

function descriptor(connectString: string): Address {
  const parts = [...connectString.matchAll(/\(\s*(HOST|PORT)\s*=\s*([^\s()]+)/gi)];
  if (parts.length === 0 || connectString.split('(').length !== connectString.split(')').length) throw malformed();
  const label = parts.map(([, key, value]) => `${key?.toUpperCase() === 'PORT' ? ':' : ' '}${value}`).join('');
  return { connectString, label: label.trim() };
}

function addressOf(text: string): Address {
  if (text.startsWith('(')) return descriptor(text.replace(/\s*[\r\n]\s*/g, ''));
  if (/^ldaps?:/i.test(text)) throw invalidJob('url: the thin driver cannot look a name up in LDAP; give the host');
  if (/^[\w.-]+$/.test(text)) return { connectString: text, label: text };
  const [, protocol = 'tcp', hosts, sid, service, server, instance] = EASY_CONNECT.exec(text) ?? [];
  if (hosts === undefined) throw malformed();
  const data = entry('SID', sid) + entry('SERVICE_NAME', service) + entry('SERVER', server);
  return described(protocol, hosts.split(';').map(parseHosts), data + entry('INSTANCE_NAME', instance));
}

export function parseUrl(url: string): ParsedUrl<Address> {
  if (!/^jdbc:/i.test(url)) {
    const { hosts, path, parameters } = parseServerUrl(url.slice('oracle://'.length));
    if (hosts.length === 0 || !new RegExp(`^${NAME}$`).test(path)) {
      throw invalidJob('url must look like oracle://user@host:1521/service');
    }
    return { address: described('tcp', [hosts], entry('SERVICE_NAME', path)), properties: parameters, urlWins: true };
  }
  const [, user, password, rest] = JDBC.exec(url) ?? [];
  if (rest === undefined) throw malformed();
  const [, where = '', query = ''] = /^((?:"[^"]*"|[^?"])*)(?:\?(.*))?$/s.exec(rest) ?? [];
  const properties = {
    ...(user && { user }),
    ...(password && { password: unquote(password) }),
    ...parseQuery(query, unquote),
  };
  return { address: addressOf(where.trim()), properties, urlWins: true };
}
