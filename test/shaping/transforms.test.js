import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { Stepper } from '../../dist/testing/index.js';
import { defineTransform } from '../../dist/worker/index.js';
import { inRepo } from '../../scripts/paths.js';
import { collect } from '../support/steps.js';

const through = (transform, read) => collect({ ...read, transform: 'mine' }, { transforms: { mine: transform } });
const ids = { schema: 'id INT', rows: Array.from({ length: 2500 }, (_, id) => [id]) };

test('values go in and out exactly', async () => {
  const values = {
    i: ['INT', '-5', -5],
    big: ['BIGINT', '9007199254740993', 9007199254740993n],
    d: ['DECIMAL(30,10)', '12345678901234567890.0123456789'],
    f: ['DOUBLE', '-0', -0],
    b: ['BOOLEAN', '1', true],
    at: ['TIMESTAMP(9)', '2024-01-31 23:59:59.123456789+00'],
    raw: ['BINARY', '\\x00ff', Buffer.from([0, 255])],
    'odd `name`': ['STRING', 'a\tb\\N\n😀'],
    list: ['ARRAY<BIGINT>', '[9007199254740993]'],
  };
  const each = (part) => Object.fromEntries(Object.entries(values).map(([name, value]) => [name, part(value)]));
  const schema = Object.entries(values).map(([name, [type]]) => `\`${name.replaceAll('`', '``')}\` ${type}`);
  const read = { schema: schema.join(), rows: [each(([, text]) => text), {}] };
  const seen = [];
  const same = defineTransform({ columns: each(([type]) => type), run: (rows) => seen.push(...rows) && rows });
  expect((await through(same, read)).rows).toEqual((await collect(read)).rows);
  expect(seen).toEqual([each(([, text, value = text]) => value), each(() => null)]);
});

test('it follows filter, columns and mask, and limit counts what it gives', async () => {
  const sizes = [];
  const transform = defineTransform({
    input: { k: 'BIGINT NOT NULL', hidden: 'STRING' },
    columns: { n: 'BIGINT', hidden: 'STRING' },
    async run(rows) {
      sizes.push(rows.length);
      return rows.filter(({ k }) => k % 2n).flatMap(({ k, hidden }) => [k, -k].map((n) => ({ n, hidden })));
    },
  });
  const rows = ids.rows.map(([id]) => [id, 'private']);
  const read = {
    schema: 'id INT, s STRING',
    rows,
    columns: ['id as k', 's as hidden'],
    mask: { s: { constant: '-' } },
  };
  expect((await through(transform, read)).rows).toHaveLength(2500);
  expect(sizes).toEqual([1000, 1000, 500]);
  expect((await through(transform, { ...read, filter: "id > 5 and s = 'private'", limit: 3 })).rows).toEqual([
    ['7', '-'],
    ['-7', '-'],
    ['9', '-'],
  ]);
});

test.each([
  ['DECIMAL(5,2)', [{ v: 0.1 + 0.2 }], /column "v": DECIMAL\(5,2\) takes a string, but a row has a number/],
  ['DECIMAL(5,2)', [{ v: '0.123' }], /column "v": "0.123"/],
  ['BIGINT', [{ v: 2 ** 60 }], /column "v": BIGINT takes a bigint/],
  ['TIMESTAMP', [{ v: new Date() }], /column "v".*a Date/],
  ['VARCHAR(2)', [{ v: 'abc' }], /column "v".*VARCHAR\(2\)/],
  ['INT NOT NULL', [{ v: null }], /column "v": it is NOT NULL/],
  ['INT', [{ w: 1 }], /column "v": a row has no value/],
  ['INT', [null], /each row must be an object/],
  ['INT', undefined, /run must return an array/],
])('%s is not %j', async (type, rows, message) => {
  const failure = await through({ columns: { v: type }, run: () => rows }, ids).catch((error) => error);
  expect(failure).toMatchObject({ type: 'BadData', message: expect.stringMatching(message) });
  expect(failure.message).toContain('transform "mine"');
});

test('mistakes name their cure', async () => {
  const mine = { columns: { id: 'INT' }, run: () => Promise.reject(new Error('no such rate')) };
  await expect(through(mine, ids)).rejects.toMatchObject({
    retryable: false,
    message: /transform "mine": no such rate/,
  });
  await expect(collect({ ...ids, transform: 'mien' }, { transforms: { mine } })).rejects.toThrow(/Did you mean "mine"/);
  await expect(collect({ ...ids, transform: 'toString' })).rejects.toThrow(/Register it under transforms/);
  await expect(through({ ...mine, input: { di: 'INT' } }, ids)).rejects.toThrow(/takes column "di".*Did you mean "id"/);
  expect(() => defineTransform({ ...mine, columns: { id: 'NUMBERS' } })).toThrow(/unknown type NUMBERS/);
  expect(() => defineTransform({ columns: mine.columns })).toThrow(/a function run/);
});

test('a cancelled copy does not wait for a transform that hangs', async () => {
  const cancel = new AbortController();
  const mine = {
    columns: { id: 'INT' },
    run: () => new Promise(() => setTimeout(() => cancel.abort(new Error('stop')))),
  };
  const steps = new Stepper(
    { ...ids, transform: 'mine' },
    { memory: { columns: [], rows: [] } },
    { transforms: { mine } },
  );
  await steps.plan();
  await steps.stage();
  await expect(steps.copy(0, 1, cancel.signal)).rejects.toThrow(/stop/);
});

test('the types of rows follow the declared columns', () => {
  const flags = [
    '--noEmit',
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    '--types',
    'node',
  ];
  const { stdout, status } = spawnSync(inRepo('node_modules/.bin/tsc'), [
    ...flags,
    '--ignoreConfig',
    inRepo('test/shaping/typed.ts'),
  ]);
  expect([String(stdout), status]).toEqual(['', 0]);
});
