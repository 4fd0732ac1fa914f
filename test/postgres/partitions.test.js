import fc from 'fast-check';
import { expect, test } from 'vitest';
import { planJob } from '../../dist/worker/index.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { collect, copy } from '../support/steps.js';

const db = await usePostgres();

const plan = (table, options) => planJob({ read: db.side(table, options), write: db.side('unused') });
const keyed = (type, values) =>
  db.table(
    `(k ${type})`,
    `INSERT INTO $t SELECT unnest(ARRAY[${values.map((v) => (v === null ? 'NULL' : `'${v}'`))}]::${type}[])`,
  );
const keysOf = async (table, options) => (await collect(db.side(table, options))).rows.map(([key]) => key).sort();
const sizesOf = async (table, { partitions }) =>
  (await db.rows(`SELECT ${partitions.map((where) => `count(*) FILTER (WHERE ${where})`)} FROM ${table}`))[0].map(
    Number,
  );

const moment = fc.date({ min: new Date('1890-01-01Z'), max: new Date('2100-01-01Z'), noInvalidDate: true });
const whole = fc.oneof(fc.bigInt(-20n, 20n), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n));
const KEYS = {
  int8: [whole, whole, []],
  int2: [fc.integer({ min: -32768, max: 32767 }), whole, []],
  oid: [fc.nat(), whole, []],
  numeric: [fc.double({ min: -30, max: 30, noNaN: true }), whole, ['NaN', 'Infinity']],
  float4: [fc.float({ noNaN: true }), whole, ['NaN', '-Infinity']],
  date: [moment.map((d) => d.toISOString().slice(0, 10)), undefined, ['infinity', '0044-03-15 BC']],
  timestamptz: [moment.map((d) => d.toISOString()), undefined, ['infinity', '-infinity']],
};

test.each(Object.keys(KEYS))('any bounds and count put each row of a %s key in exactly one partition', async (type) => {
  const [value, bound = value, specials] = KEYS[type];
  const bounds = fc.tuple(bound, bound).map((pair) => pair.sort((a, b) => (a < b ? -1 : 1)));
  const given = fc
    .tuple(bounds, fc.subarray(['lowerBound', 'upperBound']))
    .map(([[lower, upper], keys]) =>
      Object.fromEntries(keys.map((key) => [key, String(key === 'lowerBound' ? lower : upper)])),
    );
  const property = fc.asyncProperty(
    fc.array(value),
    given,
    fc.integer({ min: 2, max: 40 }),
    fc.boolean(),
    async (values, options, numPartitions, subquery) => {
      const table = await keyed(type, [...values, ...specials, null]);
      const { partitions } = await plan(subquery ? `(SELECT * FROM ${table}) q` : table, {
        partitionColumn: 'k',
        numPartitions,
        ...options,
      });
      expect(partitions.length).toBeLessThanOrEqual(numPartitions);
      const matches = partitions
        .map((where) => `((${where === 'all rows' ? 'true' : where}) IS TRUE)::int`)
        .join(' + ');
      expect(await db.column(`SELECT DISTINCT ${matches} FROM ${table}`)).toEqual(['1']);
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 15 });
});

test("Spark's four options give Spark's conditions", async () => {
  const table = await db.table('("THE ID" int)');
  const { partitions } = await plan(table, {
    partitionColumn: '"the id"',
    lowerBound: 0,
    upperBound: 100,
    numPartitions: 3,
  });
  expect(partitions).toEqual([
    '"THE ID" < 33 OR "THE ID" IS NULL',
    '"THE ID" >= 33 AND "THE ID" < 66',
    '"THE ID" >= 66',
  ]);
});

test.each([
  ['NULL keys', 'int', [1, 50, 100, null, null], { numPartitions: 3 }],
  ['only NULL keys', 'int', [null, null], { numPartitions: 3 }],
  ['bounds narrower than the count', 'bigint', [1, 2, 3], { lowerBound: 1, upperBound: 3, numPartitions: 16 }],
  ['rows outside the bounds', 'int', [-7, 10, 15, 20, 900], { lowerBound: 10, upperBound: 20, numPartitions: 2 }],
  [
    'an infinite maximum',
    'timestamp',
    ['0001-01-01 00:00:00', '9999-12-31 23:59:59.999999', 'infinity'],
    { numPartitions: 3 },
  ],
  ['an infinite maximum and one bound', 'date', ['2024-01-01', '2024-06-01', 'infinity'], { lowerBound: '2024-01-01' }],
])('every row arrives once with %s', async (_, type, values, options) => {
  const expected = values.map((value) => (value === null ? null : String(value))).sort();
  expect(await keysOf(await keyed(type, values), { partitionColumn: 'k', ...options })).toEqual(expected);
});

test('an empty source makes an empty table with its types', async () => {
  const [source, target] = [await db.table('(id int, d date)'), uniqueName('d')];
  await copy(db.side(source, { partitionColumn: 'id', numPartitions: 4 }), db.side(target));
  expect(await db.rows(`SELECT count(*), pg_typeof(min(d)) FROM ${target}`)).toEqual([['0', 'date']]);
});

test.each([
  ['a skewed key', 'CASE WHEN g % 10 = 0 THEN g * 1000 ELSE g END'],
  ['a uuid key', 'md5(g::text)::uuid'],
  ['a text key', "'it''s ' || g"],
])('numPartitions alone finds %s and cuts it evenly', async (_, key) => {
  const table = await db.table(`AS SELECT 1 other, ${key} k FROM generate_series(1, 4000) g`, 'CREATE INDEX ON $t (k)');
  expect(await sizesOf(table, await plan(table, { numPartitions: 4 }))).toEqual([999, 1000, 1000, 1001]);
});

test('a partitioned table is cut by its key', async () => {
  const table = await db.table(
    '(id int PRIMARY KEY) PARTITION BY HASH (id)',
    ...[0, 1].map((n) => `CREATE TABLE $t_${n} PARTITION OF $t FOR VALUES WITH (MODULUS 2, REMAINDER ${n})`),
    'INSERT INTO $t SELECT generate_series(1, 100); ANALYZE $t',
  );
  const planned = await plan(table, { numPartitions: 2 });
  expect([await sizesOf(table, planned), planned.estimatedRows]).toEqual([[49, 51], 100]);
});

test('a query is not cut unless the job says how', async () => {
  const { partitions, warnings } = await plan('(SELECT generate_series(1, 9) id) q', { numPartitions: 4 });
  expect([partitions, warnings]).toEqual([['all rows'], [expect.stringContaining('found no key to cut by')]]);
});

test('each predicate is a partition, and the write side can lower the concurrency', async () => {
  const table = await keyed('int', [1, 2, 3, 4]);
  const predicates = ['k = 1 OR k = 2 -- small', 'k = 4'];
  expect(await keysOf(table, { predicates, filter: { column: 'k', op: '>', value: 1 } })).toEqual(['2', '4']);
  const job = { read: db.side(table, { predicates }), write: db.side('unused', { numPartitions: 1 }) };
  expect(await planJob(job)).toMatchObject({ partitions: predicates, concurrency: 1 });
});

test('hashexpression keeps negative values and NULL', async () => {
  const table = await keyed('int', [-2147483648, -1, 0, 1, 9, null]);
  const { rows, partitions } = await collect(db.side(table, { hashexpression: 'k' }));
  expect([rows.length, partitions]).toEqual([6, 7]);
});

test.each([
  [{ partitionColumn: 'kk' }, /partitionColumn names column "kk".*Did you mean "k"/],
  [{ partitionColumn: 's' }, /must be a number, date or timestamp/],
  [{ partitionColumn: 'k', lowerBound: 5, upperBound: 1, numPartitions: 3 }, /lowerBound 5 is above upperBound 1/],
  [{ predicates: ['nope > 1'] }, /column "nope" does not exist/],
])('the plan refuses %j', async (options, message) => {
  await expect(plan(await db.table('(k int, s text)'), options)).rejects.toThrow(message);
});
