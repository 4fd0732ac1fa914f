import { startMariaDb } from '../scripts/services/mariadb.js';
import { useMariaDb } from './harness/mariadb.js';
import { pgloader } from './harness/pgloader.js';
import { psql, sh } from './harness/shell.js';

async function copies(bench) {
  const source = await bench.source();
  const { client, url, spark, attach, read } = await useMariaDb(bench, source);
  const { name, ranges } = source;
  const columns = await source.columns();
  const fromPostgres = columns.map(([column, type]) => (type === 'boolean' ? `${column}::int` : column)).join();
  const checksum = (table) =>
    sh(client(`SELECT COUNT(*), SUM(CRC32(CONCAT_WS('|', ${columns.map(([column]) => column)}))) FROM bench.${table}`));
  const expected = await checksum(name);
  const empty = `DROP TABLE IF EXISTS bench.dst; CREATE TABLE bench.dst AS SELECT * FROM bench.${name} LIMIT 0`;
  const load = client("LOAD DATA LOCAL INFILE '/dev/stdin' INTO TABLE bench.dst CHARACTER SET utf8mb4");
  await bench.compare({
    name: 'PostgreSQL → MariaDB',
    job: { read: source.read, write: { url, dbtable: 'dst', mode: 'overwrite' } },
    reset: () => sh(client(empty)),
    async check(contender) {
      // Spark drops microseconds on the way to MySQL, so of the peers only the count is checked.
      const [found, part] = [await checksum('dst'), /rowferry|pipe/.test(contender) ? undefined : 1];
      if (String(found.split('\t', part)) !== String(expected.split('\t', part)))
        throw new Error(`${contender} left ${found}, not ${expected}`);
    },
    baselines: {
      pipe: {
        goal: 1.2,
        run: () =>
          Promise.all(
            ranges.map((range) =>
              sh(
                `${psql(source.url, `COPY (SELECT ${fromPostgres} FROM ${name} WHERE ${range}) TO STDOUT`)} | ${load}`,
              ),
            ),
          ),
      },
      DuckDB: {
        goal: 0.4,
        peer: 'duckdb',
        run: (peers) => peers.duckdb(`${source.attach('p')}; ${attach}; INSERT INTO m.dst FROM p.${name}`),
      },
      Spark: {
        goal: 0.25,
        peer: 'spark',
        run: (peers) => peers.spark({ ...source.spark(name), ...source.cut }, { ...spark('dst'), mode: 'append' }),
      },
    },
  });
  const dump = (range) => client(`SELECT * FROM bench.${name} WHERE ${range}`, '--batch --quick');
  await bench.compare({
    name: 'MariaDB → PostgreSQL',
    job: { read, write: { url: source.url, dbtable: 'dst', mode: 'overwrite' } },
    reset: () => source.emptyCopy('dst'),
    check: () => source.expectCopy('dst'),
    baselines: {
      pipe: {
        goal: 1.2,
        run: () =>
          Promise.all(
            ranges.map((range) => sh(`${dump(range)} | ${psql(source.url, "COPY dst FROM STDIN (NULL 'NULL')")}`)),
          ),
      },
      DuckDB: {
        goal: 0.8,
        peer: 'duckdb',
        run: (peers) => peers.duckdb(`${source.attach('p')}; ${attach}; INSERT INTO p.dst FROM m.${name}`),
      },
      pgloader: pgloader(
        bench,
        (tuned) =>
          `LOAD DATABASE FROM ${url} INTO ${source.url} WITH ${tuned}, multiple readers per thread, rows per range = 50000
         INCLUDING ONLY TABLE NAMES MATCHING '${name}' ALTER SCHEMA 'bench' RENAME TO 'public'
         ALTER TABLE NAMES MATCHING '${name}' RENAME TO 'dst'`,
      ),
      Spark: {
        goal: 0.5,
        peer: 'spark',
        run: (peers) => peers.spark({ ...spark(name), ...source.cut }, { ...source.spark('dst'), mode: 'append' }),
      },
    },
  });
}

export default async function mysql(bench) {
  if (!bench.memory) await copies(bench);
  await bench.scaling({
    name: 'PostgreSQL → MariaDB → PostgreSQL, ten times the rows',
    async jobsFor(source) {
      const server = await bench.once('mariadb', () => startMariaDb());
      const table = { url: `${server.url}mysql`, dbtable: 'bench' };
      return [
        { read: source.read, write: { ...table, mode: 'overwrite' } },
        { read: { ...table, ...source.cut }, write: { url: source.url, dbtable: 'dst', mode: 'overwrite' } },
      ];
    },
  });
}
