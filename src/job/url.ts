// Messages here never quote the URL: a piece of it may be a password that was not percent-encoded.
import { invalidJob } from './errors.js';

export interface Host {
  readonly host: string;
  readonly port: number;
}

export interface ServerUrl {
  readonly hosts: readonly { readonly host: string; readonly port?: number }[];
  /** What follows the hosts, without its leading slash. */
  readonly path: string;
  /** The query's parameters, with `user` and `password` from before the `@`. A bare key has the value "". */
  readonly parameters: Record<string, string>;
}

const ENCODE = 'Percent-encode special characters in a password, or pass it as the password option.';

export function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw invalidJob(`url has a "%" that starts no escape. ${ENCODE}`);
  }
}

/** Parses `a:1,b,[::1]:2`. */
export function parseHosts(list: string): ServerUrl['hosts'] {
  if (list === '') return [];
  return list.split(',').map((entry) => {
    const match = /^(?:\[([\da-fA-F:.%\w]+)\]|([\p{L}\p{N}_.%-]*))(?::(\d{1,5}))?$/u.exec(entry.trim());
    const port = match?.[3] === undefined ? undefined : Number(match[3]);
    if (!match || port === 0 || (port ?? 0) > 65535) {
      throw invalidJob(`url has a malformed host or port; expected host:port with a port up to 65535. ${ENCODE}`);
    }
    return { host: match[1] ?? percentDecode(match[2] ?? ''), port };
  });
}

export function parseQuery(query: string, decode = percentDecode, separator: RegExp = /&/): Record<string, string> {
  const pairs = query.split(separator).filter((pair) => pair !== '');
  return Object.fromEntries(
    pairs.map((pair) => {
      const [key = '', ...value] = pair.split('=');
      return [key, decode(value.join('='))];
    }),
  );
}

/** Parses what follows `scheme://`: `[user[:password]@]hosts[/path][?query]`. */
export function parseServerUrl(rest: string, decodeQuery = percentDecode): ServerUrl {
  const [, authority = '', path = '', query = ''] = /^([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s.exec(rest) ?? [];
  const strayAt = path.includes('@') || query.split('&').some((pair) => pair.split('=')[0]?.includes('@'));
  if (strayAt) throw invalidJob(`url has an "@" after its host. ${ENCODE}`);
  const at = authority.lastIndexOf('@');
  const [user = '', ...password] = authority.slice(0, Math.max(at, 0)).split(':');
  return {
    hosts: parseHosts(authority.slice(at + 1)),
    path: percentDecode(path),
    parameters: {
      ...(user !== '' && { user: percentDecode(user) }),
      ...(password.length > 0 && { password: percentDecode(password.join(':')) }),
      ...parseQuery(query, decodeQuery),
    },
  };
}
