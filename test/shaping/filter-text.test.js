import Database from 'libsql';
import { expect, test } from 'vitest';
import { parseFilter } from '../../dist/job/filter.js';
import { previewJob } from '../../dist/worker/index.js';
import { seeded } from './seeded.js';

const kept = async (source, filter, job) =>
  (await previewJob({ read: { ...source, filter }, ...job }, 1000)).rows.map(({ id }) => id);

test('a filter keeps the rows that SQLite keeps for the same text', async () => {
  const { pick } = seeded(Number(process.env.SEED ?? 1));
  const [numbers, texts] = [
    [-2, 0, 1, 7, 10],
    ['', 'a', 'ab', "o'k", 'a%', 'a_b', 'B'],
  ];
  const rows = [...numbers, null].flatMap((n) => [...texts, null].map((s) => [n, s, pick([true, false, null])]));
  const source = { schema: 'id INT, n INT, `the s` STRING, b BOOLEAN', rows: rows.map((row, id) => [id, ...row]) };
  const sqlite = new Database(':memory:');
  sqlite.exec('PRAGMA case_sensitive_like = ON; CREATE TABLE t (id, n, "the s", b)');
  for (const [id, n, s, b] of source.rows)
    sqlite.prepare('INSERT INTO t VALUES (?, ?, ?, ?)').run([id, n, s, b === null ? null : Number(b)]);

  const not = () => pick(['', 'NOT ', 'not ']);
  const name = () => pick(['"the s"', '`the s`', '[the s]']);
  const typed = () =>
    pick([
      [pick(['n', 'N', '"n"']), () => pick([...numbers, '0.5', '1e1', '-.5'])],
      [name(), () => `'${pick(texts).replaceAll("'", "''")}'`],
    ]);
  const op = () => pick(['=', '==', '<>', '!=', '<', '<=', '>', '>=']);
  const tests = [
    (column, value) => `${column}${op()}${value()}`,
    (column, value) => `${value()} ${op()} ${column}`,
    (column, value) => `${column} ${not()}IN (${value()},${value()})`,
    (column, value) => `${column} ${not()}between ${value()} and ${value()}`,
    (column) => `${column} IS ${not()}NULL`,
    () => `${name()} ${not()}LIKE ${pick(["'a%'", "'%'", "'ab'", "'a!%%' ESCAPE '!'", "'a\\_%' ESCAPE '\\'"])}`,
    () => pick(['b', 'b = TRUE', `b IS ${not()}${pick(['TRUE', 'FALSE'])}`]),
  ];
  const filter = (depth) =>
    pick([
      () => pick(tests)(...typed()),
      ...(depth > 0
        ? [
            () => `${not()}(${filter(depth - 1)})`,
            () => `${not()}${filter(depth - 1)} AND ${filter(depth - 1)}`,
            () => `${filter(depth - 1)}\nor ${filter(depth - 1)}`,
          ]
        : []),
    ])();
  for (let round = 0; round < 400; round++) {
    const text = filter(4);
    const expected = sqlite.prepare(`SELECT id FROM t WHERE ${text}`).raw(true).all().flat();
    expect(await kept(source, text), text).toEqual(expected);
  }
});

const source = {
  schema: 'id INT, big DECIMAL(30,2), day DATE, at TIMESTAMP, note STRING, raw BINARY',
  rows: [
    [1, '9007199254740992', '2024-01-30', '2024-01-30 23:00Z', '10', '\\x00'],
    [2, '9007199254740993', '2024-01-31', '2024-01-31 03:00Z', "x'; --", '\\xff'],
  ],
};

test.each([
  'big = 9007199254740993',
  'big > 9007199254740992.01',
  "day = DATE '2024-01-31'",
  "day > '{{scheduledDate - 1d}}'",
  'day = {{scheduledDate}} and at > {{scheduledTime}}',
  "at >= TIMESTAMP '2024-01-31 04:00:00+01'",
  "note = 'x''; --'",
  "raw = X'FF'",
  { and: ['id > 0', { not: 'id = 1' }] },
])('%s', async (filter) => {
  expect(await kept(source, filter, { scheduledTime: '2024-01-31T02:00:00Z' })).toEqual([2]);
});

test.each([
  ['', /position 1, the end: expected a column or a value/],
  ['id >', /position 5, the end/],
  ['id = 1; DROP TABLE t', /position 7, before "; DROP TABLE t": expected AND, OR or the end/],
  ["note = 'open", /position 8.*never closed/],
  ['note = "open"', /position 8.*single quotes/],
  ['id = NULL', /IS NULL/],
  ['id IN (SELECT 1)', /position 8/],
  ['(id = 1', /expected \)/],
  ["lower(note) = 'a'", /position 1.*no functions/],
  ['day < current_date', /scheduledDate/],
  ["note LIKE '%a'", /position 11.*only a prefix/],
  ['id + 1 > 2', /position 4.*use query/],
  ['1 = 1', /expected a column/],
  ['note > 5', /"note" is a STRING, not a number.*inferSchema/],
  ['note', /not a boolean/],
  ['nite = 1', /Did you mean "note"/],
  ['('.repeat(100_000), /nests deeper than 64/],
  ['not '.repeat(100_000), /nests deeper than 64/],
])('mistake %#', async (filter, message) => {
  await expect(kept(source, filter)).rejects.toMatchObject({
    type: 'InvalidJob',
    message: expect.stringMatching(message),
  });
});

test('long lists and long strings parse', () => {
  expect(parseFilter(`id IN (${Array.from({ length: 100_000 }, (_, n) => n)})`).values).toHaveLength(100_000);
  expect(parseFilter(`s = '${'x'.repeat(1e6)}'`).values[0]).toHaveLength(1e6);
});
