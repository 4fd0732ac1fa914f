import { createClient } from '@clickhouse/client';
import { afterAll, inject } from 'vitest';
import { startClickHouse } from '../../scripts/services/clickhouse.js';
import { startZooKeeper } from '../../scripts/services/zookeeper.js';
import { database, uniqueName } from './database.js';
import { needs } from './needs.js';

/** A database of its own for a test file, or nothing when there is no engine. Call it at the top level. */
export async function useClickHouse(
  serverUrl = inject('clickhouseUrl'),
  { name = uniqueName('rowferry_test'), engine = 'Atomic' } = {},
) {
  if (!serverUrl) return undefined;
  const url = new URL(serverUrl.replace(/^clickhouse\+?/, '').replace(/^:/, 'http:')).href;
  const [admin, client] = [undefined, name].map((database) =>
    createClient({ url, database, keep_alive: { enabled: false } }),
  );
  await admin.command({ query: `CREATE DATABASE ${name} ENGINE = ${engine}` });
  afterAll(() =>
    admin.command({ query: `DROP DATABASE ${name}` }).finally(() => Promise.all([admin.close(), client.close()])),
  );
  return database({
    name,
    client,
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

/** A server of the test file's own, with these `accounts`, or nothing when it cannot be had. Call it at the top level. */
export async function useClickHouseServer({ replicating, ...options } = {}) {
  const started = [];
  afterAll(() => Promise.all(started.map((server) => server.stop())));
  return needs(replicating ? 'ClickHouse with ZooKeeper (java, mvn)' : 'ClickHouse (chdb, python3)', async () => {
    if (replicating) started.push(await startZooKeeper());
    started.push(await startClickHouse({ ...options, zookeeper: started[0]?.port }));
    return started.at(-1);
  });
}

/** The edge values of the conformance suite that ClickHouse cannot hold. */
const REFUSED = ['decimal NaN', 'far dates', 'dates beyond four digits', 'infinite dates', 'far timestamps'];

/** The conformance suite's subject, with options for each side. */
export function subjectOf(db, { read = {}, write = read } = {}) {
  return {
    ...db.subject,
    read: (table) => ({ ...db.subject.read(table), ...read }),
    write: (table) => ({ ...db.subject.write(table), ...write }),
    drop: (table) => db.rows(`DROP TABLE IF EXISTS ${db.quote(table)}`),
    refuses: REFUSED,
    bookmarks: false,
    features: ['keepDefinition', 'deleteMissing', 'replaceWhere'],
  };
}
