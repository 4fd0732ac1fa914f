import { invalidJob } from '../../job/errors.js';
import { parseQuery, parseServerUrl } from '../../job/url.js';
import type { Address } from '../postgres/url.js';
import type { ParsedUrl } from '../sql/connector.js';

export const URLS = /^(jdbc:redshift:|redshift:\/\/)/i;
export const NO_IAM_LOGIN = 'there is no IAM or single sign-on login; give a database user and password';

export function parseUrl(url: string): ParsedUrl<Address> {
  if (/^jdbc:redshift:iam:/i.test(url)) throw invalidJob(`url: ${NO_IAM_LOGIN}`);
  const [, jdbc, rest = ''] = /^(jdbc:)?redshift:\/\/(.*)$/is.exec(url) ?? [];
  // Amazon's driver starts the properties with either of ? and ;, and separates them with either of & and ;.
  const cut = jdbc ? rest.search(/[?;]/) : -1;
  const { hosts, path, parameters } = parseServerUrl(cut < 0 ? rest : rest.slice(0, cut));
  if (hosts.length !== 1 || !hosts[0]?.host) throw invalidJob('url must look like jdbc:redshift://host:5439/database');
  const listed = cut < 0 ? {} : parseQuery(rest.slice(cut + 1), undefined, /[&;]/);
  return { address: { hosts, database: path || undefined }, properties: { ...parameters, ...listed }, urlWins: true };
}
