import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { afterAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { jobFor } from '../../dist/cli/copy/job.js';
import { requestOf } from '../../dist/cli/copy/request.js';
import { rowferry } from '../support/cli.js';
import { gate } from '../support/gate.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { copy } from '../support/steps.js';

const db = await usePostgres();
const { password } = new URL(db.url);
const cwd = mkdtempSync(join(tmpdir(), 'rowferry-copy-'));
afterAll(() => rmSync(cwd, { recursive: true, force: true }));
const at = (name) => join(cwd, name);
const env = { ROWFERRY_STATE_DIR: at('state'), TMPDIR: at('tmp'), XDG_CONFIG_HOME: cwd };
for (const folder of ['state', 'tmp']) mkdirSync(at(folder));
const cli = (args, options) => rowferry(args, { cwd, ...options, env: { ...env, ...options?.env } });
const leftovers = () => [
  ...readdirSync(at('state')),
  ...readdirSync(at('tmp')).filter((name) => /^rowferry-/.test(name)),
];
const sqlite = (name, sql) =>
  execFileSync('sqlite3', [at(name), sql], { encoding: 'utf8' })
    .trimEnd()
    .split('\n');

const jobOf = async (from, to, flags = {}, config = {}) => jobFor(await requestOf(from, to, flags, config), config);
/** Runs what the command would, without Temporal. */
async function copied(from, to, flags) {
  const { read, write } = await jobOf(from, to, flags);
  return copy(read, write);
}

await db.rows(String.raw`
  CREATE TABLE customers (id int PRIMARY KEY, email text UNIQUE);
  CREATE TABLE orders (id int PRIMARY KEY, customer int REFERENCES customers, note text, code text, raw bytea, gone text);
  INSERT INTO customers VALUES (1, 'a@x'), (2, NULL), (3, '');
  INSERT INTO orders VALUES (1, 1, 'say "hi", twice', '1.50', '\x00ff'), (2, 1, '', '', ''), (3, NULL, NULL, NULL, NULL),
    (4, 2, E'two\nlines, C:\\dir\\', '1E5', '\x5c');`);
const ORDERS_CSV = String.raw`id,customer,note,code,raw,gone
1,1,"say ""hi"", twice",1.50,\x00ff,
2,1,"","",\x,
3,,,,,
4,2,"two
lines, C:\dir\",1E5,\x5c,
`;
const rowsOf = (table) => db.rows(`SELECT * FROM ${table} ORDER BY 1`);

describe('what it chooses', () => {
  test('a .csv.gz is one file of standard CSV, which only --mode replaces', async () => {
    const [path, table] = [at('orders.csv.gz'), ['orders']];
    await copied(db.url, path, { table });
    expect(String(gunzipSync(readFileSync(path)))).toBe(ORDERS_CSV);
    await expect(copied(db.url, path, { table: ['customers'] })).rejects.toMatchObject({ type: 'TargetExists' });
    await copied(db.url, path, { table: ['customers'], mode: 'overwrite' });
    expect(String(gunzipSync(readFileSync(path)))).toBe('id,email\n1,a@x\n2,\n3,""\n');
  });

  test.each(['csv', 'tsv', 'jsonl', 'parquet'])('a table comes back from a .%s file as it was', async (extension) => {
    const twin = await db.table('(LIKE orders)');
    await copied(db.url, at(`${twin}.${extension}`), { table: ['orders'] });
    await copied(at(`${twin}.${extension}`), db.url, { mode: 'append' });
    expect(await rowsOf(twin)).toEqual(await rowsOf('orders'));
  });

  test('NULL and the empty string reach a new table, from one column and from among numbers', async () => {
    await copied(db.url, at('One column.csv'), { query: "VALUES ('1'), (NULL), (''), (NULL)" });
    await copied(at('One column.csv'), db.url);
    expect(await db.column('SELECT * FROM one_column')).toEqual(['1', null, '', null]);
  });

  test('a first row is not taken for a header', async () => {
    writeFileSync(at('bare.csv'), '1,a\n2,b\n');
    await expect(copied(at('bare.csv'), db.url)).rejects.toThrow(/header=false/);
    await copied(at('bare.csv'), db.url, { read: ['header=false'] });
    expect(await rowsOf('bare')).toEqual([
      ['1', 'a'],
      ['2', 'b'],
    ]);
  });

  test('a folder is read in the format of its files, and a name is found in any case, even a reserved one', async () => {
    await db.rows('CREATE TABLE "user" AS SELECT 7 AS id');
    await copied(db.url, at('users/'), { table: ['USER'], write: ['format=csv'] });
    await copied(at('users'), at('users.sqlite'));
    expect(sqlite('users.sqlite', 'SELECT id, typeof(id) FROM users')).toEqual(['7|integer']);
  });

  test('partitions follow the size, and give way to an option', async () => {
    const table = [
      await db.table(
        '(id int PRIMARY KEY, pad text)',
        'ALTER TABLE $t ALTER pad SET STORAGE PLAIN',
        "INSERT INTO $t SELECT g, repeat('x', 7000) FROM generate_series(1, 2200) g",
      ),
    ];
    const partitions = async (to, flags) => (await jobOf(db.url, at(to), flags)).read.numPartitions;
    expect(await partitions('a.db', { table })).toBe(2);
    expect(await partitions('a.db', { table, read: ['numpartitions=3'] })).toBeUndefined();
    expect([await partitions('a.csv', { table }), await partitions('a.db', { table: ['orders'] })]).toEqual([
      undefined,
      undefined,
    ]);
    await db.rows(`DROP TABLE ${table}`);
  });

  test("a connection's own mode replaces nothing, and options carry lists and objects", async () => {
    const config = { connections: { shop: { url: db.url, mode: 'overwrite' } } };
    const read = [
      'columns=[id, "note as n"]',
      'filter={column: id, op: ">", value: 9007199254740993}',
      'nullValue=[none]',
    ];
    writeFileSync(at('in.csv'), ORDERS_CSV);
    expect(await jobOf(at('in.csv'), 'shop', { read }, config)).toMatchObject({
      read: { columns: ['id', 'note as n'], filter: { value: '9007199254740993' }, nullValue: '[none]' },
      write: { connectionName: 'shop', dbtable: 'in', mode: 'errorIfExists' },
    });
  });

  test.each([
    [db.url, 'a.csv', {}, /say what to copy/],
    [db.url, 'a.xlsx', { table: ['orders'] }, /tells no format/],
    [db.url, 'warehous', { table: ['orders'] }, /no connection, file or folder.*warehous\//],
    [db.url, 'a.csv', { table: ['*'] }, /cannot go into one file/],
    [db.url, '-', { table: ['a,b'] }, /takes one table/],
    [db.url, 'a.csv', { table: ['orders'], mode: 'append' }, /give a folder/],
    [db.url, 'a.csv', { table: ['orders'], query: 'SELECT 1' }, /no table to name/],
    [db.url, 'a.db', { query: 'SELECT 1' }, /name the target/],
    [db.url, 'a.db', { table: ['orders'], read: ['limit'] }, /takes key=value/],
    [db.url, 'a.db', { table: ['orders'], read: ['columns=[id'] }, /not a list or object/],
    ['etl:hunter2@host/shop', 'a.db', { table: ['orders'] }, /^FROM is no path, and no URL(?!.*hunter2)/],
    [db.url, 'a.db', { table: ['ordrs'] }, /Did you mean "orders"/],
    ['', 'a.db', {}, /FROM is empty/],
    ['nope.csv', 'a.db', {}, /no file or folder nope.csv/],
  ])('refuses mistake %#', async (from, to, flags, message) => {
    await expect(jobOf(from, to, flags)).rejects.toThrow(message);
  });
});

test('a database arrives with its keys, and goes on into a folder', async () => {
  expect((await cli(['copy', db.url, 'shop.db', '--table', 'cust*', '--table', 'orders']).ended).status).toBe(0);
  expect(sqlite('shop.db', `SELECT "table" FROM pragma_foreign_key_list('orders')`)).toEqual(['customers']);
  expect((await cli(['copy', 'shop.db', 'out/', '--table', '*', '--write', 'format=csv']).ended).status).toBe(0);
  expect(readdirSync(at('out'))).toEqual(['.rowferry', 'customers.csv', 'orders.csv']);
  expect(readFileSync(at('out/orders.csv'), 'utf8')).toBe(ORDERS_CSV);
});

describe('a pipe', () => {
  test('carries rows alone, in and out', async () => {
    expect(await cli(['copy', '-', '-'], { input: ORDERS_CSV }).ended).toMatchObject({ status: 0, stdout: ORDERS_CSV });
    expect(leftovers()).toEqual([]);
  });

  test('gets nothing from a job that fails late', async () => {
    const query = 'SELECT g, 1 / (200000 - g) AS n FROM generate_series(1, 200000) g';
    const ended = await cli(['copy', db.url, '-', '--query', query]).ended;
    expect(ended).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('division by zero') });
    expect(leftovers()).toEqual([]);
  });

  test('may be closed early', async () => {
    const { child, ended } = cli(['copy', db.url, '-', '--query', 'SELECT generate_series(1, 300000)']);
    child.stdout.once('data', () => child.stdout.destroy());
    expect(await ended).toMatchObject({ status: 0, stderr: expect.not.stringMatching(/EPIPE|rowferry:/) });
    expect(leftovers()).toEqual([]);
  });
});

test('a killed copy resumes, though another process has its id, and no password is stored or shown', async () => {
  const [target, { wait, reached, open }] = [await db.table('(id int)'), await gate(db)];
  const args = ['copy', '-', db.url, '--table', target, '--mode', 'append', '--write', `preactions=SELECT ${wait}`];
  const first = cli(args, { input: 'id\n1\n2\n' });
  await reached();
  first.child.kill('SIGKILL');
  const killed = await first.ended;
  const folder = join(at('state'), readdirSync(at('state'))[0]);
  const stored = readdirSync(folder)
    .map((name) => readFileSync(join(folder, name), 'latin1'))
    .join();
  expect([stored.includes(target), stored.includes(password)]).toEqual([true, false]);
  writeFileSync(join(folder, 'pid'), String(process.pid));
  await open();
  const resumed = await cli(args, { input: 'id\n1\n2\n' }).ended;
  expect(resumed).toMatchObject({ status: 0, stderr: expect.stringContaining('Resuming') });
  expect([await db.ids(target), await db.staging(), existsSync(folder)]).toEqual([[1, 2], [], false]);
  expect(JSON.stringify([killed, resumed])).not.toContain(password);
});

test('--print-job names secrets, and rowferry run takes its job', async () => {
  const [target, jdbc] = [uniqueName('d'), `${db.jdbcUrl}?password=${password}&user=${new URL(db.url).username}`];
  const { stdout } = await cli(['copy', db.url, jdbc, '--table', 'orders', '--to-table', target, '--print-job']).ended;
  expect([stdout.includes(password), await db.exists(target)]).toEqual([false, false]);
  expect(parse(stdout).read).toMatchObject({
    url: db.url.replace(`:${password}`, ''),
    password: { secret: 'SOURCE_PASSWORD' },
  });
  const secrets = Object.fromEntries(stdout.match(/ROWFERRY_SECRET_\w+/g).map((name) => [name, password]));
  expect((await cli(['run', '-'], { input: stdout, env: secrets }).ended).status).toBe(0);
  expect(await rowsOf(target)).toEqual(await rowsOf('orders'));
});

test.each([
  ['a failed login', (url) => ['copy', url, 'a.csv', '--table', 'orders']],
  ['a login name with an @', (url) => ['run', url.replace(':hunter2', '@server:hunter2')]],
  ['an unknown flag', (url) => ['copy', `--from=${url}`]],
])('%s shows no password', async (_, args) => {
  const { status, stdout, stderr } = await cli(args(db.url.replace(`:${password}`, ':hunter2'))).ended;
  expect([status > 0, stdout, stderr]).toEqual([true, '', expect.not.stringContaining('hunter2')]);
});

test('tables lists sizes and keys', async () => {
  const { stdout } = await cli(['tables', db.url, 'customers', 'ord*']).ended;
  expect(stdout).toMatch(/\ncustomers +[\d.]+ kB +id +email +-\norders +[\d.]+ kB +id +- +customers\n2 tables/);
});
