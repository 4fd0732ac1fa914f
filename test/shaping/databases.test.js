import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { inflate } from '../../dist/connectors/deflated.js';
import { Stepper } from '../../dist/testing/index.js';
import { defineTransform, planJob, planTables, previewJob, verifyJob } from '../../dist/worker/index.js';
import { inRepo } from '../../scripts/paths.js';
import { rowferry } from '../support/cli.js';
import { uniqueName } from '../support/database.js';
import { useMysql } from '../support/mysql.js';
import { usePostgres } from '../support/postgres.js';
import { useSqlite } from '../support/sqlite.js';
import { collect, copy } from '../support/steps.js';
import { logged, useTemporal } from '../support/temporal.js';

const KEY = 'the key of all masks';
const doubled = defineTransform({
  input: { id: 'BIGINT NOT NULL' },
  columns: { id: 'BIGINT NOT NULL', sign: 'STRING' },
  run: (rows) =>
    rows.flatMap(({ id }) => [
      { id, sign: '+' },
      { id: -id, sign: '-' },
    ]),
});
const config = { secrets: () => KEY, transforms: { doubled } };
const maskKey = { secret: 'MASK_KEY' };
const temporal = await useTemporal(config);
const enginesOf = async () =>
  Object.entries({ PostgreSQL: await usePostgres(), MariaDB: await useMysql(), SQLite: useSqlite() }).filter(
    ([, db]) => db,
  );
const [sources, targets] = [await enginesOf(), await enginesOf()];
const [[, pg], [, other]] = [sources[0], targets[0]];
const folder = mkdtempSync(join(tmpdir(), 'rowferry-shaping-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** All that a history says, in its payloads and in what they hold compressed. */
function textOf(value) {
  if (!(value instanceof Uint8Array))
    return value && typeof value === 'object'
      ? Object.values(value).map(textOf).join()
      : typeof value === 'string'
        ? value
        : '';
  const opened = (_, deflated) => JSON.stringify(inflate({ deflated }));
  return Buffer.from(value)
    .toString()
    .replace(/"deflated":"(.*?)"/g, opened);
}

const COUNTERS = {
  PostgreSQL: 'serial PRIMARY KEY',
  MariaDB: 'int AUTO_INCREMENT PRIMARY KEY',
  SQLite: 'INTEGER PRIMARY KEY AUTOINCREMENT',
};

describe.each(sources)('from %s', (engine, from) => {
  const own = targets.findIndex(([name]) => name === engine);

  test.each([targets[own], targets.at(own - 1)])('a masked and renamed schema goes to %s', async (_, to) => {
    const [people, posts] = [uniqueName('people'), uniqueName('posts')];
    await from.rows(`CREATE TABLE ${people} (id ${COUNTERS[engine]}, boss int,
      email varchar(40) NOT NULL UNIQUE CHECK (email LIKE '%@%'), code varchar(6) NOT NULL UNIQUE, pin int NOT NULL,
      age int CHECK (age > 0), size int GENERATED ALWAYS AS (pin + 1) STORED, FOREIGN KEY (boss) REFERENCES ${people} (id))`);
    await from.rows(`CREATE TABLE ${posts} (n int PRIMARY KEY, author int, email varchar(40),
      FOREIGN KEY (author) REFERENCES ${people} (id), FOREIGN KEY (email) REFERENCES ${people} (email))`);
    await from.rows(`INSERT INTO ${people} (id, boss, email, code, pin, age) VALUES
      (7654321, NULL, 'ann.private@example.com', 'a1', 987654, 30), (7654322, 7654321, 'b@private', 'b2', 987655, 40)`);
    await from.rows(`INSERT INTO ${posts} VALUES (1, 7654322, 'b@private')`);
    if (engine === 'PostgreSQL') await from.rows(`SELECT setval('${people}_id_seq', 7654322)`);

    const columns = ['id as k', 'boss', 'email AS address', 'code', 'pin', 'age as years', 'size'];
    const overrides = {
      [people]: { read: { columns, mask: { k: 'hash', boss: 'hash', code: { constant: 'x' }, pin: null } } },
    };
    const mask = { '*.email': 'hash', [`${posts}.author`]: 'hash' };
    const handle = await temporal.start({
      tables: { include: [people, posts], overrides },
      read: { url: from.url, mask, maskKey },
      write: { url: to.url, copySchema: true, verify: true },
    });
    const result = await handle.result();
    expect(JSON.stringify(result)).toMatch(/leaves behind.*email is masked/);
    expect(JSON.stringify(result)).not.toMatch(/masked differently|foreign key (?!\w+ ignores case)/);

    const joined = `SELECT p.years, b.years, p.code, p.pin, p.size FROM ${posts} o
      JOIN ${people} p ON p.k = o.author AND p.address = o.email JOIN ${people} b ON b.k = p.boss`;
    expect(await to.rows(joined)).toEqual([['40', '30', 'x', null, null]]);
    const given = {
      schema: 'k BIGINT, address STRING',
      rows: [[7654322, 'b@private']],
      mask: { '*': 'hash' },
      maskKey,
    };
    expect(await to.rows(`SELECT k, address FROM ${people} WHERE years = 40`)).toEqual(
      (await collect(given, config)).rows,
    );
    await to.rows(to.path ? '/* */ PRAGMA foreign_keys = ON' : 'SELECT 1');
    await expect(to.rows(`INSERT INTO ${posts} VALUES (2, 5, NULL)`)).rejects.toThrow(/foreign key/i);
    await expect(to.rows(`UPDATE ${people} SET years = 0`)).rejects.toThrow(/check|constraint/i);
    await to.rows(`INSERT INTO ${people} (address, code, years) VALUES ('new', 'x', 1)`);
    const keys = await to.column(`SELECT k FROM ${people} ORDER BY k`);
    expect(await to.column(`SELECT k FROM ${people} WHERE years = 1`)).toEqual([String(Number(keys[1]) + 1)]);

    const history = textOf(await handle.fetchHistory());
    expect(history).toContain('MASK_KEY');
    expect(history + textOf(logged.map(({ message, meta }) => [message, String(meta?.error)]))).not.toMatch(
      new RegExp(`private|\\b765432\\d\\b|\\b98765\\d\\b|${KEY}`),
    );
  });

  test('a generated column does not give a masked one away', async () => {
    const table = await from.table(
      '(id int, email varchar(40), upper_email varchar(40) GENERATED ALWAYS AS (upper(email)) STORED)',
      "INSERT INTO $t (id, email) VALUES (1, 'ann@example.com')",
    );
    const read = from.side(table, { mask: { email: { constant: 'x' } } });
    await expect(collect(read)).rejects.toThrow(/"upper_email" is made from the masked "email"/);
    const job = { read, write: from.side(`${table}_a`, { copySchema: true }) };
    await copy(job.read, job.write);
    expect(await verifyJob(job)).toMatchObject({ equal: true, warnings: [expect.stringContaining('not compared')] });
    await copy({ ...read, mask: { '*email': { constant: 'y' } } }, from.side(`${table}_b`, { copySchema: true }));
    expect(
      await from.column(`SELECT upper_email FROM ${table}_a UNION ALL SELECT upper_email FROM ${table}_b`),
    ).toEqual(['X', 'y']);
  });

  test('aliases meet filters, partitions, bookmarks, indexes and deletes', async () => {
    const table = await from.table(
      `(id int PRIMARY KEY, region int, ${from.quote('a as b')} int)`,
      'INSERT INTO $t VALUES (1, 1, 10), (2, 1, 20), (3, 2, 30)',
    );
    const columns = ['id as region', 'region as id', 'a as b', '"a as b" as "c d"'];
    const read = from.side(table, { columns, partitionColumn: 'id', numPartitions: 2, customSchema: '`c d` STRING' });
    const write = other.side(table, { mode: 'upsert', copyIndexes: true, deleteMissing: true, verify: true });
    await copy(read, write);
    await from.rows(`DELETE FROM ${table} WHERE id > 1`);
    await copy({ ...read, filter: 'region = 1', jobBookmarkKeys: 'id' }, write);
    expect(await other.rows(`SELECT region, id, "a as b" + 1, "c d" || '!' FROM ${table} ORDER BY 1`)).toEqual([
      ['1', '1', '11', '10!'],
      ['3', '2', '31', '30!'],
    ]);
    expect(await other.value(`SELECT indexdef FROM pg_indexes WHERE tablename = '${table}'`)).toMatch(
      /UNIQUE.*\(region\)/,
    );
  });
});

test.skipIf(sources.length < 3)('a masked column keeps its collation in MariaDB', async () => {
  const [, db] = sources[1];
  const table = await db.table(
    '(code varchar(5) COLLATE utf8mb4_bin PRIMARY KEY) CHARSET latin1',
    "INSERT INTO $t VALUES ('Ab'), ('ab'), ('김')",
  );
  await copy(db.side(table, { mask: { code: 'hash' }, maskKey }), db.side(`${table}_m`, { copySchema: true }), config);
  expect(
    await db.value(`SELECT count(DISTINCT code) FROM ${table}_m WHERE code NOT IN (SELECT code FROM ${table})`),
  ).toBe('3');
});

const events = () =>
  pg.table(
    '(id bigint PRIMARY KEY, day date, email text)',
    "INSERT INTO $t SELECT 5550000 + n, '2024-01-01', 'private' || n FROM generate_series(1, 40) n",
    'ANALYZE $t',
  );

test('aliases keep the native and packed forms, and replaceWhere takes text', async () => {
  const table = await events();
  const read = pg.side(table, { columns: 'id as k, id, email' });
  const steps = await new Stepper(read, other.side(table)).upToPublish();
  expect((await steps.plan()).details.selection.format).toBe('postgres-binary');
  await steps.publish().then(() => steps.cleanUp());
  const path = join(folder, table);
  await copy(read, { path });
  const slice = { path, columns: 'k, k as id, email', filter: 'id <= 5550002', mask: { email: { constant: 'x' } } };
  await copy(slice, other.side(table, { mode: 'overwrite', replaceWhere: 'k between 5550001 and 5550002' }));
  expect(await other.rows(`SELECT count(*), count(*) FILTER (WHERE email = 'x') FROM ${table} WHERE k = id`)).toEqual([
    ['40', '2'],
  ]);
  await expect(copy(read, other.side('never', { copySchema: true }))).rejects.toThrow(/lists "id" twice/);
  const shadowing = pg.side(table, { columns: 'id, email as day', filter: "day > '2020-01-01'" });
  await expect(copy(shadowing, other.side('never', { copySchema: true }))).rejects.toThrow(/leaves out "day"/);
  await expect(copy(shadowing, other.side('never', { mode: 'upsert', deleteMissing: true }))).rejects.toThrow(
    /"day" is not copied/,
  );
});

test('no bound, bookmark or error holds a masked value', async () => {
  const table = await events();
  const read = pg.side(table, { mask: { id: 'hash', email: 'hash' }, maskKey });
  const write = other.side(table, { mode: 'upsert', deleteMissing: true, verify: true });
  const plan = await planJob({ read: { ...read, numPartitions: 4 }, write }, config);
  expect(plan.columns[0]).toMatchObject({ sourceType: 'bigint', mask: 'hash' });
  expect(JSON.stringify(plan)).not.toMatch(/55500\d\d/);

  const nightly = { ...read, jobBookmarkKeys: 'day', hashfield: 'id', hashpartitions: 2, snapshot: true };
  await copy(nightly, write, config);
  await pg.rows(`UPDATE ${table} SET id = 5550099 WHERE id = 5550001`);
  expect((await copy(nightly, write, config)).changes).toMatchObject({ inserted: 1, deleted: 1 });
  expect(await verifyJob({ read, write }, config)).toMatchObject({ equal: true, source: { rows: 40 } });
  expect(String(await other.column('SELECT detail FROM rowferry_ledger'))).not.toMatch(/private|\b55500\d\d\b/);

  for (const [options, message] of [
    [{ partitionColumn: 'id' }, /"id" is masked.*hashfield/],
    [{ jobBookmarkOption: 'enable' }, /a bookmark would keep a value of the masked "id"/],
    [{ filter: "email like 'private1%'" }, /"email" is masked. Use replaceWhere/],
    [{ mask: { id: { constant: 1 } } }, /key "id" is masked with one value/],
    [{ dbtable: `(SELECT id, email::int AS email FROM ${table}) t` }, /^(?!.*private).*withheld/],
  ])
    await expect(copy({ ...read, ...options }, write, config)).rejects.toThrow(message);
  await expect(copy(read, { ...write, upsertOrderColumn: 'email' }, config)).rejects.toThrow(/has lost its order/);
});

test('a transform runs in partitions of a large table, with bookmarks and deletes', async () => {
  const table = await pg.table('(id int PRIMARY KEY)', 'INSERT INTO $t SELECT generate_series(1, 21000)', 'ANALYZE $t');
  const read = pg.side(table, { transform: 'doubled', numPartitions: 2, jobBookmarkOption: 'enable' });
  const write = other.side(table, { mode: 'upsert', upsertKeyColumns: 'id', deleteMissing: true, verify: true });
  expect(await temporal.run({ read, write })).toMatchObject({ rowsWritten: 42000, partitions: 2 });
  await pg.rows(`UPDATE ${table} SET id = 30000 WHERE id = 1`);
  expect(await temporal.run({ read, write })).toMatchObject({ rowsInserted: 2, rowsDeleted: 2 });
  expect(await other.rows(`SELECT sign, count(*), min(abs(id)) FROM ${table} GROUP BY 1 ORDER BY sum(id)`)).toEqual([
    ['-', '21000', '2'],
    ['+', '21000', '2'],
  ]);
  expect((await previewJob({ read }, 3, config)).rows).toHaveLength(3);
  await expect(copy({ ...read, filter: 'id > 5' }, write, config)).rejects.toThrow(/a transform may have changed/);

  const masked = pg.side(table, { mask: { id: 'hash' }, maskKey, numPartitions: 2, snapshot: true });
  await temporal.run({ read: masked, write: other.side(`${table}_m`, { copyIndexes: true, verify: true }) });
  expect(await verifyJob({ read: masked, write: other.side(`${table}_m`) }, config)).toMatchObject({ equal: true });
});

test('masks of many tables are checked before anything is copied', async () => {
  await pg.rows(`CREATE SCHEMA far; CREATE TYPE far.mood AS ENUM ('sad'); CREATE DOMAIN far.mail AS text CHECK (VALUE ~ '@');
    CREATE TABLE far.parents (id int PRIMARY KEY, password far.mail, mood far.mood DEFAULT 'sad') PARTITION BY RANGE (id);
    CREATE TABLE far.few PARTITION OF far.parents FOR VALUES FROM (1) TO (2);
    CREATE TABLE far.children (parent int REFERENCES far.parents);
    INSERT INTO far.parents VALUES (1, 'a.private@example.com'); INSERT INTO far.children VALUES (1)`);
  const job = (mask, overrides) => ({
    tables: { include: ['far.*'], overrides },
    read: { url: pg.url, mask, maskKey },
    write: { url: other.url, dbtable: 'far.{{table}}', copySchema: true },
  });
  expect(await temporal.failure(job({ '*.pasword': null }))).toMatchObject({
    type: 'InvalidJob',
    message: expect.stringMatching(/"\*.pasword" matches no column in any table.*Did you mean "\*.password"/),
  });
  await expect(planTables(job({}, { 'far.parnets': { read: { mask: { id: null } } } }), config)).rejects.toThrow(
    /override "far.parnets"/,
  );
  expect(await other.exists('children')).toBe(false);

  const result = await temporal.run(job({ password: 'hash', 'parents.*': 'hash', mood: { constant: 'fine' } }));
  expect(JSON.stringify(result)).toMatch(/parent and parents.id will not match/);
  expect(JSON.stringify(result)).toMatch(/its partitions \(id is masked\)/);
  expect(await other.rows('SELECT id <> 1, length(password), mood, parent FROM far.parents, far.children')).toEqual([
    ['t', '16', 'fine', '1'],
  ]);
});

const [production, staging] = [await usePostgres(), await usePostgres()];

test('the example makes a staging copy in one command', async () => {
  await production.rows(readFileSync(inRepo('examples/staging-copy/shop.sql'), 'utf8'));
  const env = {
    ROWFERRY_SECRET_PRODUCTION: production.url,
    ROWFERRY_SECRET_STAGING: staging.url,
    ROWFERRY_SECRET_MASK_KEY: KEY,
  };
  const ended = await rowferry(['run', inRepo('examples/staging-copy/job.yaml')], { env, cwd: folder }).ended;
  expect(ended).toMatchObject({ status: 0 });
  const readers = `SELECT name, password, total, c.email ~ '@', c.id = 2 FROM customers c
    JOIN orders ON customer_id = c.id JOIN newsletter USING (email)`;
  expect(await staging.rows(readers)).toEqual([['A. Customer', null, '5.00', 'f', 'f']]);
  expect(await staging.value("SELECT count(*) FROM pg_constraint WHERE contype = 'f'")).toBe('2');
});
