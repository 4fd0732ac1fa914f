import { expect, test } from 'vitest';
import { gate } from '../support/gate.js';
import { usePostgres } from '../support/postgres.js';
import { useSqlite } from '../support/sqlite.js';
import { useTemporal } from '../support/temporal.js';

const [db, sqlite, temporal] = [await usePostgres(), useSqlite(), await useTemporal()];
await db.rows(`CREATE SCHEMA shop; CREATE SCHEMA copies; CREATE TABLE shop.small AS SELECT 1 id; CREATE TABLE shop.tmp_x ();
  CREATE TABLE shop."Odd One" AS SELECT generate_series(1, 500) id; CREATE TABLE shop.large AS SELECT generate_series(1, 5000) id`);
const tables = { include: ['shop.*'], exclude: ['shop.tmp_*'] };

test('tables are copied largest first, under one limit, with overrides of their own', async () => {
  let [running, most] = [0, 0];
  temporal.around = async (_name, _input, run) => {
    most = Math.max(most, ++running);
    return run().finally(() => running--);
  };
  const overrides = {
    'shop.large': { read: { partitionColumn: 'id', numPartitions: 6 }, write: { DBTABLE: 'copies.big' } },
  };
  const job = {
    read: { url: db.url },
    write: db.side('copies.{{schema}}_{{table}}'),
    tables: { ...tables, overrides },
    maxConnections: 2,
  };
  const result = await temporal.run(job);
  expect(result.tables.map(({ table, rowsWritten, partitions }) => [table, rowsWritten, partitions])).toEqual([
    ['shop.large', 5000, 6],
    ['shop.Odd One', 500, 1],
    ['shop.small', 1, 1],
  ]);
  expect([result.rowsWritten, most, await db.exists('big'), await db.exists('shop_Odd One')]).toEqual([
    5501,
    2,
    true,
    true,
  ]);
});

test('one failure does not hide the others', async () => {
  await sqlite.rows('CREATE TABLE large (id INT)');
  const { type, result } = await temporal.failure({
    read: { url: db.url },
    write: { url: sqlite.url },
    tables: { ...tables, include: ['shop.*', 'nope'] },
  });
  expect([type, result.tables.map(({ status, error }) => error?.type ?? status)]).toEqual([
    'TablesFailed',
    ['TargetExists', 'written', 'written', 'NotFound'],
  ]);
  const back = await temporal.run({
    read: { url: sqlite.url },
    write: db.side('copies.back_{{table}}'),
    tables: ['*'],
  });
  expect(back.tables.map(({ table }) => table).sort()).toEqual(['main.Odd One', 'main.large', 'main.small']);
});

test('two tables are never written over each other', async () => {
  const { result } = await temporal.failure({
    read: { url: db.url },
    write: db.side('copies.one', { mode: 'overwrite' }),
    tables,
  });
  expect([result.tables[1].error.message, (await db.ids('copies.one')).length]).toEqual([
    expect.stringContaining('same target as shop.large'),
    5000,
  ]);
});

test('cancelling waits for every child to clean up', async () => {
  const stop = await gate(db);
  const overrides = { 'shop.large': { read: { query: `SELECT ${stop.wait}::text pad` } } };
  const handle = await temporal.start({
    read: { url: db.url },
    write: db.side('copies.late_{{table}}'),
    tables: { ...tables, overrides },
    maxConnections: 1,
  });
  await stop.reached();
  await handle.cancel();
  await expect(handle.result()).rejects.toMatchObject({ cause: { name: 'CancelledFailure' } });
  expect([await db.staging(), await db.exists('late_small')]).toEqual([[], false]);
});
