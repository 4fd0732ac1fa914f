// Jobs at the stated limits. Temporal fails a workflow that passes one of its own, so finishing is the test.
import { timed } from './harness/bench.js';
import { largestHistory } from './harness/histories.js';

async function run(bench, name, prepare) {
  if (!bench.wants(name)) return;
  const [{ jobs, check }, worker, since] = [await prepare(), await bench.newWorker(name), new Date()];
  const seconds = await timed(() => Promise.all(jobs.map(worker.run)));
  const more = await check();
  const memory = `worker's peak ${Math.round(worker.peakMegabytes())} MiB`;
  await worker.stop();
  console.log(
    `${name}\n  ${[`${seconds.toFixed(1)} s`, memory, await largestHistory(bench, since), more].filter(Boolean).join(', ')}`,
  );
}

export default async function scale(bench) {
  if (bench.memory) return;
  const source = await bench.source(100);
  const { url } = source;
  const copied = async (select, read) => {
    await source.sql(`DROP TABLE IF EXISTS big; CREATE TABLE big AS ${select}; CREATE INDEX ON big (id)`);
    const check = async () => {
      const [found, expected] = [await source.checksumOf('dst'), await source.checksumOf('big')];
      if (found !== expected) throw new Error(`the copy has count and checksum ${found}, not ${expected}`);
    };
    return {
      jobs: [{ read: { url, dbtable: 'big', ...read }, write: { url, dbtable: 'dst', mode: 'overwrite' } }],
      check,
    };
  };
  const cut = (count) => ({ partitionColumn: 'id', lowerBound: 0, upperBound: count, numPartitions: count });
  const wide = Array.from({ length: 999 }, (_, n) => `id + ${n} AS c_${(n * 2654435761).toString(36)}`);
  await run(bench, '10,000 partitions', () => copied('SELECT generate_series(0, 9999) id', cut(10_000)));
  await run(bench, '1,000 columns in 1,000 partitions', () =>
    copied(`SELECT id, ${wide} FROM generate_series(0, 999) id`, cut(1000)),
  );
  await run(bench, 'A value of 100 MB', () => copied("SELECT 1 id, repeat('0123456789', 10000000) body"));
  await run(bench, '50 jobs at once', async () => {
    const table = await bench.source(Math.floor(bench.rows / 20));
    const sessions = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'rowferry'";
    let peak = 0;
    const timer = setInterval(async () => {
      const now = Number(await source.sql(sessions));
      peak = Math.max(peak, now);
    }, 200);
    const names = Array.from({ length: 50 }, (_, n) => `job${n}`);
    return {
      jobs: names.map((dbtable) => ({ read: table.read, write: { url, dbtable } })),
      async check() {
        clearInterval(timer);
        for (const name of names) await table.expectCopy(name);
        return `at most ${peak} connections seen`;
      },
    };
  });
}
