import pg from 'pg';
import { describe, expect, test } from 'vitest';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { collect, copy } from '../support/steps.js';
import { BUILT_IN_VALUES } from './built-in-values.js';

process.env.TZ = 'Europe/Berlin';
const [from, to] = [await usePostgres(), await usePostgres()];

// These reach rowferry's sessions, but not the two that the tests compare through, which are already open.
const settle = (db, settings) =>
  db.rows(settings.map((setting) => `ALTER DATABASE ${db.name} SET ${setting}`).join(';'));
await settle(from, [
  "TimeZone = 'Asia/Kathmandu'",
  "DateStyle = 'SQL, DMY'",
  "IntervalStyle = 'sql_standard'",
  'extra_float_digits = -5',
  "bytea_output = 'escape'",
]);
await settle(to, [
  "TimeZone = 'America/St_Johns'",
  "DateStyle = 'German, MDY'",
  'array_nulls = off',
  "xmloption = 'document'",
  "client_encoding = 'LATIN1'",
]);

const definition = (db, table) =>
  db.rows(
    `SELECT attname, format_type(atttypid, atttypmod), attnotnull FROM pg_attribute WHERE attrelid = '${table}'::regclass AND attnum > 0 ORDER BY attnum`,
  );
const contents = (db, table) => db.rows(`SELECT * FROM ${table} ORDER BY id`);

/** A table with a column of each type and a column of arrays of it. Short lists of values run out into NULLs. */
function tableOf(types) {
  const columns = types.map((type, n) => `v${n} ${type}, a${n} ${type}[]`);
  const rows = Array.from({ length: 7 }, (_, id) => {
    const cells = types.map((type) => {
      const values = BUILT_IN_VALUES[type].map((value) => `${pg.escapeLiteral(value)}::${type}`);
      // A vector is an array itself, so ARRAY[] would add a dimension to it.
      const array = type.endsWith('vector') ? 'NULL' : `ARRAY[${values}, NULL::${type}]`;
      return `${values[id] ?? 'NULL'}, ${[array, "'{}'"][id] ?? 'NULL'}`;
    });
    return `(${id}, ${cells})`;
  });
  return from.table(`(id int NOT NULL, ${columns})`, `INSERT INTO $t VALUES ${rows}`);
}

test('the list of values has every built-in type', async () => {
  const listed = Object.keys(BUILT_IN_VALUES).map((type) => `${pg.escapeLiteral(type)}::regtype`);
  const missing = await from.column(`
    SELECT typname FROM pg_type WHERE typnamespace = 'pg_catalog'::regnamespace AND typtype IN ('b', 'r', 'm')
      AND typinput <> 'array_in'::regproc AND typcategory <> 'Z' AND typname <> 'gtsvector' AND oid NOT IN (${listed})`);
  expect(missing).toEqual([]);
});

describe('every built-in type arrives exactly', () => {
  const all = Object.keys(BUILT_IN_VALUES);
  const withBinaryForm = all.filter((type) => !/^(reg|aclitem)/.test(type));
  const hostile = "SET TimeZone = 'Pacific/Chatham'; SET DateStyle = 'Postgres, DMY'; SET extra_float_digits = 0";

  test.each([
    ['in binary', withBinaryForm, {}],
    ['as text', all, {}],
    ['as text after a sessionInitStatement that changes the styles', all, { sessionInitStatement: hostile }],
  ])('%s', async (_, types, options) => {
    const [source, target] = [await tableOf(types), uniqueName('d')];
    for (const mode of [{}, { mode: 'overwrite', truncate: true }]) {
      await copy(from.side(source, options), to.side(target, { ...mode, ...options }));
      expect(await definition(to, target)).toEqual(await definition(from, source));
      expect(await contents(to, target)).toEqual(await contents(from, source));
    }
  });

  test('through the common form, as another engine would hold it', async () => {
    const [source, target] = [await tableOf(all), uniqueName('d')];
    await to.rows(
      `CREATE TABLE ${target} (${(await definition(from, source)).map(([name, type]) => `${name} ${type}`)})`,
    );
    const { columns, rows } = await collect(from.side(source, { sessionInitStatement: hostile }));
    const memory = { columns: columns.map(({ native, ...column }) => column), partitions: [rows] };
    await copy({ memory }, to.side(target, { mode: 'append' }));
    expect(await contents(to, target)).toEqual(await contents(from, source));
  });
});

test('the common form has one spelling for each type', async () => {
  const query = `SELECT true, '\\x00ff'::bytea AS b, 1.5::money AS m, '2024-01-01 09:00+09'::timestamptz AS z,
    '1 day 2 hours'::interval AS i, '{{1,2},{3,NULL}}'::int[] AS a, '{t}'::bool[] AS ab, '{NaN,1.10}'::numeric[] AS an`;
  const { rows } = await collect({ url: from.url, query, sessionInitStatement: "SET TimeZone = 'Asia/Seoul'" });
  expect(rows).toEqual([
    ['1', '\\x00ff', '1.50', '2024-01-01 00:00:00+00', 'P1DT2H', '[[1,2],[3,null]]', '[true]', '["NaN",1.10]'],
  ]);
});

test('an array keeps its bounds between PostgreSQL ends, and is refused elsewhere', async () => {
  const [source, target] = [await from.table("AS SELECT 1 id, '[0:1]={7,8}'::int[] a"), uniqueName('d')];
  await copy(from.side(source, { customSchema: 'id BIGINT' }), to.side(target));
  expect(await contents(to, target)).toEqual([['1', '[0:1]={7,8}']]);
  await expect(collect(from.side(source))).rejects.toThrow(/column "a": the array .* does not start at index 1/);
});

test('enums, domains and composites are kept where the target has them, and spelled out where it has not', async () => {
  const types =
    "CREATE TYPE mood AS ENUM ('ok', 'a,b'); CREATE DOMAIN code AS varchar(3); CREATE TYPE pair AS (a int, b text)";
  await from.rows(types);
  const source = await from.table(
    `AS SELECT 1 id, 'ok'::mood m, '{"a,b"}'::mood[] ms, 'abc'::code c, (1, 'x y')::pair p`,
  );
  const typesIn = async (table) => (await definition(to, table)).map(([, type]) => type);

  const { warnings } = await copy(from.side(source), to.side('without_types'));
  expect(await typesIn('without_types')).toEqual(['integer', 'text', 'text[]', 'character varying(3)', 'text']);
  expect(warnings).toContain('write: column "m" becomes text, since the database has no type public.mood');
  expect(await contents(to, 'without_types')).toEqual(await contents(from, source));

  await to.rows(types);
  await copy(from.side(source), to.side('with_types'));
  expect(await typesIn('with_types')).toEqual(['integer', 'mood', 'mood[]', 'code', 'pair']);
  expect(await contents(to, 'with_types')).toEqual(await contents(from, source));
});

test.each([
  ['1.005::numeric', 'numeric(5,2)'],
  ['1.005::numeric', 'money'],
  ['1.5::numeric', 'int'],
  ['0.123456789012::float8', 'real'],
  ["'ab  '::text", 'varchar(2)'],
  ["repeat('é', 40)", 'name'],
  ["'ab'::text", '"char"'],
  ["'2024-01-01 00:00:00.5'::timestamp", 'timestamp(0)'],
  ["'2024-01-01 12:00'::timestamp", 'date'],
  ["'{1.005}'::numeric[]", 'numeric(5,2)[]'],
  ["'1.5 seconds'::interval", 'interval(0)'],
  ["'x'::text", 'inet'],
])('%s is not rounded or cut to fit a column of %s', async (value, type) => {
  const target = await to.table(`(narrow ${type})`);
  const job = copy({ url: from.url, query: `SELECT ${value} AS narrow` }, to.side(target, { mode: 'append' }));
  await expect(job).rejects.toMatchObject({ retryable: false, message: expect.stringContaining('"narrow"') });
  expect(await to.value(`SELECT count(*) FROM ${target}`)).toBe('0');
});

test('preferTimestampNTZ: false reads wall-clock times as instants in UTC', async () => {
  const [source, target] = [await from.table("AS SELECT 1 id, '2024-06-01 12:00'::timestamp ts"), uniqueName('d')];
  await copy(from.side(source, { preferTimestampNTZ: false }), to.side(target));
  expect(await to.rows(`SELECT pg_typeof(ts), extract(epoch FROM ts)::int FROM ${target}`)).toEqual([
    ['timestamp with time zone', '1717243200'],
  ]);
});

test('rows of several megabytes, among small ones, cross both forms whole', async () => {
  const source = await from.table('AS SELECT g id, repeat(md5(g::text), g % 3 * 60000) s FROM generate_series(1, 9) g');
  const digest = (db, table) => db.rows(`SELECT id, md5(s) FROM ${table} ORDER BY id`);
  for (const options of [{}, { customSchema: 'id BIGINT' }]) {
    await copy(from.side(source, options), to.side('large', { mode: 'overwrite' }));
    expect(await digest(to, 'large')).toEqual(await digest(from, source));
  }
});
