// Copies under conditions that must not slow them down: a skewed key, and a server that is far away.
import { startProxy } from '../scripts/services/proxy.js';
import { useClickHouse } from './harness/clickhouse.js';
import { useMariaDb } from './harness/mariadb.js';

const ROUND_TRIP_MS = 20;

async function skew(bench, source, mariadb) {
  const { name, key, url } = source;
  const last = await source.sql(`SELECT max(${key}) FROM ${name}`);
  const dense = Math.floor(last * 0.9);
  const stretched = `CASE WHEN ${key} <= ${dense} THEN ${key} ELSE ${dense} + (${key} - ${dense}) * 891 END`;
  const list = (await source.columns()).map(([column]) => (column === key ? `${stretched} ${key}` : column));
  await source.sql(`CREATE TABLE skewed AS SELECT ${list} FROM ${name} ORDER BY 1; CREATE INDEX ON skewed (${key})`);
  await source.sql('VACUUM ANALYZE skewed');
  const into = { url: mariadb.url, dbtable: 'skewed' };
  await mariadb.sql(`CREATE TABLE bench.skewed LIKE bench.${name}`);
  await bench.transfer({
    read: { url, dbtable: 'skewed' },
    write: { ...into, mode: 'append', reliabilityLevel: 'BEST_EFFORT' },
  });
  await mariadb.sql('ANALYZE TABLE bench.skewed');
  for (const [engine, from] of Object.entries({ PostgreSQL: url, MariaDB: mariadb.url })) {
    const job = (dbtable) => ({
      read: { url: from, dbtable, numPartitions: 2 },
      write: { url, dbtable: 'dst', mode: 'overwrite' },
    });
    await bench.compare({
      name: `${engine} → PostgreSQL, skewed key`,
      job: job('skewed'),
      reset: () => source.emptyCopy('dst'),
      check: () => source.expectCount(source.sql('SELECT count(*) FROM dst')),
      baselines: { 'even key': { run: () => bench.transfer(job(name)), goal: 1.2 } },
    });
  }
}

/** A path that waited once for each batch would lose a round trip for every 256 KiB. */
async function delay(bench, source, mariadb) {
  const table = (url, more) => ({ url, dbtable: 'dst', mode: 'overwrite', ...more });
  const [postgres, clickhouse] = [source.url, await useClickHouse(bench)];
  const paths = {
    'PostgreSQL → PostgreSQL': [source.read, table(postgres)],
    'PostgreSQL → MariaDB': [source.read, table(mariadb.url)],
    'PostgreSQL → MariaDB by INSERT': [source.read, table(mariadb.url, { allowLoadLocalInfile: false })],
    'MariaDB → PostgreSQL': [mariadb.read, table(postgres)],
    'PostgreSQL → ClickHouse': [source.read, table(clickhouse.url)],
  };
  for (const [name, sides] of Object.entries(paths)) {
    const through = async (roundTripMs) => {
      const [read, write] = await Promise.all(
        sides.map(async (side) => {
          const { port } = new URL(side.url);
          const proxy = await bench.once(`proxy ${port} ${roundTripMs}`, () =>
            startProxy(Number(port), { roundTripMs }),
          );
          return { ...side, url: proxy.through(side.url) };
        }),
      );
      return { read, write };
    };
    const [near, far] = [await through(0), await through(ROUND_TRIP_MS)];
    await bench.compare({
      name: `${name}, ${ROUND_TRIP_MS} ms away`,
      job: far,
      check: (_, { rowsWritten }) => source.expectCount(String(rowsWritten)),
      baselines: { 'no delay': { run: () => bench.transfer(near) } },
    });
  }
}

export default async function stress(bench) {
  if (bench.memory) return;
  const source = await bench.source();
  const mariadb = await useMariaDb(bench, source);
  if (!bench.only.includes('away')) await skew(bench, source, mariadb);
  await delay(bench, source, mariadb);
}
