import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Stepper } from '../../dist/testing/index.js';
import { planJob } from '../../dist/worker/index.js';
import { useSqlite } from '../support/sqlite.js';
import { collect, copy } from '../support/steps.js';

const db = useSqlite();
const rows = (...ids) => ({ schema: 'id INT', rows: ids.map((id) => [id]) });
const read = async (type, value, options) =>
  (await collect(db.side(await db.table(`(c ${type})`, `INSERT INTO $t VALUES (${value})`), options))).rows[0][0];

test.each([
  ['TEXT', "'a' || char(0) || 'b'", 'a\0b'],
  ['DECIMAL(12,2)', '1.5', '1.50'],
  ['DATETIME', "'2024-02-29T12:00:00'", '2024-02-29 12:00:00'],
  ['BOOLEAN', "'true'", '1'],
  ['BLOB', "'é'", '\\xc3a9'],
  ['', '9007199254740993', '9007199254740993'],
])('a column of type "%s" that holds %s is read exactly', async (type, value, expected) => {
  expect(await read(type, value)).toBe(expected);
});

test.each([
  ['INTEGER', "'n/a'", /"n\/a" is not a number/],
  ['INTEGER', '1.5', /does not fit BIGINT/],
  ['DECIMAL(12,2)', '0.1 + 0.2', /does not fit DECIMAL\(12,2\)/],
  ['TEXT', "CAST(x'ff' AS TEXT)", /not UTF-8/],
  ['DATETIME', '1700000000000', /set date_precision/],
])('a column of type %s that holds %s fails by name', async (type, value, message) => {
  await expect(read(type, value)).rejects.toMatchObject({
    type: 'BadData',
    message: expect.stringMatching(new RegExp(`column "c".*${message.source}`)),
  });
});

test("the JDBC driver's dates are read on request", async () => {
  expect(await read('DATETIME', '1700000000123', { date_precision: 'milliseconds' })).toBe('2023-11-14 22:13:20.123');
});

test('numeric affinity is not allowed to round a decimal', async () => {
  const table = await db.table('(n DECIMAL(38,10))');
  const append = (value) => copy({ schema: 'n DECIMAL(38,10)', rows: [[value]] }, db.side(table, { mode: 'append' }));
  await append('12.5');
  await expect(append('1234567890.0123456789')).rejects.toThrow(/column "n".*would change/);
  expect(await db.column(`SELECT n FROM ${table}`)).toEqual(['12.5']);
});

test('more partitions than can be attached at once all arrive, with the key and indexes', async () => {
  const source = await db.table(
    '(id INTEGER PRIMARY KEY, n INT)',
    'CREATE INDEX $t_n ON $t (n)',
    'INSERT INTO $t WITH RECURSIVE s (n) AS (SELECT 1 UNION SELECT n + 1 FROM s LIMIT 99) SELECT n, n FROM s',
  );
  await copy(
    db.side(source, { hashexpression: 'id - 50', hashpartitions: 12, numPartitions: 2 }),
    db.side('many', { copyIndexes: true }),
  );
  expect([
    (await db.ids('many')).length,
    await db.column(`SELECT "unique" FROM pragma_index_list('many') ORDER BY 1`),
  ]).toEqual([99, ['0', '1']]);
  await copy(rows(1, 100), db.side('many', { mode: 'upsert' }));
  expect((await db.ids('many')).length).toBe(100);
});

test('a statement that never ends leaves timers running, and stops when cancelled', async () => {
  const query =
    'SELECT id FROM endless WHERE id > (WITH RECURSIVE s (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s) SELECT max(n) FROM s)';
  await db.rows('CREATE TABLE endless (id INT); INSERT INTO endless VALUES (1)');
  const job = new Stepper({ url: db.url, query }, db.side('never'));
  await job.plan();
  await job.stage();
  await expect(job.copy(0, 1, AbortSignal.timeout(700))).rejects.toThrow();
  await job.cleanUp();
  expect([await db.exists('never'), await db.staging()]).toEqual([false, []]);
});

test('another writer makes publish back off', async () => {
  const job = await new Stepper(rows(1), db.side('busy')).upToPublish();
  await db.rows('BEGIN IMMEDIATE');
  await expect(job.publish()).rejects.toMatchObject({ type: 'Contention' });
  await db.rows('COMMIT');
  await job.publish(2).finally(() => job.cleanUp());
  expect(await db.ids('busy')).toEqual([1]);
});

test('no file is made by a plan or by a read, nor outside the allowed folders', async () => {
  const missing = { url: `sqlite:${db.path}.missing`, dbtable: 't' };
  await planJob({ read: rows(1), write: missing });
  await expect(collect(missing)).rejects.toMatchObject({ type: 'NotFound' });
  await expect(copy(rows(1), missing, { allowedFolders: [import.meta.dirname] })).rejects.toMatchObject({
    type: 'PermissionDenied',
  });
  expect(existsSync(`${db.path}.missing`)).toBe(false);
});
