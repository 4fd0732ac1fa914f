// The limits themselves. Jobs of the greatest sizes take minutes, and are in the benchmark's scale suite.
import { expect, test } from 'vitest';
import { planJob } from '../../dist/worker/index.js';
import { startProxy } from '../../scripts/services/proxy.js';
import { useFolder } from '../support/files.js';
import { usePostgres } from '../support/postgres.js';
import { copy } from '../support/steps.js';
import { useTemporal } from '../support/temporal.js';

const SLOTS = 4;
const [db, folder] = [await usePostgres(), useFolder()];
const temporal = await useTemporal({}, { maxConcurrentActivityTaskExecutions: SLOTS });
const source = await db.table('AS SELECT generate_series(1, 100) id');
const planned = (read) => planJob({ read: db.side(source, read), write: db.side('unused') });
const listed = (count, pad = '') => Array.from({ length: count }, (_, n) => `id = ${n}${pad}`);

test('10,000 partitions are planned, and more are refused', async () => {
  expect((await planned({ predicates: listed(10_000) })).partitions).toHaveLength(10_000);
  await expect(planned({ predicates: listed(10_001) })).rejects.toThrow(/at most 10000 partitions/);
});

test('a job that could not continue as new is refused in the plan', () =>
  expect(planned({ predicates: listed(10_000, ` /*${'.'.repeat(70)}*/`) })).rejects.toMatchObject({
    type: 'InvalidJob',
    message: expect.stringMatching(/over the limit of 1800000/),
  }));

test('fewer partitions start at once when their inputs are large', async () => {
  const read = { predicates: listed(300), numPartitions: 300 };
  expect((await planned(read)).concurrency).toBe(200);
  expect((await planned({ ...read, sessionInitStatement: `SELECT 1${' '.repeat(100_000)}` })).concurrency).toBe(29);
});

test("a partition's input does not hold the predicates of the others", async () => {
  const inputs = [];
  temporal.around = (name, input, run) => {
    if (name === 'rowferryCopy') inputs.push(JSON.stringify(input));
    return run();
  };
  await temporal.run({ read: db.side(source, { predicates: listed(3) }), write: db.side('three') });
  expect(inputs.map((input) => input.match(/id = \d/g)).sort()).toEqual([['id = 0'], ['id = 1'], ['id = 2']]);
});

test("50 jobs at once share the worker's slots, and so its connections", async () => {
  const proxy = await startProxy(Number(new URL(db.url).port || 5432));
  const read = { url: proxy.through(db.url), dbtable: source, partitionColumn: 'id', numPartitions: 2 };
  const jobs = Array.from({ length: 50 }, (_, n) => temporal.run({ read, write: db.side(`job${n}`) }));
  const results = await Promise.all(jobs).finally(proxy.stop);
  expect(results.map(({ rowsWritten }) => rowsWritten)).toEqual(Array(50).fill(100));
  expect(proxy.peak).toBeGreaterThan(1);
  // A slot's last connection may still be closing as its next one opens.
  expect(proxy.peak).toBeLessThanOrEqual(SLOTS * 2);
});

test('a value of 100 MB goes to a table, and through a file', async () => {
  const big = await db.table("AS SELECT repeat('0123456789', 10000000) body");
  const file = { format: 'csv', path: folder.path() };
  await copy(db.side(big), db.side('direct'));
  await copy(db.side(big), file);
  await copy({ ...file, schema: 'body STRING' }, db.side('back'));
  expect(
    await db.value(`SELECT count(*) FROM ${big} a, direct b, back c WHERE a.body = b.body AND a.body = c.body`),
  ).toBe('1');
});
