import { createClient } from '@clickhouse/client';
import { afterAll, inject } from 'vitest';
import { database, uniqueName } from './database.js';

/** A database of its own for a test file, or nothing when there is no engine. Call it at the top level. */
export async function useClickHouse(serverUrl = inject('clickhouseUrl')) {
  if (!serverUrl) return undefined;
  const name = uniqueName('rowferry_test');
  const url = new URL(serverUrl.replace(/^clickhouse\+?/, '').replace(/^:/, 'http:')).href;
  const [admin, client] = [createClient({ url }), createClient({ url, database: name })];
  await admin.command({ query: `CREATE DATABASE ${name}` });
  afterAll(() =>
    admin.command({ query: `DROP DATABASE ${name}` }).finally(() => Promise.all([admin.close(), client.close()])),
  );
  return database({
    name,
    url: new URL(name, serverUrl).href,
    async rows(query) {
      if (!/^\s*select/i.test(query)) return [await client.command({ query })].slice(1);
      const rows = await (await client.query({ query, format: 'JSONCompactStringsEachRow' })).json();
      return rows.map((row) => row.map((value) => (value === 'ᴺᵁᴸᴸ' ? null : value)));
    },
    quote: (identifier) => `\`${identifier.replaceAll('`', '``')}\``,
    tables: 'SELECT name FROM system.tables WHERE database = currentDatabase()',
  });
}
