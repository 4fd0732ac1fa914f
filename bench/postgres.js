import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inRepo } from '../scripts/paths.js';
import { pgloader } from './harness/pgloader.js';
import { SHAPES } from './harness/shapes.js';
import { psql, quoted, sh } from './harness/shell.js';

async function copies(bench) {
  const source = await bench.source();
  const { url, name } = source;
  const pipe = () =>
    Promise.all(
      source.ranges.map((range) => {
        const out = psql(url, `COPY (SELECT * FROM ${name} WHERE ${range}) TO STDOUT (FORMAT binary)`);
        return sh(`${out} | ${psql(url, 'COPY dst FROM STDIN (FORMAT binary)')}`);
      }),
    );
  const row = (title, write, baselines) =>
    bench.compare({
      name: `PostgreSQL → PostgreSQL, ${title}`,
      job: { read: source.read, write: { url, dbtable: 'dst', ...write } },
      reset: () => source.emptyCopy('dst'),
      check: () => source.expectCopy('dst'),
      baselines,
    });
  const duckdb = `${source.attach('a')}; ${source.attach('b')}; INSERT INTO b.dst FROM a.${name}`;
  const spark = [
    { ...source.spark(name), ...source.cut },
    { ...source.spark('dst'), mode: 'append' },
  ];
  await row(
    'recreate',
    { mode: 'overwrite' },
    {
      pipe: { run: pipe, goal: 1.15 },
      DuckDB: { peer: 'duckdb', run: (peers) => peers.duckdb(duckdb), goal: 0.75 },
      Spark: { peer: 'spark', run: (peers) => peers.spark(...spark), goal: 0.27 },
      'Spark default': {
        peer: 'spark',
        run: (peers) => peers.spark(source.untunedSpark(name), { ...source.untunedSpark('dst'), mode: 'append' }),
      },
      pgloader: pgloader(
        bench,
        (tuned) =>
          `LOAD DATABASE FROM ${url} INTO ${url} WITH ${tuned} INCLUDING ONLY TABLE NAMES MATCHING '${name}' IN SCHEMA 'public'
         ALTER TABLE NAMES MATCHING '${name}' IN SCHEMA 'public' RENAME TO 'dst'`,
      ),
    },
  );
  await row('append', { mode: 'append' }, { pipe: { run: pipe, goal: 1.8 } });
  await row('truncate', { mode: 'overwrite', truncate: true }, { pipe: { run: pipe, goal: 1.8 } });
  await row('BEST_EFFORT', { mode: 'append', reliabilityLevel: 'BEST_EFFORT' }, { pipe: { run: pipe, goal: 1.15 } });
}

async function smallTable(bench) {
  const { url, name } = await bench.source(100);
  const job = { read: { url, dbtable: name }, write: { url, dbtable: 'small', mode: 'overwrite' } };
  await bench.time({ name: '100 rows, warm worker', run: () => bench.transfer(job), goal: 0.5, runs: 9 });
  const folder = await bench.scratch();
  writeFileSync(join(folder, 'job.json'), JSON.stringify(job));
  const run = `node ${quoted(inRepo('dist/cli/main.js'))} run job.json`;
  const cold = `cd ${quoted(folder)} && env -u TEMPORAL_ADDRESS ROWFERRY_STATE_DIR=state ${run}`;
  await bench.time({ name: '100 rows, cold rowferry run', run: () => sh(cold), goal: 4 });
}

export default async function postgres(bench) {
  if (!bench.memory) {
    if (!bench.only.startsWith('100')) await copies(bench);
    if (bench.shape === SHAPES.reference) await smallTable(bench);
  }
  await bench.scaling({
    name: 'PostgreSQL → PostgreSQL, ten times the rows',
    jobsFor: ({ read, url }) => [{ read, write: { url, dbtable: 'dst', mode: 'overwrite' } }],
  });
}
