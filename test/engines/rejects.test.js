// Rows that do not fit: named by default, and with `maxRejects` left out and kept.
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { Stepper } from '../../dist/testing/index.js';
import { useClickHouse } from '../support/clickhouse.js';
import { useMysqlServers } from '../support/mysql.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { useSqlite } from '../support/sqlite.js';
import { copy } from '../support/steps.js';
import { useTemporal } from '../support/temporal.js';

const [source, postgres, sqlite, temporal] = [
  await usePostgres(),
  await usePostgres(),
  useSqlite(),
  await useTemporal(),
];
const [mysqls, clickhouse] = [(await useMysqlServers()).filter(([, db]) => db), await useClickHouse()];
const folder = mkdtempSync(join(tmpdir(), 'rowferry-rejects-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

/** Row 10 has no number, 20 too long a name, 30 no name, and 40 a quantity that the check refuses. */
const BAD = [10, 20, 30, 40];
const ALL = Array.from({ length: 50 }, (_, at) => at + 1);
const GOOD = ALL.filter((id) => !BAD.includes(id));
const rows = await source.table(
  '(qty text, name text, id int PRIMARY KEY)',
  `INSERT INTO $t SELECT CASE g WHEN 10 THEN 'ten' WHEN 40 THEN '-1' ELSE g::text END,
    CASE g WHEN 20 THEN 'much too long' WHEN 30 THEN NULL ELSE 'n' || g END, g FROM generate_series(1, 50) g`,
);
const cut = source.side(rows, { partitionColumn: 'id', numPartitions: 3 });
const only = (id) => source.side(rows, { filter: { column: 'id', op: 'in', value: [1, id, 50] } });
const DEFINITION =
  '(id int PRIMARY KEY, name varchar(5) NOT NULL CHECK (length(name) <= 5), qty int, CONSTRAINT $t_positive CHECK (qty > 0))';

const originsIn = (db, table) => db.column(`SELECT origin FROM ${table} ORDER BY 1`);
const ORIGINS = BAD.map((id) => `id = ${id}`);
const linesIn = (path) =>
  readdirSync(path)
    .filter((name) => name.startsWith('part-'))
    .flatMap((name) => readFileSync(join(path, name), 'utf8').split('\n').slice(0, -1));

describe.each([['PostgreSQL', postgres], ['SQLite', sqlite], ...mysqls])('into %s', (_, db) => {
  const target = () => db.table(DEFINITION, "INSERT INTO $t VALUES (99, 'old', 1)");

  test('a bad value fails the job, with the key of its row', async () => {
    const table = await target();
    for (const id of BAD)
      await expect(copy(only(id), db.side(table, { mode: id === 20 ? 'append' : 'upsert' }))).rejects.toThrow(
        new RegExp(`(qty|name|positive).*: id = ${id}\\b`),
      );
    expect(await db.ids(table)).toEqual([99]);
  });

  test.each([
    [{ mode: 'append' }, [...GOOD, 99]],
    [{ mode: 'upsert', verify: true }, [...GOOD, 99]],
    [{ mode: 'overwrite', truncate: true }, GOOD],
    [{ mode: 'overwrite', keepDefinition: true }, GOOD],
  ])('with %j, the others arrive, and the bad ones are kept', async (options, expected) => {
    const [table, rejectsTable] = [await target(), uniqueName('bad')];
    const result = await copy(cut, db.side(table, { ...options, maxRejects: 4, rejectsTable }));
    expect([result.rows, result.rejected, await db.ids(table)]).toEqual([46, 4, expected]);
    const kept = await db.rows(`SELECT origin, reason, row_values FROM ${rejectsTable} ORDER BY 1`);
    expect(kept.map(([origin, reason, values]) => [origin, reason, JSON.parse(values)])).toEqual([
      ['id = 10', expect.stringMatching(/qty.*ten/), { id: '10', name: 'n10', qty: 'ten' }],
      ['id = 20', expect.stringContaining('name'), { id: '20', name: 'much too long', qty: '20' }],
      ['id = 30', expect.stringMatching(/name.*NULL/), { id: '30', name: null, qty: '30' }],
      ['id = 40', expect.stringContaining('_positive'), { id: '40', name: 'n40', qty: '-1' }],
    ]);
    expect(await db.staging()).toEqual([]);
  });

  test('one too many, or a publish that fails, changes neither table', async () => {
    const [table, rejectsTable] = [await target(), uniqueName('bad')];
    const write = (more) => db.side(table, { mode: 'append', maxRejects: 4, rejectsTable, ...more });
    for (const read of [cut, source.side(rows)])
      await expect(copy(read, write({ maxRejects: 3 }))).rejects.toThrow('more rows than maxRejects, 3, do not fit');
    expect([await db.ids(table), await db.exists(rejectsTable)]).toEqual([[99], false]);
    await copy(cut, write());
    await expect(copy(cut, write())).rejects.toThrow(/duplicate|unique/i);
    expect([await originsIn(db, rejectsTable), await db.staging()]).toEqual([ORIGINS, []]);
  });

  test('each is kept once, though every step is repeated', async () => {
    const [table, rejectsTable] = [await target(), uniqueName('bad')];
    const steps = await new Stepper(cut, db.side(table, { mode: 'append', maxRejects: 9, rejectsTable })).upToPublish();
    await steps.stage(2);
    for (const index of [0, 1, 2]) {
      steps.loseReply(index);
      await steps.copy(index, 2);
    }
    expect([await steps.publish(), await steps.publish(2), await steps.cleanUp()]).toEqual(Array(3).fill('written'));
    expect([await db.ids(table), await originsIn(db, rejectsTable)]).toEqual([[...GOOD, 99], ORIGINS]);
  });

  test('a new table, and one that replaces it, get the rows that fit their types', async () => {
    const [table, rejectsTable] = [uniqueName('t'), uniqueName('bad')];
    const options = { mode: 'overwrite', createTableColumnTypes: 'qty INT', maxRejects: 1, rejectsTable };
    for (const _ of [1, 2]) await copy(cut, db.side(table, options));
    expect([(await db.ids(table)).length, await originsIn(db, rejectsTable)]).toEqual([49, ['id = 10', 'id = 10']]);
  });

  test('the tables of an atomic job share one table of rejects', async () => {
    const [prefix, rejectsTable] = [uniqueName('m'), uniqueName('bad')];
    for (const table of [`${prefix}_a`, `${prefix}_b`]) {
      await source.rows(`CREATE TABLE ${table} AS TABLE ${rows}; ALTER TABLE ${table} ADD PRIMARY KEY (id)`);
      await db.rows(`CREATE TABLE ${table} ${DEFINITION.replace('$t', table)}`);
    }
    const job = (write, filter) => ({
      read: { url: source.url, filter },
      write: { url: db.url, mode: 'append', ...write },
      tables: { include: [`${prefix}_*`], atomic: true },
    });
    const { result } = await temporal.failure(job({}, only(40).filter));
    expect(result.tables[0].error.message).toMatch(/: id = 40\b/);
    const { tables } = await temporal.run(job({ maxRejects: 4, rejectsTable }));
    expect(tables.map(({ rowsWritten, rowsRejected }) => [rowsWritten, rowsRejected])).toEqual(Array(2).fill([46, 4]));
    expect(await originsIn(db, rejectsTable)).toEqual(ORIGINS.flatMap((origin) => [origin, origin]));
  });
});

test('the workflow counts the rejects of all partitions together', async () => {
  const table = await postgres.table(DEFINITION);
  const job = (maxRejects) => ({ read: cut, write: postgres.side(table, { mode: 'append', maxRejects }) });
  expect(await temporal.failure(job(3))).toMatchObject({
    type: 'BadData',
    message: expect.stringMatching(/maxRejects, 3.*\(id = \d0\)/),
  });
  expect(await postgres.ids(table)).toEqual([]);
  const result = await temporal.run(job(4));
  expect(result).toMatchObject({ rowsRead: 50, rowsWritten: 46, rowsRejected: 4 });
  expect(result.warnings).toContainEqual(expect.stringMatching(/left out: .*ten.*\(id = 10\)/));
});

test('a partition whose source changed before its rejects were staged starts over', async () => {
  const own = await source.table(`AS TABLE ${rows}`);
  const write = postgres.side(await postgres.table(DEFINITION), {
    mode: 'append',
    maxRejects: 4,
    rejectsTable: 'unused',
  });
  const steps = await new Stepper(source.side(own), write).upToPublish();
  await source.rows(`UPDATE ${own} SET qty = '10' WHERE id = 10`);
  await expect(steps.copy(0, 2)).rejects.toMatchObject({ type: 'StagingLost' });
  await steps.cleanUp();
  expect(await postgres.staging()).toEqual([]);
});

test("what only PostgreSQL's server refuses is found too, and a check on a column that the job leaves out is not guessed", async () => {
  const table =
    await postgres.table(`(id int, address inet, tag text, twice int GENERATED ALWAYS AS (id * 2) STORED CHECK (twice <> 8),
    other int NOT NULL DEFAULT 1, CHECK (coalesce(other, 0) > 0 OR id < 0))`);
  const values = [
    ['10.0.0.1', 'a'],
    ['nowhere', 'a'],
    ['10.0.0.3', 'a\0b'],
    ['10.0.0.4', 'a'],
    ['10.0.0.5', 'a'],
  ];
  const read = {
    schema: 'id INT, address STRING, tag STRING',
    rows: values.map(([address, tag], at) => ({ id: at + 1, address, tag })),
  };
  const { rejected } = await copy(read, postgres.side(table, { mode: 'append', maxRejects: 3 }));
  expect([rejected, await postgres.ids(table)]).toEqual([3, [1, 5]]);
});

test.each([
  ['csv', { header: true, numPartitions: 3 }, (qty, id) => `${id},n,${qty}`, 'id,name,qty\n', 1],
  ['jsonl', { numPartitions: 3 }, (qty, id) => JSON.stringify({ id, name: 'n', qty }), '', 0],
])(
  'a row of a %s file has its line, also in a later piece and behind a filter',
  async (extension, options, line, header, above) => {
    const path = join(folder, `orders.${extension}`);
    const count = extension === 'csv' ? 9000 : 20;
    const bad = { 5: 'x', [count - 2]: '0' };
    const lines = Array.from({ length: count }, (_, at) => line(bad[at + 1] ?? '1'.padStart(1000, '0'), at + 1));
    writeFileSync(path, `${header}${lines.join('\n')}\n`);
    const [table, rejectsPath] = [await postgres.table(DEFINITION), join(folder, uniqueName('bad'))];
    const read = { path, ...options, filter: { column: 'id', op: '!=', value: '2' } };
    await expect(copy(read, postgres.side(table, { mode: 'append' }))).rejects.toThrow(`${path}, line ${5 + above}.`);
    await copy(read, postgres.side(table, { mode: 'append', maxRejects: 2, rejectsPath }));
    expect((await postgres.ids(table)).length).toBe(count - 3);
    expect(
      linesIn(rejectsPath)
        .map((text) => JSON.parse(text).origin)
        .sort(),
    ).toEqual([`${path}, line ${5 + above}`, `${path}, line ${count - 2 + above}`].sort());
  },
);

test("a source's own values that are not of their column's type are rejected as they are", async () => {
  const sources = [
    [
      sqlite,
      await sqlite.table('(id INTEGER PRIMARY KEY, v INT)', "INSERT INTO $t VALUES (1, 1), (2, 'n/a'), (3, 3)"),
      'n/a',
    ],
  ];
  for (const [, db] of mysqls.slice(0, 1))
    sources.push([
      db,
      await db.table('(id int PRIMARY KEY, v date)', "INSERT INTO $t VALUES (1, NULL), (2, '0000-00-00'), (3, NULL)"),
      '0000-00-00',
    ]);
  for (const [db, table, v] of sources) {
    await expect(copy(db.side(table), postgres.side(table))).rejects.toThrow('The row: id = 2.');
    await copy(db.side(table), postgres.side(table, { maxRejects: 1, rejectsTable: `${table}_bad` }));
    expect(await postgres.ids(table)).toEqual([1, 3]);
    expect(JSON.parse(await postgres.value(`SELECT row_values FROM ${table}_bad`))).toEqual({ id: '2', v });
  }
});

test.each([null, 'hash'])("a row under mask %s is kept and named by its masks, and by its key's alias", async (pin) => {
  const from = await sqlite.table(
    '(id INTEGER PRIMARY KEY, pin INT, name TEXT)',
    "INSERT INTO $t VALUES (1, 'original', 'original')",
  );
  const read = sqlite.side(from, {
    columns: ['name', 'pin', 'id as k'],
    mask: { pin, name: { constant: 'x' } },
    ...(pin && { maskKey: 'a key that is long enough for a hash', filter: 'pin > 1', pushDownPredicate: false }),
  });
  await copy(read, postgres.side(from, { maxRejects: 1, rejectsTable: `${from}_bad` }));
  const [kept] = await postgres.rows(`SELECT origin, row_values, reason FROM ${from}_bad`);
  expect(kept).toEqual(['k = 1', '{"name":"x","pin":null,"k":"1"}', expect.not.stringContaining('original')]);
});

test('from a typed CSV file into SQLite, whose key is its rowid, and whose upsert keeps a column', async () => {
  const path = join(folder, 'typed.csv');
  const read = { path, header: true, schema: 'id INT, qty INT' };
  const table = await sqlite.table('(id INTEGER PRIMARY KEY, qty INT CHECK (qty > 0))');
  const write = (more) => sqlite.side(table, { mode: 'append', ...more });
  writeFileSync(path, 'id,qty\n1,1\n2,0\n');
  await expect(copy(read, write())).rejects.toThrow(`${path}, line 3.`);
  await copy(read, write({ maxRejects: 1 }));
  writeFileSync(path, 'id,qty\n3,ten\n,4\n5,50\n');
  await copy(read, write({ maxRejects: 2, rejectsTable: `${table}_bad` }));
  expect([await sqlite.ids(table), await sqlite.column(`SELECT row_values FROM ${table}_bad`)]).toEqual([
    [1, 5],
    ['{"id":"3","qty":"ten"}', '{"id":null,"qty":"4"}'],
  ]);
  const capped = await sqlite.table(
    '(id INT PRIMARY KEY, qty INT, cap INT DEFAULT 10, CHECK (qty <= cap))',
    'INSERT INTO $t VALUES (5, 1, 100)',
  );
  await copy({ ...read, filter: 'id = 5' }, sqlite.side(capped, { mode: 'upsert', maxRejects: 2 }));
  expect(await sqlite.column(`SELECT qty FROM ${capped}`)).toEqual(['50']);
});

test('with copySchema, whose types the plan does not find yet', async () => {
  await source.rows("CREATE TYPE mood AS ENUM ('calm')");
  const table = await source.table(
    '(id int, mood mood, n text)',
    "INSERT INTO $t VALUES (1, 'calm', '1'), (2, 'calm', 'x')",
  );
  await copy(source.side(table, { customSchema: 'n INT' }), postgres.side(table, { copySchema: true, maxRejects: 1 }));
  expect(await postgres.ids(table)).toEqual([1]);
});

test('into files, and many more than a batch holds', async () => {
  const [path, rejectsPath] = [join(folder, 'out'), join(folder, 'bad.csv')];
  const query =
    "SELECT g AS id, CASE WHEN g % 2 = 0 THEN repeat('x', 2000) ELSE '1' END AS n FROM generate_series(1, 2000) g";
  const read = { url: source.url, query, customSchema: 'n INT' };
  await expect(copy(read, { path, format: 'json' })).rejects.toThrow('The row: row 2 of its partition, where id = 2.');
  await copy({ ...read, limit: 1 }, { path, format: 'json', maxRejects: 1, rejectsPath });
  expect(existsSync(rejectsPath)).toBe(false);
  await copy(read, { path, format: 'json', mode: 'overwrite', maxRejects: 1000, rejectsPath });
  expect([linesIn(path).length, new Set(linesIn(rejectsPath)).size]).toEqual([1000, 1001]);
});

test.skipIf(!clickhouse)('into ClickHouse, which says what it does not cover', async () => {
  const table = await clickhouse.table('(id Int32, name String, qty UInt32) ENGINE = MergeTree ORDER BY id');
  const { warnings } = await copy(
    cut,
    clickhouse.side(table, { mode: 'append', maxRejects: 3, rejectsTable: `${table}_bad` }),
  );
  expect(await originsIn(clickhouse, `${table}_bad`)).toEqual(['id = 10', 'id = 30', 'id = 40']);
  expect((await clickhouse.ids(table)).length).toBe(47);
  expect(warnings.join()).toMatch(/commit just before the others.*covers types, lengths and NOT NULL/s);
});

test.each([
  [{ rejectsTable: 'bad' }, 'option rejectsTable needs maxRejects'],
  [{ maxRejects: 1, rejectsTable: 'bad', rejectsPath: 'bad' }, 'only one of'],
  [{ maxRejects: 1, rejectsTable: 'SAME' }, 'names the target itself'],
  [{ maxRejects: 1, rejectsTable: rows, url: source.url }, /option rejectsTable: .*no column "workflow_id"/],
  [{ maxRejects: 1, mode: 'upsert', upsertOrderColumn: 'qty' }, 'an older row would win'],
  [{ mask: { name: null } }, 'option mask belongs to "read"'],
  [{ maxRejects: 1, reliabilityLevel: 'BEST_EFFORT' }, 'needs staging'],
  [{ maxRejects: 1, mode: 'upsert', deleteMissing: true }, 'would be deleted as missing'],
  [{ maxRejects: 1, rejectsTable: 'bad', url: null, dbtable: null, path: folder }, 'needs a target that is a table'],
  [
    { maxRejects: 1, rejectsPath: join(folder, 'a/b'), url: null, dbtable: null, path: join(folder, 'a') },
    'outside path',
  ],
])('%j is refused in the plan', async (options, message) => {
  const write = Object.entries(postgres.side('same', options)).filter(([, value]) => value !== null);
  await expect(new Stepper(cut, Object.fromEntries(write)).plan()).rejects.toThrow(message);
});
