// Whole databases, with their keys and indexes, each into an empty one.
import { join } from 'node:path';
import { fromConda } from '../scripts/services/conda.js';
import { largestHistory } from './harness/histories.js';
import { useMariaDb } from './harness/mariadb.js';
import { pgloader } from './harness/pgloader.js';
import { psql, quoted, sh } from './harness/shell.js';

const LARGE_TABLES = 4;
const inDatabase = (url, name) => url.replace(/\/postgres$/, `/${name}`);
const tool = (name) => quoted(join(fromConda('postgres'), 'bin', name));

/** The tables, their rows and checksum, the indexes and the foreign keys. */
const SUMMARY = `
  WITH own AS (SELECT oid FROM pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace AND relname <> 'rowferry_ledger')
  SELECT count(*), sum((xpath('//n/text()', found))[1]::text::int8), sum((xpath('//h/text()', found))[1]::text::numeric),
    (SELECT count(*) FROM pg_index WHERE indrelid IN (TABLE own)), (SELECT count(*) FROM pg_constraint WHERE contype = 'f')
  FROM own, query_to_xml(format('SELECT count(*) n, sum(hashtext(t::text)) h FROM %s t', oid::regclass), false, false, '') found`;

/** A database whose tables have these statements after them, and share the rows of `source` or each have all. */
async function databaseOf(source, name, count, { shares, after }) {
  const url = inDatabase(source.url, name);
  await source.sql(`CREATE DATABASE ${name}`);
  await sh(`${tool('pg_dump')} -t ${source.name} ${quoted(source.url)} | ${tool('psql')} -Xq ${quoted(url)}`);
  const statements = Array.from({ length: count }, (_, n) => {
    const share = shares ? `WHERE ${source.key} % ${count} = ${n}` : '';
    return [`CREATE TABLE t${n} AS SELECT * FROM ${source.name} ${share}`, ...after(`t${n}`)].join('; ');
  });
  while (statements.length > 0) await sh(psql(url, statements.splice(0, 200).join('; ')));
  for (const last of [`DROP TABLE ${source.name}`, 'VACUUM ANALYZE']) await sh(psql(url, last));
  return url;
}

function emptied(source) {
  const url = inDatabase(source.url, 'copied');
  const reset = async () => {
    for (const sql of ['DROP DATABASE IF EXISTS copied (FORCE)', 'CREATE DATABASE copied', 'CHECKPOINT'])
      await source.sql(sql);
  };
  return { url, reset, write: { url, dbtable: '{{table}}', copySchema: true } };
}

async function besideDump(bench, { name, source, from, goal }) {
  const [{ url, reset, write }, expected] = [emptied(source), await sh(psql(from, SUMMARY))];
  const pipe = `${tool('pg_dump')} ${quoted(from)} | ${tool('psql')} -Xq -v ON_ERROR_STOP=1 ${quoted(url)}`;
  await bench.compare({
    name,
    job: { read: { url: from }, write, tables: { include: ['*'] } },
    reset,
    async check(contender) {
      const found = await sh(psql(url, SUMMARY));
      if (found !== expected) throw new Error(`${contender} left ${found}, not ${expected}`);
    },
    baselines: { pg_dump: { goal, run: () => sh(pipe) } },
  });
}

const keyed = (table) => [`ALTER TABLE ${table} ADD PRIMARY KEY (id)`];
const indexed = (table) => [...keyed(table), `CREATE INDEX ON ${table} (cust)`, `CREATE INDEX ON ${table} (ts)`];

async function small(bench, count) {
  const name = `${count.toLocaleString('en-US')} tables of 100 rows, with keys`;
  if (!bench.wants(name)) return;
  const source = await bench.source(100);
  const from = await databaseOf(source, `small_${count}`, count, { after: keyed });
  if (count === 500) return besideDump(bench, { name, source, from, goal: 2 });
  // pg_dump locks all tables at once, which a server's default settings have no room for.
  const { url, reset, write } = emptied(source);
  const run = async () => {
    const { rowsWritten } = await bench.transfer({ read: { url: from }, write, tables: { include: ['*'] } });
    const made = await sh(psql(url, "SELECT count(*) FROM pg_indexes WHERE tablename ~ '^t\\d+$'"));
    if (rowsWritten !== count * 100 || Number(made) !== count) throw new Error(`${rowsWritten} rows in ${made} tables`);
  };
  const since = new Date();
  await bench.time({ name, run, runs: 1, warm: reset });
  console.log(`  ${await largestHistory(bench, since)}`);
}

async function large(bench) {
  const name = `${LARGE_TABLES} large tables, each with a key and two indexes`;
  if (!bench.wants(name)) return;
  const source = await bench.source();
  const from = await databaseOf(source, 'large', LARGE_TABLES, { shares: true, after: indexed });
  await besideDump(bench, { name, source, from, goal: 0.75 });
}

async function fromMariaDb(bench) {
  const name = 'The same from MariaDB';
  if (!bench.wants(name)) return;
  const source = await bench.source();
  const [maria, { url, reset, write }] = [await useMariaDb(bench, source), emptied(source)];
  const tables = Array.from({ length: LARGE_TABLES }, (_, n) => {
    const rows = `SELECT * FROM bench.${source.name} WHERE id % ${LARGE_TABLES} = ${n}`;
    return `CREATE TABLE shop.t${n} (PRIMARY KEY (id), KEY (cust), KEY (ts)) AS ${rows}; ANALYZE TABLE shop.t${n}`;
  });
  await maria.sql(['CREATE DATABASE shop', ...tables].join('; '));
  const from = maria.url.replace(/bench$/, 'shop');
  const command = () => `LOAD DATABASE FROM ${from} INTO ${url} WITH workers = 4, concurrency = 1, batch rows = 25000,
    prefetch rows = 25000 ALTER SCHEMA 'shop' RENAME TO 'public'`;
  await bench.compare({
    name,
    job: { read: { url: from }, write, tables: { include: ['*'] } },
    reset,
    async check(contender) {
      const [count, rows, , indexes] = (await sh(psql(url, SUMMARY))).split('|').map(Number);
      if (count !== LARGE_TABLES || rows !== bench.rows || indexes !== 3 * LARGE_TABLES)
        throw new Error(`${contender} left ${count} tables, ${rows} rows and ${indexes} indexes`);
    },
    baselines: { pgloader: { ...pgloader(bench, command), goal: 1 } },
  });
}

export default async function tables(bench) {
  if (bench.memory) return;
  await small(bench, 500);
  await large(bench);
  await fromMariaDb(bench);
  for (const count of [2000, 20_000]) if (bench.only) await small(bench, count);
}
