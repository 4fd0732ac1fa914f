import { invalidJob } from '../../job/errors.js';
import { parseQuery, percentDecode } from '../../job/url.js';
import type { ParsedUrl } from '../sql/connector.js';

export interface Address {
  readonly path: string;
}

export const URLS = /^(jdbc:)?sqlite:/i;

export function parseUrl(url: string): ParsedUrl<Address> {
  const [location = '', ...query] = url.replace(URLS, '').split('?');
  const asUri = /^(file:|\/\/)/i.test(location);
  const path = asUri ? percentDecode(location.replace(/^(file:)?(\/\/)?/i, '')) : location;
  if (path === '' || path.startsWith(':')) throw invalidJob('url must name a file, as in jdbc:sqlite:/data/shop.db');
  return { address: { path }, properties: parseQuery(query.join('?')), urlWins: true };
}
