import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, inject, test } from 'vitest';
import { readJob } from '../../dist/cli/documents.js';
import { rowferry } from '../support/cli.js';
import { gate } from '../support/gate.js';
import { uniqueName, usePostgres } from '../support/postgres.js';

const db = await usePostgres();
const cwd = mkdtempSync(join(tmpdir(), 'rowferry-cli-'));
afterAll(() => rmSync(cwd, { recursive: true, force: true }));
const state = join(cwd, 'state');
const source = await db.table(
  '(id int PRIMARY KEY, price numeric(8,2))',
  'INSERT INTO $t SELECT g, g FROM generate_series(1, 100) g',
);

function file(content, extension = 'json') {
  const path = join(cwd, `${uniqueName('file')}.${extension}`);
  writeFileSync(path, typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return path;
}

const cli = (args, options) =>
  rowferry(args, { cwd, ...options, env: { ROWFERRY_STATE_DIR: state, XDG_CONFIG_HOME: cwd, ...options?.env } });

describe('run, on its own server', () => {
  test('--json prints the result alone, and a finished run keeps no state', async () => {
    const target = uniqueName('d');
    const { status, stdout } = await cli([
      'run',
      file({ read: db.side(source, { numPartitions: 2 }), write: db.side(target) }),
      '--json',
    ]).ended;
    expect([status, JSON.parse(stdout)]).toEqual([
      0,
      expect.objectContaining({ status: 'written', rowsWritten: 100, partitions: 2 }),
    ]);
    expect([(await db.ids(target)).length, readdirSync(state)]).toEqual([100, []]);
  });

  test('a job that fails exits with 1', async () => {
    const ended = await cli(['run', '-', '--json'], {
      input: JSON.stringify({ read: db.side(source), write: db.side(source) }),
    }).ended;
    expect(ended).toMatchObject({
      status: 1,
      stdout: '',
      stderr: expect.stringMatching(/rowferry: write .*already exists.*\[TargetExists\]/),
    });
  });

  test('resumes after a crash, with the password nowhere in its state', async () => {
    const [audit, target, { read, reached, open }] = [await db.table('(n serial)'), uniqueName('d'), await gate(db)];
    const sessionInitStatement = `INSERT INTO ${audit} DEFAULT VALUES`;
    const job = file({
      read: read({ numPartitions: 1, sessionInitStatement }),
      write: db.side(target),
      timeouts: { heartbeat: '3s' },
    });
    const first = cli(['run', job]);
    await reached();
    expect(await cli(['run', job]).ended).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('already running this job'),
    });
    first.child.kill('SIGKILL');
    await first.ended;
    const [folder] = readdirSync(state);
    const stored = readdirSync(join(state, folder))
      .map((name) => readFileSync(join(state, folder, name), 'latin1'))
      .join();
    expect([stored.includes(target), stored.includes(new URL(db.url).password)]).toEqual([true, false]);
    await open();
    expect(await cli(['run', job]).ended).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('Resuming'),
      stdout: expect.stringContaining('Wrote 4,000 rows'),
    });
    expect([(await db.ids(target)).length, await db.value(`SELECT count(*) FROM ${audit}`)]).toEqual([4000, '5']);
  });

  test('an interrupt cancels the job and cleans up', async () => {
    const [target, { read, reached }] = [uniqueName('d'), await gate(db)];
    const { child, ended } = cli(['run', file({ read: read(), write: db.side(target) })]);
    await reached();
    child.kill('SIGINT');
    expect(await ended).toMatchObject({ status: 1, stderr: expect.stringContaining('[Cancelled]') });
    expect([await db.exists(target), await db.staging(), readdirSync(state)]).toEqual([false, [], []]);
  });
});

test('run with a configured server refuses an inline password, and is served by rowferry worker', async () => {
  const [env, queue] = [{ TEMPORAL_ADDRESS: inject('temporalAddress') }, ['--task-queue', uniqueName('queue')]];
  const inline = await cli(['run', file({ read: db.side(source), write: db.side('d') }), ...queue], { env }).ended;
  expect(inline).toMatchObject({ status: 2, stderr: expect.stringContaining('--allow-inline-password') });

  const config = file('connections:\n  shop:\n    url: { secret: SHOP }\n', 'yaml');
  const worker = cli(['worker', '--config', config, ...queue], { env: { ...env, ROWFERRY_SECRET_SHOP: db.url } });
  const job = file(
    `read: { connectionName: shop, dbtable: ${source} }\nwrite: { connectionName: shop, dbtable: served }\n`,
    'yaml',
  );
  expect(await cli(['run', job, ...queue], { env }).ended).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('Wrote 100 rows'),
  });
  worker.child.kill('SIGTERM');
  expect((await worker.ended).status).toBe(0);
});

test('plan prints partitions, types, DDL and the way it will publish, and changes nothing', async () => {
  const tables = () => db.column('SELECT relname FROM pg_class ORDER BY 1');
  await db.rows('CREATE SCHEMA untouched');
  const before = await tables();
  const read = db.side(source, { partitionColumn: 'id', lowerBound: 0, upperBound: 100, numPartitions: 2 });
  const write = db.side('untouched.planned', { sessionInitStatement: 'CREATE TABLE IF NOT EXISTS side_effect ()' });
  const { status, stdout } = await cli(['plan', file({ read, write })]).ended;
  expect([status, await tables()]).toEqual([0, before]);
  expect(stdout).toMatch(/2 partitions, 2 at a time.*\n {2}1 {2}"id" < 50 OR "id" IS NULL\n {2}2 {2}"id" >= 50/);
  expect(stdout).toMatch(/price +numeric\(8,2\) +DECIMAL\(8,2\) +price +numeric\(8,2\)/);
  expect(stdout).toMatch(/CREATE TABLE "untouched"."rf_\w+" \("id" integer .*NOT NULL.*RENAME TO "planned";/s);
});

test.each([
  [
    'a mistyped option',
    () => ['run', file({ read: db.side(source, { numPartitons: 2 }), write: db.side('d') })],
    'Did you mean "numPartitions"',
  ],
  ['a mistyped flag', () => ['run', 'job.json', '--jsno'], 'Did you mean --json'],
  ['a missing file', () => ['plan', 'nope.json'], 'cannot read nope.json: no such file'],
  ['a broken file', () => ['run', file('{"read": {"password": "hunter2" "url": 1}}')], 'line 1, column'],
  ['a mistyped setting', () => ['worker', '-c', file({ conections: {} })], 'Did you mean "connections"'],
])('%s exits with 2', async (_, args, message) => {
  const { status, stderr } = await cli(args()).ended;
  expect([status, stderr]).toEqual([2, expect.stringContaining(message)]);
  expect(stderr).not.toContain('hunter2');
});

describe('a job file', () => {
  const job = { read: { dbtable: '주문' }, write: { dbtable: 'é' } };
  const text = JSON.stringify(job, null, '\t').replaceAll('\n', '\r\n');

  test.each([
    ['UTF-8 with a byte-order mark', Buffer.from(`\ufeff${text}`)],
    ['UTF-16LE with one', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['UTF-16BE with one', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
    ['UTF-16LE without one', Buffer.from(text, 'utf16le')],
  ])('may be %s', async (_, bytes) => {
    expect(await readJob(file(bytes))).toEqual(job);
  });

  test('keeps the digits of numbers that a double would change', async () => {
    const { read } = await readJob(
      file('read: { upperBound: 9223372036854775807, password: 0071, limit: 5, rows: [[1.10]] }\nwrite: {}'),
    );
    expect(read).toEqual({ upperBound: '9223372036854775807', password: '0071', limit: 5, rows: [['1.10']] });
  });

  test.each([
    [Buffer.from('{"read": {"dbtable": "\xe9"}, "write": {}}', 'latin1'), /neither UTF-8 nor UTF-16/],
    ['{"read": {"limit": 1, "limit": 2}, "write": {}}', /keys must be unique/],
    ['', /a job must be an object/],
  ])('is refused when it is ambiguous: %s', async (content, message) => {
    await expect(readJob(file(content))).rejects.toThrow(message);
  });
});
