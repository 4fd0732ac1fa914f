// Between PostgreSQL and Parquet, rows travel packed. A `limit` makes them travel as text, which must agree.
import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { PostgresSession } from '../../dist/connectors/postgres/session.js';
import { useFolder } from '../support/files.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { collect, copy } from '../support/steps.js';

const [folder, db] = [useFolder(), await usePostgres()];
const { url } = db;
const AS_TEXT = { limit: 1e9 };

async function tableOf(select) {
  const dbtable = uniqueName('t');
  await db.rows(`CREATE TABLE ${dbtable} AS ${select}`);
  return { url, dbtable };
}

/** Runs a job, and returns whether each of its COPY statements was binary. */
async function binaryCopies(read, write) {
  const spies = ['copyIn', 'copyOut'].map((name) => vi.spyOn(PostgresSession.prototype, name));
  onTestFinished(() => vi.restoreAllMocks());
  await copy(read, write);
  const found = spies.flatMap((spy) => spy.mock.calls.map(([sql]) => sql.endsWith('binary)')));
  vi.restoreAllMocks();
  return found;
}

async function expectRoundTrips(table) {
  const rowsOf = ({ dbtable }) => db.column(`SELECT t::text FROM ${dbtable} t ORDER BY id`);
  const [packed, text] = [{ path: folder.path() }, { path: folder.path() }];
  expect([await binaryCopies(table, packed), await binaryCopies({ ...table, ...AS_TEXT }, text)]).toEqual([
    [true],
    [false],
  ]);
  expect(await collect(packed)).toEqual(await collect(text));
  const back = { url, dbtable: uniqueName('back') };
  expect(await binaryCopies(text, back)).toEqual([true]);
  expect(await rowsOf(back)).toEqual(await rowsOf(table));
}

const decimal = fc
  .tuple(fc.constantFrom(1, 4, 9, 12, 15, 18, 19, 38), fc.nat(38))
  .map(([precision, scale]) => [precision, scale % (precision + 1)])
  .map(([precision, scale]) => [
    `numeric(${precision},${scale})`,
    fc
      .tuple(fc.constantFrom('', '-'), fc.stringMatching(new RegExp(`^[0-9]{1,${precision}}$`), { size: 'max' }))
      .map(([sign, digits]) => `${sign}${digits}e-${scale}`),
  ]);
const float = (numbers) => numbers.map((value) => (Object.is(value, -0) ? '-0' : String(value)));
const instant = fc
  .tuple(fc.date({ min: new Date('0001-01-02'), max: new Date('9999-12-30'), noInvalidDate: true }), fc.nat(999))
  .map(([date, micros]) => date.toISOString().replace('Z', `${String(micros).padStart(3, '0')}Z`));
const text = fc.string({ unit: 'binary', maxLength: 60, size: 'max' }).map((value) => value.replaceAll('\0', ''));
const TYPES = Object.entries({
  boolean: fc.boolean(),
  smallint: fc.integer({ min: -32768, max: 32767 }),
  integer: fc.integer(),
  bigint: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  real: float(fc.float()),
  float8: float(fc.double()),
  date: fc.oneof(instant, fc.constant('0044-03-15 BC')),
  timestamp: fc.oneof(instant, fc.constantFrom('0044-03-15 12:00:00.000001 BC', '290000-01-01')),
  timestamptz: instant,
  text,
  bytea: fc.uint8Array({ maxLength: 200, size: 'max' }).map((bytes) => `\\x${Buffer.from(bytes).toString('hex')}`),
  uuid: fc.uuid(),
});

test('random values of every packed type agree with the text path, both ways', async () => {
  const tables = fc.array(decimal, { minLength: 8, maxLength: 8 }).chain((decimals) => {
    const columns = [...TYPES, ...decimals];
    const rows = fc.array(fc.tuple(...columns.map(([, values]) => fc.option(values))), {
      minLength: 1,
      maxLength: 60,
      size: 'max',
    });
    return fc.tuple(fc.constant(columns.map(([type]) => type)), rows);
  });
  const property = fc.asyncProperty(tables, async ([types, rows]) => {
    const literal = (value, at) =>
      `${value === null ? 'NULL' : `'${String(value).replaceAll("'", "''")}'`}::${types[at]}`;
    const values = rows.map((row, id) => `(${id}, ${row.map(literal)})`);
    await expectRoundTrips(await tableOf(`SELECT * FROM (VALUES ${values}) v (id, ${types.map((_, at) => `c${at}`)})`));
  });
  await fc.assert(property, { seed: 11, numRuns: 6, endOnFailure: true });
});

test('many row groups, long values and rows that end in NULL arrive whole', async () => {
  const body =
    "CASE WHEN id % 9000 = 0 THEN repeat('é', 400000) WHEN id % 3 > 0 THEN repeat(md5(id::text), id % 17) END";
  await expectRoundTrips(await tableOf(`SELECT id, ${body} body, NULL::int nothing FROM generate_series(1, 30000) id`));
});

test('a table without rows keeps its columns', async () => {
  const [path, back] = [folder.path(), { url, dbtable: uniqueName('back') }];
  await copy(await tableOf("SELECT 1 id, '1.5'::numeric(5,2) price LIMIT 0"), { path });
  await copy({ path }, back);
  expect(await collect(back)).toMatchObject({ columns: [{ name: 'id' }, { type: { scale: 2 } }], rows: [] });
});

test('types whose binary form is not their value travel as text', async () => {
  const path = folder.path();
  const table = await tableOf("SELECT '10.0.0.1'::inet address, 12.5::money cash");
  expect([await binaryCopies(table, { path }), (await collect({ path })).rows]).toEqual([
    [false],
    [['10.0.0.1', '12.50']],
  ]);
});

test.each([
  "'NaN'::numeric(5,2)",
  "'infinity'::date",
  "'-infinity'::date",
  "'infinity'::timestamp",
  "'-infinity'::timestamptz",
  "'294276-01-01'::timestamp",
])('Parquet refuses %s by its column', async (value) => {
  const writing = copy(await tableOf(`SELECT 1 id, ${value} odd`), { path: folder.path() });
  await expect(writing).rejects.toThrow(/column "odd": Parquet cannot hold/);
});

test('a file whose types differ from the first is converted, in the same partition', async () => {
  const [path, back] = [folder.path(), { url, dbtable: uniqueName('back') }];
  for (const [name, schema, row] of [
    ['a', 'id BIGINT, note STRING', [1, 'one']],
    ['b', 'id INT, note STRING', [2, 'two']],
    ['c', 'id BIGINT', [3]],
  ])
    await copy({ schema, rows: [row] }, { path: `${path}/${name}.parquet`, singleFile: true });
  expect(await binaryCopies({ path, numPartitions: 1 }, back)).toEqual([true, false, true]);
  expect(await db.column(`SELECT t::text FROM ${back.dbtable} t`)).toEqual(['(1,one)', '(2,two)', '(3,)']);
});

test('a NUL is refused by its column', async () => {
  const path = folder.path();
  await copy({ schema: 'id INT, note STRING', rows: [[1, 'a\0b']] }, { path });
  await expect(copy({ path }, { url, dbtable: uniqueName('back') })).rejects.toThrow(/column "?note/);
});

test('a file that is damaged in a late row group fails, and loads nothing', async () => {
  const [path, dbtable] = [folder.path('damaged.parquet'), uniqueName('back')];
  await copy(await tableOf('SELECT id FROM generate_series(1::bigint, 400000) id'), { path, singleFile: true });
  const bytes = readFileSync(path);
  writeFileSync(path, bytes.fill(0xff, Math.floor(bytes.length * 0.8), Math.floor(bytes.length * 0.9)));
  await expect(copy({ path }, { url, dbtable })).rejects.toMatchObject({ type: 'BadData' });
  expect(await db.column(`SELECT to_regclass('${dbtable}')`)).toEqual([null]);
});
