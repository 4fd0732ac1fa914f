import { Connection, Request } from 'tedious';
import { afterAll } from 'vitest';
import { loginOf } from '../../dist/connectors/sqlserver/login.js';
import { otherProperties, properties } from '../../dist/connectors/sqlserver/options.js';
import { parseUrl } from '../../dist/connectors/sqlserver/url.js';
import { parseOptions } from '../../dist/job/options/bag.js';
import { loginOptions } from '../../dist/job/options/sql.js';
import { database, uniqueName } from './database.js';

/** The edge values that SQL Server has no type for. */
export const refuses = [
  'subnormal doubles',
  'negative zero',
  'NaN',
  'infinite doubles',
  '60-digit decimals',
  'unbounded decimals',
  'decimal NaN',
  'dates beyond four digits',
  'infinite dates',
  'nanoseconds',
];

/** What an activity lends to a source or sink. */
export const contextOf = (signal = new AbortController().signal) => ({
  run: { id: 'a'.repeat(24), lockTimeoutMs: 1 },
  attempt: 1,
  signal,
  warn() {},
  loadDriver: (name) => import(name),
});

/** The driver's configuration for a URL and options. */
export function loginFor(url, options = {}) {
  const { address, properties: inUrl } = parseUrl(url);
  return loginOf(
    parseOptions({ ...loginOptions, ...properties }, { url, ...inUrl, ...options }, otherProperties),
    address,
  );
}

/** The driver by itself, with every value as it gives it. */
export async function connect(url) {
  const connection = new Connection(loginFor(url).config).on('error', () => {});
  await new Promise((resolve, reject) => connection.connect((error) => (error ? reject(error) : resolve())));
  const rows = (sql) =>
    new Promise((resolve, reject) => {
      const found = [];
      const request = new Request(sql, (error) => (error ? reject(error) : resolve(found)));
      connection.execSqlBatch(request.on('row', (cells) => found.push(cells.map(({ value }) => value))));
    });
  return { rows, close: () => connection.close() };
}

/** A database of its own on the user's server, or nothing when there is none. Call it at the top level. */
export async function useSqlServer(serverUrl = process.env.ROWFERRY_TEST_SQLSERVER_URL) {
  if (!serverUrl) return undefined;
  const [name, client] = [uniqueName('rowferry_test'), await connect(serverUrl)];
  await client.rows(`CREATE DATABASE ${name}`);
  await client.rows(`USE ${name}`);
  const drop = `USE master; ALTER DATABASE ${name} SET SINGLE_USER WITH ROLLBACK IMMEDIATE; DROP DATABASE ${name}`;
  afterAll(() => client.rows(drop).finally(client.close));
  return database({
    name,
    url: `${serverUrl};databaseName=${name}`,
    rows: client.rows,
    quote: (identifier) => `[${identifier.replaceAll(']', ']]')}]`,
    tables: 'SELECT name FROM sys.tables',
  });
}
