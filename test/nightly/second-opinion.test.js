// Each fault that a reader or writer once had is put back, mostly as the released connector's own code, and `verify`
// has to notice it.
import { afterAll, describe, expect, inject, test } from 'vitest';
import { builtInConnectors } from '../../dist/connectors/registry.js';
import { Stepper } from '../../dist/testing/index.js';
import { verifyJob } from '../../dist/worker/index.js';
import { startPgBouncer } from '../../scripts/services/pgbouncer.js';
import { rowferry } from '../support/cli.js';
import { useClickHouse } from '../support/clickhouse.js';
import { useFolder } from '../support/files.js';
import { useMysqlServers } from '../support/mysql.js';
import { needs } from '../support/needs.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { useSqlite } from '../support/sqlite.js';
import { copy } from '../support/steps.js';

const [db, folder, sqlite, clickhouse] = [await usePostgres(), useFolder(), useSqlite(), await useClickHouse()];
const [[, mariadb], [, mysql8]] = await useMysqlServers();
const pool = await needs('PgBouncer', () => startPgBouncer(inject('postgresUrl'), { server_reset_query_always: 1 }));
afterAll(() => pool?.stop());
const released =
  inject('released') && (await import(`${inject('released')}/dist/connectors/registry.js`)).builtInConnectors;
const named = (connectors, name) => connectors.find((connector) => connector.name === name);

/** Today's connector, with one method of its source or sink replaced by what `replace` makes of the original. */
function altered(name, role, method, replace) {
  const connector = named(builtInConnectors, name);
  const open = (options, context) => {
    const end = connector[role](options, context);
    return Object.assign(end, { [method]: replace(end[method].bind(end), options, context) });
  };
  return { connectors: [{ ...connector, [role]: open }] };
}

const withReleasedReader = (name) =>
  altered(
    name,
    'source',
    'read',
    (_, options, context) =>
      async function* (...args) {
        const source = named(released, name).source(options, context);
        try {
          yield* source.read(...args);
        } finally {
          await source.close();
        }
      },
  );

const withReader = (name, change) =>
  altered(
    name,
    'source',
    'read',
    (read) =>
      async function* (...args) {
        for await (const batch of read(...args)) yield { ...batch, bytes: Buffer.from(change(batch.bytes.toString())) };
      },
  );

/** Without `verify` the job says "written". With it, it fails. */
async function expectCaught(read, target, config, message) {
  const write = (verify) => target(uniqueName('d'), { verify });
  expect((await copy(read, await write(false), config)).status).toBe('written');
  await expect(copy(read, await write(true), config)).rejects.toMatchObject({
    type: 'CheckFailed',
    message: expect.stringContaining(message),
  });
}

describe.skipIf(!released || !pool || !mariadb || !mysql8)('a fault that is put back', () => {
  const pooled = (dbtable, more) => ({ url: new URL(db.name, pool.url).href, dbtable, ...more });

  test('a reader that loses its search path', async () => {
    const table = await db.table(
      '(id int)',
      'CREATE SCHEMA tenant; CREATE TABLE tenant.$t AS SELECT generate_series(1, 40) id',
    );
    const read = pooled(table, { currentSchema: 'tenant', numPartitions: 4 });
    await expectCaught(read, mariadb.side, withReleasedReader('postgres'), '40 rows against 0');
  });

  test('a reader that gets six digits of a float', async () => {
    const table = await db.table('AS SELECT 1234567::real r', `ALTER DATABASE ${db.name} SET extra_float_digits = 0`);
    await db.rows(
      `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '${db.name}' AND pid <> pg_backend_pid()`,
    );
    const config = withReleasedReader('postgres');
    const toFile = (name, options) => ({ path: folder.path(name), format: 'csv', ...options });
    for (const target of [mariadb.side, toFile]) await expectCaught(pooled(table), target, config, 'of column "r"');
    // The same reader serves both ends here, and so their checksums agree.
    const comparison = await verifyJob({ read: pooled(table), write: pooled(table) }, config);
    expect(comparison).toMatchObject({ equal: false, target: comparison.source, doubts: { length: 2 } });
  });

  test.skipIf(!clickhouse)('a reader whose result the server cuts short', async () => {
    const table = await clickhouse.table('ORDER BY id AS SELECT number id FROM numbers(200000)');
    const custom_settings = "max_result_rows=1000,result_overflow_mode='break'";
    await expectCaught(
      clickhouse.side(table, { custom_settings }),
      db.side,
      withReleasedReader('clickhouse'),
      '200000 rows against',
    );
  });

  test('bits that are taken for a decimal number', async () => {
    const table = await db.table("AS SELECT B'00000011' bits");
    const target = async (_, options) =>
      mariadb.side(await mariadb.table('(bits bit(8))'), { mode: 'append', ...options });
    const config = withReader('postgres', (text) => text.replace('00000011', '00001011'));
    await expectCaught(db.side(table), target, config, 'the total of column "bits"');
  });

  test('a writer that lets MySQL round a number in JSON', async () => {
    const table = await db.table(`AS SELECT '{"x": 108.59999999999999}'::jsonb doc`);
    const config = altered('mysql', 'sink', 'load', (_, options, context) => (...args) => {
      const sink = named(released, 'mysql').sink({ ...options, sslMode: 'REQUIRED' }, context);
      return sink.load(...args).finally(() => sink.close());
    });
    await expectCaught(db.side(table), mysql8.side, config, 'checksum');
  });
});

describe("an engine's own figures", async () => {
  const source = await db.table(
    `(id int PRIMARY KEY, big int8, ok bool, price numeric(20,4), r real, f float8, day date, at timestamptz, note text,
      code char(4), raw bytea)`,
    `INSERT INTO $t VALUES (1, -9223372036854775808, true, -1.5, 0.1, 1e-9, '1901-02-03', '1969-12-31 23:59:59.25+00', 'é😀 ', 'a', '\\x00'),
      (2, 9223372036854775807, false, 9999999999999999.9999, -3e38, 4611686018427387392, '2200-01-01', now(), '', 'abcd', ''),
      (3, NULL, NULL, NULL, NULL, -123456.789012345, NULL, NULL, 'middle', NULL, NULL)`,
  );
  const ENGINES = Object.entries({ postgres: db, mariadb, mysql8, sqlite, clickhouse }).filter(([, engine]) => engine);

  test.for(ENGINES)('%s agrees with every other on the same rows', async ([, from]) => {
    const table = uniqueName('s');
    await copy(db.side(source), from.side(table));
    const files = ['csv', 'parquet'].map((format) => ({ format, path: folder.path() }));
    for (const write of [...ENGINES.map(([, to]) => to.side(uniqueName('d'))), ...files]) {
      const { warnings } = await copy(from.side(table, { numPartitions: 2 }), { ...write, verify: true });
      expect(warnings.filter((warning) => warning.includes('verify'))).toEqual([]);
      expect(await verifyJob({ read: from.side(table), write })).toSatisfy(
        (found) => found.equal && !found.warnings?.join().includes('verify'),
      );
    }
  });

  test.for([
    ['big', '9223372036854775807', '9223372036854775806'],
    ['price', '-1.5000', '-1.5001'],
    ['f', '-123456.789012345', '-123456.78901234502'],
    ['day', '1901-02-03', '1901-02-04'],
    ['at', '59.25+00', '59.250001+00'],
    ['note', '😀', '?'],
    ['note', 'middle', '\\N'],
  ])('they show a reader that changes %s from %s to %s', ([column, right, wrong]) =>
    expectCaught(
      db.side(source),
      sqlite.side,
      withReader('postgres', (text) => text.replace(right, wrong)),
      `of column "${column}"`,
    ),
  );

  test.for([
    { limit: 2 },
    { predicates: ['id < 3', 'id = 2'] },
    { filter: { column: 'id', op: '>', value: 1 } },
    { jobBookmarkKeys: 'id' },
  ])('they cover the rows that %o picks', async (options) => {
    const { warnings } = await copy(
      db.side(source, options),
      db.side(uniqueName('d'), { mode: 'append', verify: true }),
    );
    expect(warnings.shift()).toContain("will not have the source's 1 primary key");
    expect(warnings).toEqual(options.predicates ? [expect.stringContaining('the predicates overlap')] : []);
  });

  test('a source that changes meanwhile is a warning, and none under a snapshot', async () => {
    for (const snapshot of [false, true]) {
      const table = await db.table('AS SELECT 1 id');
      const job = await new Stepper(
        db.side(table, { snapshot }),
        db.side(uniqueName('d'), { verify: true }),
      ).upToPublish();
      await db.rows(`INSERT INTO ${table} VALUES (2)`);
      await job.verify().finally(() => job.cleanUp());
      expect([...job.warnings]).toEqual(
        snapshot ? [] : [expect.stringContaining('1 rows before the copy and 2 after')],
      );
    }
  });
});

describe('verify --rows', () => {
  async function differing(count, definition, ...changes) {
    const table = await db.table(
      `(id int ${definition}, a text, b numeric)`,
      `INSERT INTO $t SELECT n, 'x', n FROM generate_series(${count}, 1, -1) n`,
    );
    await copy(db.side(table), sqlite.side(table));
    for (const sql of changes) await sqlite.rows(sql.replace('$t', table));
    return { read: db.side(table), write: sqlite.side(table) };
  }
  const verify = (job, ...flags) => rowferry(['verify', folder.file('.json', JSON.stringify(job)), ...flags]).ended;

  test('lists the first keys in order, with their columns, from more rows than it holds in memory', async () => {
    const job = await differing(
      90_000,
      'PRIMARY KEY',
      "UPDATE $t SET a = NULL, b = '0' WHERE id = 10",
      'DELETE FROM $t WHERE id = 9 OR id > 80000',
      "INSERT INTO $t VALUES (100, 'x', '100'), (-1, 'x', '0')",
    );
    const { status, stdout } = await verify(job, '--rows', '--limit', '5');
    expect([status, stdout.split('They differ.\n')[1].trimEnd().split('\n')]).toEqual([
      1,
      [
        '  id = -1: only in the target',
        '  id = 9: only in the source',
        '  id = 10: differs in a, b',
        '  id = 100: only in the target',
        '  id = 80001: only in the source',
      ],
    ]);
  });

  test('without a key it lists whole rows, and --key gives one', async () => {
    const job = await differing(3, '', "UPDATE $t SET a = 'y' WHERE id = 2");
    expect((await verifyJob(job, {}, { rows: 9 })).differences).toEqual([
      { key: { id: '2', a: 'x', b: '2' }, kind: 'missing' },
      { key: { id: '2', a: 'y', b: '2' }, kind: 'extra' },
    ]);
    const { stdout } = await verify(job, '--rows', '--key', 'ID', '--json');
    expect(JSON.parse(stdout).differences).toEqual([{ key: { id: '2' }, kind: 'changed', columns: ['a'] }]);
    expect(await verify(job, '--rows', '--key', 'di')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('"di"'),
    });
  });
});
