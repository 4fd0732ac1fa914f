// What the conformance suite leaves out. All of it runs on PostgreSQL behind the guard, never on a cluster.
import { afterEach, describe, expect, inject, test } from 'vitest';
import { redshift } from '../../dist/connectors/redshift/connector.js';
import { Stepper } from '../../dist/testing/index.js';
import { until } from '../../scripts/services/local.js';
import { startRecorder } from '../files/recorder.js';
import { uniqueName } from '../support/database.js';
import { ROLE, useRedshift } from '../support/redshift.js';
import { sqlParser } from '../support/sql-parser.js';
import { collect, copy } from '../support/steps.js';
import { distinctShapes } from './shapes.js';

const db = await useRedshift();
const parse = await sqlParser('redshift');
const { guard } = db;
const ids = (...values) => ({ schema: 'id INT', rows: values.map((id) => [id]) });
const last = (pattern) => guard.statements.findLast((sql) => pattern.test(sql));
const fails = (type, message) => ({ type, message: expect.stringMatching(message) });
const onStatement = (pattern, act) => {
  guard.intercept = (sql) => {
    if (!pattern.test(sql)) return undefined;
    guard.intercept = undefined;
    return act(sql);
  };
};
/** Holds the next such statement back, as a frozen worker would. Resolves, once it has come, to what lets it go. */
const freezeAt = (pattern) => new Promise((frozen) => onStatement(pattern, () => new Promise(frozen)));
afterEach(() => {
  guard.intercept = undefined;
});

describe('the guard', () => {
  test.each([
    "SELECT E'a'",
    'SELECT pg_advisory_xact_lock(1)',
    'SELECT * FROM generate_series(1, 2)',
    'SET lock_timeout TO 5',
    'COPY pg_class TO STDOUT',
    'CREATE TABLE refused (a bytea)',
    'CREATE TABLE refused (a varchar(65536))',
  ])('refuses %s', async (sql) => {
    await expect(db.rows(sql)).rejects.toMatchObject({ code: 'XX000' });
    guard.statements.pop();
  });

  test('enforces no key, counts bytes, and commits on TRUNCATE', async () => {
    const table = await db.table('(id int PRIMARY KEY, s varchar(2))', 'INSERT INTO $t VALUES (1), (1)');
    expect(await db.ids(table)).toEqual([1, 1]);
    await expect(db.rows(`INSERT INTO ${table} VALUES (2, '주')`)).rejects.toThrow(/too long/);
    await db.rows(`BEGIN; TRUNCATE ${table}; ROLLBACK`);
    expect(await db.ids(table)).toEqual([]);
  });
});

describe('tables', () => {
  test('a new one gets its distribution, sort key and comment, and names in lower case', async () => {
    const table = uniqueName('t');
    const options = {
      diststyle: 'key',
      distkey: 'ID',
      sortkeyspec: 'INTERLEAVED SORTKEY(id, note)',
      description: "it's \\",
    };
    await copy({ schema: 'Id INT, Note STRING', rows: [[1, 'a']] }, db.side(`"${table.toUpperCase()}"`, options));
    expect(last(/^CREATE TABLE.*_new/)).toMatch(
      /\("id" integer, "note" varchar\(65535\)\) DISTSTYLE KEY DISTKEY \("id"\) INTERLEAVED SORTKEY\(id, note\)$/,
    );
    expect(await db.behind.value(`SELECT obj_description('${db.schema}.${table}'::regclass)`)).toBe("it's \\");
    await copy(ids(2), db.side(`"${table.toUpperCase()}"`, { mode: 'append', queryGroup: 'etl', queryTimeout: 60 }));
    expect(await db.ids(table)).toEqual([1, 2]);
    await expect(copy(ids(1), db.side(uniqueName('t'), { distkey: 'idd' }))).rejects.toMatchObject(
      fails('InvalidJob', /distkey/),
    );
  });

  test("Redshift's own types and keys carry over, and a later upsert finds the key", async () => {
    const definition = '(id int PRIMARY KEY, c char(3), v varchar(5) UNIQUE, doc super, bytes varbyte(9), t timetz)';
    const from = await db.table(
      definition,
      `INSERT INTO $t VALUES (1, 'a', '주', JSON_PARSE('{"a":"\\\\n"}'), FROM_HEX('00'), '01:02:03+00')`,
    );
    const to = uniqueName('t');
    await copy(db.side(from), db.side(to, { copyIndexes: true }));
    const [source, target] = [await collect(db.side(from)), await collect(db.side(to))];
    expect(target).toEqual(source);
    expect(target.rows).toEqual([['1', 'a  ', '주', '{"a":"\\n"}', '\\x00', '01:02:03+00']]);
    await copy(ids(1, 2), db.side(to, { mode: 'upsert' }));
    expect((await copy(ids(3), db.side(to, { mode: 'append' }))).warnings.join()).toMatch(/does not enforce/);
    expect(await db.ids(to)).toEqual([1, 2, 3]);
  });

  test('what cannot work is refused in the plan', async () => {
    const table = await db.table('(id int IDENTITY(1,1) NOT NULL, n int)', 'CREATE VIEW $t_view AS SELECT * FROM $t');
    const plan = (name, options, read = ids(1)) => new Stepper(read, db.side(name, options)).plan();
    await expect(plan(table, { mode: 'append' })).rejects.toMatchObject(fails('InvalidJob', /"id" is an IDENTITY/));
    await expect(plan(table, { mode: 'overwrite' })).rejects.toMatchObject(fails('TargetConflict', /_view depends/));
    await expect(plan(`${table}_view`, { mode: 'append' })).rejects.toMatchObject(fails('TargetConflict', /view/));
    await expect(plan('nowhere.t')).rejects.toMatchObject(fails('NotFound', /nowhere/));
    const direct = { mode: 'overwrite', truncate: true, reliabilityLevel: 'BEST_EFFORT' };
    await expect(plan(table, direct, db.side(`${table}_view`, { columns: ['n'] }))).rejects.toThrow(/reads this table/);
    await copy({ schema: 'n INT', rows: [[5]] }, db.side(table, { mode: 'append' }));
    expect(await db.ids(table)).toHaveLength(1);
  });

  test('the plan shows the actions around the insert, and tables are listed', async () => {
    const table = await db.table('(id int)');
    const run = { id: '0'.repeat(24), workflowId: '', lockTimeoutMs: 1 };
    const context = {
      run,
      attempt: 1,
      signal: new AbortController().signal,
      warn() {},
      loadDriver: (name) => import(name),
    };
    const sink = redshift.sink(
      db.side(table, { mode: 'append', preactions: 'DELETE FROM %s', postactions: 'SELECT 1' }),
      context,
    );
    const source = redshift.source(db.side(table), context);
    const plan = await sink.plan({ ...(await source.describe()), formats: [] });
    const [{ publish }, tables] = [sink.explain(plan), await source.tables()];
    await Promise.all([sink.close(), source.close()]);
    expect(publish).toEqual([`DELETE FROM "${db.schema}"."${table}"`, expect.stringMatching(/^INSERT/), 'SELECT 1']);
    expect(tables).toContainEqual(expect.objectContaining({ name: table, current: true }));
  });

  test("a read takes many fetches, and gives instants in UTC whatever the session's zone", async () => {
    const table = await db.table('(id int, at timestamptz)');
    await db.behind.rows(
      `INSERT INTO ${db.schema}.${table} SELECT g, '2024-01-01 00:00+00' FROM generate_series(1, 2500) g`,
    );
    const { rows } = await collect(db.side(table, { sessionInitStatement: "SET timezone TO 'Asia/Tokyo'" }));
    expect([rows.length, rows[2499]]).toEqual([2500, ['2500', '2024-01-01 00:00:00+00']]);
    const prepared = {
      url: db.url,
      prepareQuery: 'CREATE TEMP TABLE few AS SELECT 1 AS id;',
      query: 'SELECT * FROM few',
    };
    expect((await collect(prepared)).rows).toEqual([['1']]);
  });
});

describe('reads', () => {
  test('cut by a float or an expression, and filter on bytes', async () => {
    const values = "(1, 0.5, FROM_HEX('01')), (2, 'NaN', NULL), (3, '-Infinity', NULL), (-4, 90, NULL)";
    const table = await db.table('(id int, x real, bytes varbyte)', `INSERT INTO $t VALUES ${values}`);
    const found = async (options) =>
      (await collect(db.side(table, { columns: ['id'], ...options }))).rows.flat().sort();
    expect(await found({ partitionColumn: 'x', numPartitions: 2 })).toEqual(['-4', '1', '2', '3']);
    expect(await found({ hashexpression: 'id', hashpartitions: 3 })).toEqual(['-4', '1', '2', '3']);
    expect(await found({ filter: { column: 'bytes', op: '=', value: '\\x01' } })).toEqual(['1']);
    await expect(found({ snapshot: true })).rejects.toMatchObject(fails('InvalidJob', /snapshot/));
  });
});

describe('publish', () => {
  const staged = async (options, rows = ids(2)) => {
    const table = await db.table('(id int)', 'INSERT INTO $t VALUES (1)');
    return [table, await new Stepper(rows, db.side(table, options)).upToPublish()];
  };

  test.each([
    ['append', {}, [1, 2]],
    ['overwrite', {}, [2]],
    ['overwrite', { truncate: true }, [2]],
  ])('frozen before its commit, it is ended by its retry (%s %j)', async (mode, options, expected) => {
    const [table, job] = await staged({ mode, ...options });
    const frozen = freezeAt(/^COMMIT/);
    const stale = job.publish(1).catch((error) => error.type);
    const wake = await frozen;
    // Only a swap keeps readers waiting.
    if (mode === 'append' || options.truncate) expect(await db.ids(table)).toEqual([1]);
    expect(await job.publish(2)).toBe('written');
    wake();
    expect([await stale, await job.cleanUp(), await db.ids(table)]).toEqual(['ConnectionLost', 'written', expected]);
  });

  test('frozen before its commit, it is ended by clean-up', async () => {
    const [table, job] = await staged({ mode: 'append' });
    const frozen = freezeAt(/^COMMIT/);
    const stale = job.publish(1).catch((error) => error.type);
    const wake = await frozen;
    expect(await job.cleanUp()).toBe(undefined);
    wake();
    expect([await stale, await db.ids(table), await db.staging()]).toEqual(['ConnectionLost', [1], []]);
  });

  test('two runs that upsert one key at once take turns, although no key is enforced', async () => {
    const options = { mode: 'upsert', upsertKeyColumns: 'id' };
    const [table, first] = await staged(options);
    const second = await new Stepper(ids(2), db.side(table, options)).upToPublish();
    const frozen = freezeAt(/^COMMIT/);
    const publishing = [first.publish()];
    const wake = await frozen;
    publishing.push(second.publish());
    await until(() => db.behind.value("SELECT 1 FROM pg_locks WHERE NOT granted AND mode = 'AccessExclusiveLock'"));
    wake();
    await Promise.all(publishing);
    await Promise.all([first.cleanUp(), second.cleanUp()]);
    expect(await db.ids(table)).toEqual([1, 2]);
  });

  test('a busy table, and a serialization failure, are retried', async () => {
    const [table, job] = await staged({ mode: 'overwrite' });
    job.run.lockTimeoutMs = 100;
    const reader = await db.session();
    await reader.rows(`BEGIN; SELECT * FROM ${table}`);
    await expect(job.publish(1)).rejects.toMatchObject(fails('Contention', /holds a lock/));
    await reader.close();
    job.run.lockTimeoutMs = 5000;
    onStatement(/^COMMIT/, () => "SELECT guard.fail('1023')");
    await expect(job.publish(2)).rejects.toMatchObject({ type: 'Contention' });
    expect(await db.ids(table)).toEqual([1]);
    expect([await job.publish(3), await job.cleanUp(), await db.ids(table)]).toEqual(['written', 'written', [2]]);
  });

  test('clean-up prunes the runs that were closed long ago', async () => {
    const [, job] = await staged({ mode: 'append' });
    await db.rows("INSERT INTO rowferry_ledger VALUES ('old', 'closed', 1, 0, 0, 0, NULL, '2020-01-01')");
    await job.cleanUp();
    const left = await db.column(`SELECT run_id FROM rowferry_ledger WHERE step = 'closed'`);
    expect([left.includes(job.run.id), left.includes('old')]).toEqual([true, false]);
  });

  test('rows that have gone from staging are noticed', async () => {
    const [table, job] = await staged({ mode: 'append' });
    await db.rows(`DELETE FROM rf_${job.run.id}`);
    await expect(job.publish()).rejects.toMatchObject({ type: 'StagingLost' });
    expect([await job.cleanUp(), await db.ids(table)]).toEqual([undefined, [1]]);
  });
});

describe.skipIf(!db.tempdir)('through S3', () => {
  const side = (table, options) => db.side(table, { ...db.tempdir, ...options });
  afterEach(async () => expect(await db.files.keys()).toEqual([]));

  test("COPY and UNLOAD get the role, region and the job's own clauses", async () => {
    const table = uniqueName('t');
    const rows = {
      schema: 'id INT, doc JSON',
      rows: [
        [1, '{"a":"\\t"}'],
        [2, null],
      ],
    };
    const options = { tempformat: 'csv gzip', extracopyoptions: 'STATUPDATE ON', createTableColumnTypes: 'doc SUPER' };
    await copy(rows, side(table, options));
    expect(last(/^COPY/)).toMatch(`IAM_ROLE '${ROLE}' REGION 'us-east-1' MANIFEST FORMAT AS CSV GZIP`);
    expect(last(/^COPY/)).toMatch(/' COMPUPDATE OFF STATUPDATE ON$/);
    // SeaweedFS has issued no such token.
    const proxy = await startRecorder(db.tempdir.tempdir_endpoint, { strips: /^authorization$|security-token/ });
    const read = side(table, {
      tempdir_endpoint: proxy.endpoint,
      aws_iam_role: undefined,
      temporary_aws_session_token: 'token',
      sse_kms_key: 'key',
      extraunloadoptions: 'MAXFILESIZE 1 GB',
    });
    expect((await collect(read)).rows).toEqual((await collect(rows)).rows);
    expect(new Set(proxy.requests.map(({ headers }) => headers['x-amz-security-token']))).toEqual(new Set(['token']));
    expect(last(/^UNLOAD/)).toMatch(
      /ACCESS_KEY_ID 'throwaway' SECRET.* SESSION_TOKEN 'token' KMS_KEY_ID 'key' ENCRYPTED .* MAXFILESIZE 1 GB$/,
    );
  });

  test('a folder that the keys may not use is not taken for a missing SELECT', async () => {
    const proxy = await startRecorder(db.tempdir.tempdir_endpoint, { strips: /^authorization$/ });
    const read = side(await db.table('(id int)'), { tempdir_endpoint: proxy.endpoint, tempdir: 's3://rowferry/other' });
    await expect(collect(read)).rejects.toThrow(/Allow s3:ListBucket/);
  });

  test('floats come by cursor, unless the job accepts what UNLOAD does to them', async () => {
    const table = await db.table('(x double precision)', "INSERT INTO $t VALUES ('0.30000000000000004')");
    const exact = await collect(side(table));
    expect([exact.rows, exact.warnings.join()]).toEqual([
      [['0.30000000000000004']],
      expect.stringMatching(/unloadFloats/),
    ]);
    expect((await collect(side(table, { unloadFloats: true }))).rows).toEqual([['0.3']]);
  });

  test('a masked column comes by cursor, so that its values never reach S3', async () => {
    const table = await db.table('(id int, name varchar(9))', "INSERT INTO $t VALUES (1, 'Ann')");
    onStatement(/^UNLOAD/, () => 'SELECT 1 / 0');
    const { rows, warnings } = await collect(side(table, { mask: { name: null } }));
    guard.intercept = undefined;
    expect([rows, warnings.join()]).toEqual([[['1', null]], expect.stringMatching(/originals of masked columns/)]);
  });

  test('a load error names its column, and rows that COPY skipped fail the job', async () => {
    const table = uniqueName('t');
    onStatement(/^COPY/, async (sql) => {
      const file = /'(s3:[^']*)manifest'/.exec(sql)[1];
      await db.behind.rows(`INSERT INTO guard.sys_load_error_detail VALUES ('${file}part-0', 'id', 'Overflow')`);
      throw new Error("Load into table 'rf' failed. Check 'sys_load_error_detail' system table for details.");
    });
    await expect(copy(ids(1), side(table))).rejects.toMatchObject(fails('BadData', /column "id": Overflow/));
    onStatement(/^COPY/, () => 'SET guard.copied = 1');
    await expect(copy(ids(1, 2), side(table, { extracopyoptions: 'MAXERROR 5' }))).rejects.toMatchObject(
      fails('BadData', /1 of 2/),
    );
    expect(await db.exists(table)).toBe(false);
  });

  test('rows that are missing from the unloaded files fail the read', async () => {
    const table = await db.table('(id int)', 'INSERT INTO $t VALUES (1)');
    onStatement(/pg_last_unload_count/, () => 'SELECT 2');
    await expect(collect(side(table))).rejects.toThrow(/1 of the 2 rows/);
  });

  test('a partition of several files arrives whole', async () => {
    const table = uniqueName('t');
    const query = `SELECT id, rpad(E'"\\n\\\\', 60000, 'x') note FROM generate_series(1, 300) id`;
    onStatement(/^COPY/, async () => {
      expect(await db.files.keys()).toHaveLength(3);
    });
    await copy({ url: inject('postgresUrl'), query }, side(table));
    expect(
      await db.behind.rows(
        `SELECT count(DISTINCT id), min(length(note)), count(DISTINCT note) FROM ${db.schema}.${table}`,
      ),
    ).toEqual([['300', '60000', '1']]);
  });

  test("the plan checks the bucket and the worker's folders, and clean-up removes a dead worker's files", async () => {
    const plan = (options, config) => new Stepper(ids(1), side(uniqueName('t'), options), config).plan();
    await expect(plan({ tempdir: 's3://missing/tmp' })).rejects.toMatchObject(fails('NotFound', /tempdir/));
    await expect(plan({}, { allowedFolders: ['s3://other'] })).rejects.toMatchObject({ type: 'PermissionDenied' });
    const job = await new Stepper(ids(1), side(uniqueName('t'))).upToPublish();
    await db.files.put(`s3://rowferry/tmp/rf_${job.run.id}/load/dead/part-0`, '1');
    await job.cleanUp();
  });
});

describe.skipIf(!parse)('an independent parser', () => {
  test('accepts every statement that these tests have sent, and rejects broken ones', async () => {
    const broken = [
      "COPY t FROM 's3://b/m' IAM_ROLE MANIFEST",
      "UNLOAD (SELECT 1) TO 's3://b/' IAM_ROLE default",
      'CREATE TABLE t (id int) DISTSTYLE SIDEWAYS',
      'DECLARE c FOR SELECT 1',
      "INSERT INTO t VALUES ('a'),",
      'ALTER TABLE t RENAME TO',
    ];
    const rejected = await parse([...distinctShapes(guard.statements), ...broken]);
    expect(rejected.map(({ sql }) => sql)).toEqual(broken);
  });
});
