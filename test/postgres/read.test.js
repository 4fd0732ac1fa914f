import { expect, test } from 'vitest';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { collect, copy } from '../support/steps.js';

const db = await usePostgres();
const table = await db.table("AS SELECT g id, 's' || g s, g * 1.5 price FROM generate_series(1, 10) g");
const ids = async (options) =>
  (await collect({ url: db.url, ...options })).rows.map(([id]) => Number(id)).sort((a, b) => a - b);

test('query may end in a semicolon or a comment', async () => {
  expect(await ids({ query: `SELECT id FROM ${table} WHERE id < 3;\n` })).toEqual([1, 2]);
  expect(await ids({ query: `SELECT id FROM ${table} WHERE id < 3 -- few` })).toEqual([1, 2]);
});

test('prepareQuery serves the probe, the bounds and every partition', async () => {
  const cut = { dbtable: 'few', partitionColumn: 'id', numPartitions: 2 };
  const few = `(SELECT id FROM ${table} WHERE id > 6)`;
  expect(await ids({ ...cut, prepareQuery: `WITH few AS ${few}` })).toEqual([7, 8, 9, 10]);
  expect(await ids({ ...cut, prepareQuery: `CREATE TEMP TABLE few AS ${few};` })).toEqual([7, 8, 9, 10]);
});

test("sessionInitStatement takes effect once for each partition, and the plan's is undone", async () => {
  const audit = await db.table('(pid int)');
  const sessionInitStatement = `SET rowferry.most = 4; INSERT INTO ${audit} VALUES (pg_backend_pid())`;
  const dbtable = `(SELECT id FROM ${table} WHERE id <= current_setting('rowferry.most')::int) q`;
  expect(await ids({ dbtable, sessionInitStatement, partitionColumn: 'id', numPartitions: 3 })).toEqual([1, 2, 3, 4]);
  expect(await db.rows(`SELECT count(*), count(DISTINCT pid) FROM ${audit}`)).toEqual([['3', '3']]);
});

test('a failing sessionInitStatement is named', async () => {
  await expect(ids({ dbtable: table, sessionInitStatement: 'SET nonsense = 1' })).rejects.toThrow(
    /sessionInitStatement: .*nonsense/,
  );
});

test('a pushed filter runs in the database, and the other kind does not', async () => {
  const options = {
    query: `SELECT id, 1 / (id - 5) AS risky FROM ${table}`,
    filter: { column: 'id', op: '>', value: 8.5 },
  };
  expect(await ids(options)).toEqual([9, 10]);
  await expect(ids({ ...options, pushDownPredicate: false })).rejects.toThrow(/division by zero/);
});

test("a limit counts the rows that pass the worker's filter, on a column that keeps its own type", async () => {
  const target = uniqueName('d');
  const filter = { column: 'price', op: '>=', value: 9 };
  await copy(db.side(table, { filter, pushDownPredicate: false, limit: 2, columns: 'price, ID' }), db.side(target));
  expect(await db.rows(`SELECT * FROM ${target} ORDER BY id`)).toEqual([
    ['9.0', '6'],
    ['10.5', '7'],
  ]);
});

test('limit stops a source without end, and holds across predicates', async () => {
  const endless = { query: 'SELECT generate_series(1, 1e12::int8) id', filter: { column: 'id', op: '>', value: 1 } };
  expect(await ids({ ...endless, pushDownPredicate: false, limit: 2 })).toEqual([2, 3]);
  expect(await ids({ dbtable: table, predicates: ['id < 3', 'id > 2'], limit: 3 })).toEqual([1, 2, 3]);
  expect(await ids({ dbtable: table, limit: 0 })).toEqual([]);
});

test("Glue's sampleQuery, whole or partitioned by a column that it does not select", async () => {
  expect(await ids({ dbtable: table, sampleQuery: `SELECT id FROM ${table} LIMIT 2`, hashfield: 's' })).toEqual([1, 2]);
  const sampleQuery = `SELECT id FROM ${table} WHERE id > 5 AND`;
  const options = { dbtable: table, sampleQuery, enablePartitioningForSampleQuery: true, hashfield: 's' };
  expect(await ids(options)).toEqual([6, 7, 8, 9, 10]);
  expect(await ids({ ...options, sampleSize: 3 })).toHaveLength(3);
});

test('NOT NULL is not claimed for a column that an outer join can empty', async () => {
  const strict = await db.table('(id int NOT NULL)');
  await copy({ url: db.url, query: `SELECT s.id FROM ${table} t LEFT JOIN ${strict} s USING (id)` }, db.side('joined'));
  expect(await db.rows('SELECT count(*), count(id) FROM joined')).toEqual([['10', '0']]);
});

test('queryTimeout ends a slow read for good', async () => {
  const slow = ids({ query: 'SELECT 1 id FROM pg_sleep(60)', queryTimeout: 1 });
  await expect(slow).rejects.toMatchObject({ type: 'QueryTimeout', retryable: false });
});

test('notices between rows are not taken for rows', async () => {
  await db.rows(
    "CREATE FUNCTION noisy(n int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RAISE NOTICE ''%'', n; RETURN n; END'",
  );
  expect(await ids({ query: 'SELECT noisy(generate_series(1, 3))' })).toEqual([1, 2, 3]);
});

test.each([
  [{ query: 'SELECT 1 a, 2 a' }, /column "a" occurs twice/],
  [{ dbtable: table, columns: ['prize'] }, /columns names column "prize".*Did you mean "price"/],
  [{ dbtable: table, customSchema: 'nope INT' }, /customSchema names column "nope"/],
  [{ dbtable: table, customSchema: 'id DATE' }, /column "id": INT values cannot become DATE/],
  [{ dbtable: table, filter: { column: 'id', op: '=', value: '1; DROP TABLE t' } }, /column "id": .* is not a number/],
  [{ dbtable: table, filter: { column: 'id', op: 'startsWith', value: '1' } }, /startsWith does not apply/],
])('refuses %j', async (options, message) => {
  await expect(ids(options)).rejects.toMatchObject({ type: 'InvalidJob', message: expect.stringMatching(message) });
});
