import { useClickHouse } from './harness/clickhouse.js';
import { psql, quoted, sh } from './harness/shell.js';

export default async function clickhouse(bench) {
  const { url, http, ask } = await useClickHouse(bench);
  const write = { url, dbtable: 'dst', mode: 'overwrite' };
  await bench.scaling({
    name: 'PostgreSQL → ClickHouse, ten times the rows',
    jobsFor: ({ read }) => [{ read, write }],
  });
  if (bench.memory) return;
  const source = await bench.source();
  // The untimed first run makes the table, whose definition the baseline then shares.
  const structure = async () =>
    (
      await ask("SELECT name || ' ' || type FROM system.columns WHERE table = 'dst' ORDER BY position FORMAT TSVRaw")
    ).split('\n');
  const insert = async (range) => {
    const query = `INSERT INTO bench.dst SELECT * FROM input('${(await structure()).join().replaceAll("'", "\\'")}') FORMAT TabSeparated`;
    const rows = psql(source.url, `COPY (SELECT * FROM ${source.name} WHERE ${range}) TO STDOUT`);
    await sh(
      `${rows} | curl -sS --fail-with-body -X POST -T - ${quoted(`${http}?query=${encodeURIComponent(query)}`)}`,
    );
  };
  await bench.compare({
    name: 'PostgreSQL → ClickHouse',
    job: { read: source.read, write },
    reset: () => ask('TRUNCATE TABLE IF EXISTS bench.dst'),
    check: (contender) =>
      contender === 'rowferry'
        ? bench.expectSame(source, write)
        : source.expectCount(ask('SELECT count() FROM bench.dst')),
    baselines: { 'TSV insert': { run: () => Promise.all(source.ranges.map(insert)) } },
  });
}
