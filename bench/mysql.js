import { startMariaDb } from '../scripts/services/mariadb.js';
import { psql, quoted, sh } from './harness/shell.js';

async function prepare(bench, source) {
  const server = await bench.once('mariadb', () =>
    startMariaDb({ flags: ['--innodb-buffer-pool-size=1G', '--innodb-log-file-size=1G'] }),
  );
  const { port, password } = new URL(server.url);
  const client = (sql, flags = '') =>
    `mariadb --no-defaults -h127.0.0.1 -P${port} -uadmin -p${password} --default-character-set=utf8mb4 --local-infile -N ${flags} -e ${quoted(sql)}`;
  const url = `${server.url}bench`;
  await sh(client('CREATE DATABASE IF NOT EXISTS bench'));
  await bench.once(`mariadb ${source.name}`, async () => {
    await bench.transfer({ read: source.read, write: { url, dbtable: source.name, copyIndexes: true } });
    await sh(client(`ANALYZE TABLE bench.${source.name}`));
  });
  const spark = (dbtable) => ({
    format: 'jdbc',
    url: `jdbc:mysql://127.0.0.1:${port}/bench?rewriteBatchedStatements=true&useCursorFetch=true`,
    ...{ user: 'admin', password, dbtable, fetchsize: 10_000, batchsize: 10_000, preferTimestampNTZ: true },
  });
  const attach = `ATTACH 'host=127.0.0.1 port=${port} user=admin password=${password} database=bench' AS m (TYPE mysql)`;
  return { client, url, spark, attach, read: { url, dbtable: source.name, ...source.cut } };
}

async function copies(bench) {
  const source = await bench.source();
  const { client, url, spark, attach, read } = await prepare(bench, source);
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
