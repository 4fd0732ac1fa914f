import { mkdirSync, rmSync } from 'node:fs';
import { psql, sh } from './harness/shell.js';

async function copies(bench, path) {
  const source = await bench.source();
  const { url, name, ranges } = source;
  const [schema, table] = [await source.schema(), { url, dbtable: 'dst', mode: 'overwrite' }];
  const sparkRead = { ...source.spark(name), ...source.cut };
  const sparkWrite = { ...source.spark('dst'), mode: 'append' };
  const out = (format) => ({
    job: { read: source.read, write: { format, path } },
    reset: () => rmSync(path, { recursive: true, force: true }),
    // Reading a copy back takes longer than making it, so the others' files are left unread.
    check: (contender) => contender === 'rowferry' && bench.expectSame(source, { format, path }),
  });
  const back = async (format, title, baselines) => {
    if (!bench.wants(title)) return;
    await bench.transfer({
      read: source.read,
      write: { format, path, mode: 'overwrite', ...(format === 'csv' && { escape: '"' }) },
    });
    const job = {
      read: { format, path, numPartitions: ranges.length, ...(format === 'csv' && { schema }) },
      write: table,
    };
    await bench.compare({
      name: title,
      job,
      reset: () => source.emptyCopy('dst'),
      check: () => source.expectCopy('dst'),
      baselines,
    });
    rmSync(path, { recursive: true });
  };
  // rowferry's files are on the disk when its job ends, so the others' must be too.
  const durably = (write) => (peers) => write(peers).then(() => sh(`find ${path} -type f -exec sync -d {} +`));
  const toCsv = (range, at) =>
    sh(psql(url, `\\copy (SELECT * FROM ${name} WHERE ${range}) TO '${path}/${at}.csv' (FORMAT csv)`));
  const fromCsv = (_, at) => sh(`${psql(url, '\\copy dst FROM pstdin (FORMAT csv)')} < ${path}/part-0000${at}-*.csv`);
  await back('csv', 'CSV → PostgreSQL', { '\\copy': { goal: 1.5, run: () => Promise.all(ranges.map(fromCsv)) } });
  await back('parquet', 'Parquet → PostgreSQL', {
    DuckDB: {
      goal: 1.25,
      peer: 'duckdb',
      always: true,
      run: (peers) => peers.duckdb(`${source.attach('p')}; INSERT INTO p.dst FROM '${path}/*.parquet'`),
    },
    Spark: { goal: 0.33, peer: 'spark', run: (peers) => peers.spark({ format: 'parquet', path }, sparkWrite) },
  });
  await bench.compare({
    name: 'PostgreSQL → CSV',
    ...out('csv'),
    baselines: {
      '\\copy': { goal: 1.5, run: durably(() => Promise.all([mkdirSync(path), ...ranges.map(toCsv)])) },
      Spark: {
        goal: 0.33,
        peer: 'spark',
        run: durably((peers) => peers.spark(sparkRead, { format: 'csv', path, mode: 'error' })),
      },
    },
  });
  await bench.compare({
    name: 'PostgreSQL → Parquet',
    ...out('parquet'),
    baselines: {
      DuckDB: {
        goal: 1.25,
        peer: 'duckdb',
        always: true,
        run: durably((peers) => peers.duckdb(`${source.attach('p')}; COPY p.${name} TO '${path}' (FORMAT parquet)`)),
      },
      Spark: {
        goal: 0.4,
        peer: 'spark',
        run: durably((peers) => peers.spark(sparkRead, { format: 'parquet', path, mode: 'error' })),
      },
    },
  });
}

export default async function files(bench) {
  const path = `${await bench.scratch()}/data`;
  if (!bench.memory) await copies(bench, path);
  for (const format of ['csv', 'parquet']) {
    await bench.scaling({
      name: `PostgreSQL → ${format} → PostgreSQL, ten times the rows`,
      jobsFor: async (source) => [
        { read: source.read, write: { format, path, mode: 'overwrite' } },
        {
          read: { format, path, schema: await source.schema(), numPartitions: 2 },
          write: { url: source.url, dbtable: 'dst', mode: 'overwrite' },
        },
      ],
    });
  }
}
