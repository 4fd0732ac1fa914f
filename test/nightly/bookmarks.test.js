import fc from 'fast-check';
import { expect, test } from 'vitest';
import { getBookmark, resetBookmark } from '../../dist/worker/index.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { copy } from '../support/steps.js';

const db = await usePostgres();

/** A source table, and a function that changes it and then runs the incremental job. */
async function incremental(definition, readOptions, writeOptions = { mode: 'append' }) {
  const [source, target] = [await db.table(definition), uniqueName('d')];
  const job = { read: db.side(source, readOptions), write: db.side(target, writeOptions) };
  const run = async (change, more) => {
    if (change) await db.rows(change.replaceAll('$t', source));
    return copy({ ...job.read, ...more }, job.write);
  };
  return { job, run, rows: async (change, more) => (await run(change, more)).rows, ids: () => db.ids(target), target };
}

test('a key to the microsecond loads each row once', async () => {
  const { rows } = await incremental('(id int, u timestamptz)', { jobBookmarkKeys: ['u'] });
  const at = (id, micros) => `INSERT INTO $t VALUES (${id}, '2024-02-01 08:00:00.${micros}+00')`;
  expect([await rows(at(1, 250999)), await rows(), await rows(at(2, 251000))]).toEqual([1, 0, 1]);
});

test.each(['(id int PRIMARY KEY, day date)', '(id int, day date)'])(
  'a late row that ties with the bookmark is loaded once, from %s',
  async (definition) => {
    const { rows, ids } = await incremental(definition, { jobBookmarkKeys: 'day' });
    const add = (id, day) => `INSERT INTO $t VALUES (${id}, '2024-01-0${day}')`;
    expect([
      await rows(add(5, 1)),
      await rows(add(3, 1)),
      await rows(),
      await rows(`${add(1, 1)}; ${add(9, 2)}`),
      await rows(),
    ]).toEqual([1, 1, 0, 2, 0]);
    expect(await ids()).toEqual([1, 3, 5, 9]);
  },
);

test('more ties than can be remembered are warned of, and an upsert reads them again', async () => {
  const many = "INSERT INTO $t SELECT generate_series(1, 300), '2024-01-01'";
  const appending = await incremental(
    '(id int PRIMARY KEY, day date)',
    { jobBookmarkKeys: 'day' },
    { mode: 'append', copyIndexes: true },
  );
  expect((await appending.run(many)).warnings).toEqual([
    expect.stringContaining('too many rows share the last bookmark key'),
  ]);
  const upserting = await incremental('(id int PRIMARY KEY, day date)', { jobBookmarkKeys: 'day' }, { mode: 'upsert' });
  await upserting.run(many);
  await upserting.run("INSERT INTO $t VALUES (0, '2024-01-01')");
  expect(await upserting.ids()).toHaveLength(301);
});

test('a row that changes under an unchanged serial key is not loaded again', async () => {
  const { rows } = await incremental('(id int, qty int)', { jobBookmarkKeys: 'id' });
  expect([await rows('INSERT INTO $t VALUES (1, 1)'), await rows('UPDATE $t SET qty = 2')]).toEqual([1, 0]);
});

test('a compound key in either order loads any growing table exactly once', async () => {
  const property = fc.asyncProperty(
    fc.array(fc.array(fc.nat(2), { maxLength: 4 }), { minLength: 3, maxLength: 4 }),
    fc.boolean(),
    async (batches, ascending) => {
      const options = {
        jobBookmarkKeys: 'a, b',
        jobBookmarkKeysSortOrder: ascending ? 'asc' : 'desc',
        numPartitions: 2,
      };
      const { run, ids } = await incremental('(id serial PRIMARY KEY, a int, b int)', options);
      let [a, b] = [0, 0];
      for (const steps of batches) {
        const values = steps.map((step) => {
          [a, b] = step === 2 ? [a + 1, -b] : [a, b + step];
          return ascending ? `(${a}, ${b})` : `(${-a}, ${-b})`;
        });
        await run(values.length > 0 ? `INSERT INTO $t (a, b) VALUES ${values}` : undefined);
      }
      expect(await ids()).toEqual(batches.flat().map((_, n) => n + 1));
    },
  );
  await fc.assert(property, { seed: 8, numRuns: 6 });
});

test('rows with a NULL key come with the first run, and later runs say so', async () => {
  const { run, ids } = await incremental('(id int, k int)', { jobBookmarkKeys: 'k' });
  await run('INSERT INTO $t VALUES (1, NULL), (2, 5)');
  expect(await run()).toMatchObject({ rows: 0, warnings: [expect.stringContaining('NULL in the bookmark key')] });
  expect(await ids()).toEqual([1, 2]);
});

test('a look-back finds a row that committed late, and needs an upsert', async () => {
  const options = { jobBookmarkKeys: 'u', jobBookmarkLookback: '10m' };
  const { run, ids } = await incremental('(id int PRIMARY KEY, u timestamp)', options, { mode: 'upsert' });
  await run("INSERT INTO $t VALUES (1, '2024-01-01 12:00')");
  await run("INSERT INTO $t VALUES (2, '2024-01-01 11:50'), (3, '2024-01-01 11:49:59')");
  expect(await ids()).toEqual([1, 2]);
  await expect((await incremental('(u timestamp)', options)).run()).rejects.toThrow(/needs mode upsert/);
});

test('the primary key is the default; pause, disable, show and reset do as in Glue', async () => {
  const { job, rows } = await incremental('(id int PRIMARY KEY)', { jobBookmarkOption: 'job-bookmark-enable' });
  await rows('INSERT INTO $t VALUES (1), (2)');
  const [pause, disable] = ['pause', 'disable'].map((jobBookmarkOption) => ({ jobBookmarkOption }));
  expect([
    await rows('INSERT INTO $t VALUES (3)', pause),
    await rows(undefined, disable),
    await rows(),
    await rows(),
  ]).toEqual([1, 3, 1, 0]);
  expect(await getBookmark(job)).toMatchObject({ keys: ['id'], order: 'asc', last: ['3'], version: 3 });
  expect([(await resetBookmark(job)).last, await rows()]).toEqual([undefined, 3]);
});

test('a bookmark is not used for another key or another query', async () => {
  const { run, target } = await incremental('(id int, k int)', { jobBookmarkKeys: 'id' });
  await run('INSERT INTO $t VALUES (1, 1)');
  await expect(run(undefined, { jobBookmarkKeys: 'k' })).rejects.toThrow(/is on id \(asc\); reset it/);
  const query = (text, more) =>
    copy({ url: db.url, query: text, jobBookmarkKeys: 'id', ...more }, db.side(target, { mode: 'append' }));
  await query('SELECT 5 id');
  await expect(query('SELECT 2 id')).rejects.toThrow(/left by another server or query. Set jobBookmarkName/);
  expect((await query('SELECT 2 id', { transformation_ctx: 'second' })).rows).toBe(1);
});
