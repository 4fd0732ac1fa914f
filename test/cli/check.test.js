import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { afterAll, describe, expect, inject, onTestFinished, test } from 'vitest';
import { checkJob } from '../../dist/worker/check.js';
import { until } from '../../scripts/services/local.js';
import { rowferry } from '../support/cli.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { collect, copy } from '../support/steps.js';

const db = await usePostgres();
const cwd = mkdtempSync(join(tmpdir(), 'rowferry-check-'));
afterAll(() => rmSync(cwd, { recursive: true, force: true }));
const cli = (args, options) => rowferry(args, { cwd, ...options, env: { XDG_CONFIG_HOME: cwd, ...options?.env } });

const role = uniqueName('role');
await db.rows(`
  CREATE ROLE ${role} LOGIN PASSWORD 'hunter2'; CREATE SCHEMA copy; GRANT ALL ON SCHEMA copy TO ${role};
  ${['a', 'b', 'c', 'copy.a', 'copy.b', 'copy.c'].map((name) => `CREATE TABLE ${name} (id int);`).join(' ')}
  INSERT INTO a VALUES (41); GRANT SELECT ON b, c TO ${role}; GRANT ALL ON copy.c TO ${role}`);
afterAll(() => db.rows(`DROP OWNED BY ${role}; DROP ROLE ${role}`));
const as = (password, options) => ({ url: db.jdbcUrl, user: role, password, ...options });

describe('check', () => {
  const problems = async (job) =>
    (await checkJob(job)).problems.map(({ type, tables = [], message }) => `${type} ${tables} ${message}`);
  const lines = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));

  test('passes a sound job, and changes nothing', async () => {
    const input = JSON.stringify({
      read: as('hunter2', { dbtable: 'c' }),
      write: as('hunter2', { dbtable: 'copy.d' }),
    });
    const relations = () => db.column('SELECT relname FROM pg_class ORDER BY 1');
    const before = await relations();
    expect(await cli(['check', '-'], { input }).ended).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('in order'),
    });
    expect(await relations()).toEqual(before);
  });

  test('reports wrong options and both logins at once', async () => {
    const [read, write] = [
      as('wrong-one', { dbtable: 'a', limt: 1 }),
      as('wrong-two', { dbtable: 'a', mode: 'replace' }),
    ];
    const { status, stdout } = await cli(['check', '-'], { input: JSON.stringify({ read, write }) }).ended;
    expect([status, stdout.match(/(?<=^- )\w+|\w+(?=\]$)/gm).join(' ')]).toEqual([
      1,
      'read InvalidJob write InvalidJob read LoginFailed write LoginFailed',
    ]);
    expect(stdout).not.toContain('wrong-');
  });

  test('reports the rights of both sides, and the source behind a failed target', async () => {
    const write = as('hunter2', { dbtable: 'copy.a', mode: 'append' });
    expect(await problems({ read: as('hunter2', { dbtable: 'a' }), write })).toEqual(
      lines(/read.*GRANT SELECT/, /write.*GRANT INSERT/),
    );
    expect(await problems({ read: as('hunter2', { dbtable: 'b', partitionColumn: 'nope' }), write })).toEqual(
      lines(/GRANT INSERT/, /read.*nope/),
    );
  });

  test('reports every table of many', async () => {
    const job = {
      tables: ['a', 'b', 'c', 'zz*'],
      read: as('hunter2'),
      write: as('hunter2', { dbtable: 'copy.{{table}}', mode: 'append' }),
    };
    expect((await problems(job)).sort()).toEqual(
      lines(
        /nothing matches zz\*/,
        /public.a read.*GRANT SELECT/,
        /public.a write.*GRANT INSERT/,
        /public.b write.*GRANT INSERT/,
      ),
    );
    expect(await problems({ ...job, tables: ['a', 'b'], write: as('wrong') })).toEqual(
      lines(/LoginFailed public.a,public.b write/, /public.a read.*GRANT SELECT/),
    );
    expect(await problems({ ...job, read: as('wrong'), write: as('wrong') })).toEqual(
      lines(/LoginFailed +read/, /LoginFailed +write/),
    );
  });
});

test.each([
  ['job.json', JSON.stringify({ read: db.side('a') })],
  ['many.json', JSON.stringify({ tables: ['a', 'b'], read: { url: db.url } })],
  ['job.sql', `CREATE TEMPORARY VIEW v USING jdbc OPTIONS (url '${db.url}', dbtable 'a'); SELECT * FROM v;`],
])('preview needs no target in %s', async (name, text) => {
  writeFileSync(join(cwd, name), text);
  expect(await cli(['preview', name]).ended).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/id\n\w+\n41\n/),
  });
});

test('run, interrupted while no worker polls, says so and leaves the job cancelled', async () => {
  const [address, id] = [inject('temporalAddress'), uniqueName('job')];
  const [env, queue] = [{ TEMPORAL_ADDRESS: address }, ['--task-queue', id]];
  const input = JSON.stringify({ read: db.side('a'), write: db.side('unwanted') });
  const { child, output, ended } = cli(['run', '-', '--workflow-id', id, '--allow-inline-password', ...queue], {
    env,
    input,
  });
  await until(() => output.stderr.includes(id), 'the start');
  child.kill('SIGTERM');
  expect(await ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`no worker polls task queue "${id}"`),
  });

  cli(['worker', ...queue], { env });
  const connection = await Connection.connect({ address });
  onTestFinished(() => connection.close());
  const result = new Client({ connection }).workflow.getHandle(id).result();
  await expect(result).rejects.toMatchObject({ cause: { name: 'CancelledFailure' } });
  expect(await db.exists('unwanted')).toBe(false);
});

describe("a job's own SQL on SQLite, with allowedFolders", () => {
  const [inside, outside] = ['inside', 'outside'].map((name) => join(cwd, name));
  for (const folder of [inside, outside]) {
    mkdirSync(folder);
    execFileSync('sqlite3', [join(folder, 'a.db'), 'CREATE TABLE t (id INTEGER); INSERT INTO t VALUES (1)']);
  }
  const [url, other, config] = [`sqlite:${inside}/a.db`, `${outside}/a.db`, { allowedFolders: [inside] }];
  const rows = { schema: 'id INT', rows: [[2]] };
  const refused = { type: 'PermissionDenied', message: expect.stringContaining('allowedFolders') };

  test.each([
    { sessionInitStatement: `ATTACH '${other}' AS o` },
    { sessionInitStatement: `SELECT 1; /* a */ -- b\n attach database"${other}"as o` },
    { sessionInitStatement: `ATTACH '${inside}/' || '../outside/a.db' AS o` },
    { sessionInitStatement: `ATTACH 'file:${other}' AS o` },
    { sessionInitStatement: `COMMIT; VACUUM main INTO '${outside}/b.db'` },
    { sessionInitStatement: `PRAGMA "temp_store_directory" = '${outside}'` },
    { dbtable: undefined, query: `SELECT "ReadFile" ('${other}') AS bytes` },
    { dbtable: `(SELECT name FROM fsdir('${outside}')) f` },
    { predicates: [`writefile('${outside}/b.db', 'x')`] },
    { prepareQuery: `VACUUM INTO '${outside}/b.db';` },
    { dbtable: `t; ATTACH '${other}' AS o; SELECT * FROM o.t` },
    { dbtable: undefined, query: `SELECT load_extension('${outside}/x')` },
  ])('cannot read by way %#', async (options) => {
    await expect(collect({ url, dbtable: 't', ...options }, config)).rejects.toMatchObject(refused);
    expect(readdirSync(outside)).toEqual(['a.db']);
  });

  test.each([
    { sessionInitStatement: `ATTACH '${other}' AS o`, postactions: 'DELETE FROM o.t' },
    { postactions: `SELECT writefile('${other}', '')` },
    { postactions: 'SELECT 1;PRAGMA writable_schema = ON' },
    { preactions: `ATTACH '${other}' AS o; DELETE FROM o.t` },
    { dbtable: 'u', createTableOptions: `; ATTACH '${other}' AS o; DELETE FROM o.t` },
  ])('cannot write by way %#', async (options) => {
    await expect(copy(rows, { url, dbtable: 't', mode: 'append', ...options }, config)).rejects.toMatchObject(refused);
    expect(String(execFileSync('sqlite3', [other, 'SELECT id FROM t']))).toBe('1\n');
  });

  test('may attach a file within them, or any without them', async () => {
    await copy(rows, { url: `sqlite:${inside}/b.db`, dbtable: 't' }, { allowedFolders: [`${inside}/b.db`] });
    execFileSync('sqlite3', [`${inside}/b.db`, 'CREATE INDEX by_id ON t (id)']);
    const refresh = { mode: 'overwrite', keepDefinition: true, verify: true };
    await copy(rows, { url: `sqlite:${inside}/b.db`, dbtable: 't', ...refresh }, config);
    const read = (path) => ({ url, dbtable: 'o.t', sessionInitStatement: `ATTACH ${path} AS o` });
    expect((await collect(read(`'${inside}/b.db'`), config)).rows).toEqual([['2']]);
    expect((await collect(read(`'' || '${other}'`))).rows).toEqual([['1']]);
  });
});
