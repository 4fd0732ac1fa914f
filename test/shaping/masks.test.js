import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { validateJob } from '../../dist/client/index.js';
import { Stepper } from '../../dist/testing/index.js';
import { collect } from '../support/steps.js';
import { seeded } from './seeded.js';

const folder = mkdtempSync(join(tmpdir(), 'rowferry-masks-'));
afterAll(() => rmSync(folder, { recursive: true }));
const file = (name, text) => {
  writeFileSync(join(folder, name), text);
  return { path: join(folder, name), format: 'csv', header: true };
};

const hashed = async (type, values, maskKey = 'first key') => {
  const read = file('values.csv', `v\n${values.map((value) => `"${value}"`).join('\n')}\n`);
  return (await collect({ ...read, schema: `v ${type}`, mask: { v: 'hash' }, maskKey })).rows.flat();
};
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => String(from + at));

test('integers are permuted within every type that holds them, and only 0 stays', async () => {
  const all = range(-32768, 32767);
  const masks = await hashed('SMALLINT', all);
  expect(masks.toSorted((a, b) => a - b)).toEqual(all);
  expect(masks.filter((mask, at) => mask === all[at])).toEqual(['0']);
  const tiny = masks.slice(32768 - 128, 32768 + 128);
  expect(tiny.toSorted((a, b) => a - b)).toEqual(range(-128, 127));
  for (const type of ['TINYINT', 'BIGINT', 'DECIMAL(3,0)', 'DECIMAL(9,2)', 'VARCHAR(4)', 'STRING'])
    expect(await hashed(type, range(-128, 127)), type).toEqual(tiny);
  expect(await hashed('INT', range(-128, 127), 'second key')).not.toEqual(tiny);
  for (const [low, high] of [31n, 63n].map((bits) => [-(2n ** bits), 2n ** bits - 1n])) {
    const ends = (await hashed('DECIMAL(30,0)', [low, low + 1n, high - 1n, high])).map(BigInt);
    expect(new Set(ends.filter((mask) => mask >= low && mask <= high)).size).toBe(4);
  }
});

test('different texts get different masks, which are no longer', async () => {
  const { pick } = seeded(7);
  const letters = [...'0019-aAbzZ .@é×ßЖ김한漢😀'];
  const text = () => Array.from({ length: pick([1, 2, 2, 3, 3, 4, 8, 15, 16, 40]) }, () => pick(letters)).join('');
  const values = [...new Set([...Array.from({ length: 6000 }, text), ...range(0, 999).flatMap((n) => [n, `0${n}`])])];
  const masks = await hashed('STRING', values);
  expect(new Set(masks).size).toBe(values.length);
  expect(values.filter((value, at) => Buffer.byteLength(masks[at]) > Buffer.byteLength(value))).toEqual([]);
  expect(values.filter((value, at) => [...masks[at]].length > [...value].length)).toEqual([]);
  expect(values.filter((value, at) => masks[at] === value && /[\p{L}1-9]/u.test(value))).toEqual([]);
});

test('look-alike types get one mask, which no release may change', async () => {
  const uuid = '123e4567-e89b-12d3-a456-426614174000';
  const [mask] = await hashed('UUID', [uuid]);
  expect(await hashed('CHAR(36)', [uuid, uuid.toUpperCase()])).toEqual([mask, mask.toUpperCase()]);
  const bytes = { schema: 'v BINARY', rows: [[`\\x${uuid.replaceAll('-', '')}`], ['\\x00ff'], [null]] };
  const { rows } = await collect({ ...bytes, mask: { v: 'hash' }, maskKey: 'first key' });
  expect(rows.flat()).toEqual([`\\x${mask.replaceAll('-', '')}`, expect.stringMatching(/^\\x\w{4}$/), null]);
  expect(await hashed('CHAR(8)', ['Ann Lee ', 'ANN LEE'])).toEqual(await hashed('STRING', ['Ann Lee', 'ANN LEE']));
  const others = await hashed('STRING', ['ann.archer@example.com', 'Ann Lee', 'ANN LEE', '42', '9007199254740993']);
  expect([mask, ...others, ...(await hashed('DECIMAL(6,3)', ['12.050', '-0.5']))]).toMatchInlineSnapshot(`
    [
      "eacf0ef6-3915-4ae4-a516-1ba027c4296b",
      "5it6phgq54e1nroh",
      "Ugc Exu",
      "UGC EXU",
      "58",
      "3777612736708592",
      "96.16",
      "-0.4",
    ]
  `);
});

const people = {
  schema: 'id INT NOT NULL, email STRING, password VARCHAR(4) NOT NULL, born DATE',
  rows: [
    [1, 'ann@example.com', 'abcd', '1990-01-01'],
    [2, null, 'efgh', null],
  ],
};

test('NULL stays NULL, a filter sees the original, and a column is masked under all its names', async () => {
  const mask = { 'E*': { constant: 'x\ty' }, password: null, day: { constant: '2000-01-01' } };
  const read = { ...people, columns: 'id, email, email as again, password, born as day', mask };
  expect((await collect(read)).rows).toEqual([
    ['1', 'x\ty', 'x\ty', null, '2000-01-01'],
    ['2', null, null, null, null],
  ]);
  expect((await collect({ ...read, filter: "password = 'efgh'", limit: 1 })).rows).toEqual([
    ['2', null, null, null, null],
  ]);
});

test.each([
  [{ mask: { emial: null } }, /mask names column "emial".*Did you mean "email"/],
  [{ mask: { 'other.email': null } }, /mask names column "other.email"/],
  [{ mask: { email: 'hash' } }, /needs a key; set maskKey/],
  [{ mask: { email: 'hash' }, maskKey: '' }, /maskKey is empty/],
  [{ mask: { email: 'hash' }, maskKey: { secret: 'ABSENT' } }, /ROWFERRY_SECRET_ABSENT/],
  [{ mask: { email: 'redacted' } }, /must be null, "hash" or/],
  [{ columns: 'id as k', filter: 'k = 1' }, /write "id" for "k"/],
  [{ mask: ['email'] }, /must map columns/],
  [{ mask: { born: 'hash' }, maskKey: 'a long key' }, /"born" is a DATE.*Use null or a constant/],
  [{ mask: { password: { constant: 'too long' } } }, /constant of "password".*VARCHAR\(4\)/],
])('%j is refused', async (options, message) => {
  await expect(collect({ ...people, ...options })).rejects.toThrow(message);
});

test('the key is a secret of the worker, and may not change during a job', async () => {
  let key = 'first key';
  const read = { ...people, mask: { email: 'hash' }, maskKey: { secret: 'KEY' } };
  expect(validateJob({ read, write: { path: folder } })).toEqual([]);
  const steps = new Stepper(read, { memory: { columns: [], rows: [] } }, { secrets: () => key });
  expect(JSON.stringify(await steps.plan())).not.toContain(key);
  await steps.stage();
  key = 'second key';
  await expect(steps.copy(0)).rejects.toThrow(/maskKey has changed/);

  const config = { namedConnectionsOnly: true, secrets: () => key, connections: { people: { maskKey: read.maskKey } } };
  await expect(collect(read, config)).rejects.toThrow(/maskKey in that connection/);
  const named = { connectionName: 'people', schema: 'secret INT', rows: [[5]], mask: { secret: 'hash' } };
  expect((await collect(named, config)).rows).toEqual([await hashed('INT', [5], key)]);
});

test('no message about a file quotes a masked value', async () => {
  const read = { ...file('bad.csv', 'ssn,age\n1,30\nSECRET,31\n2,SECRET\n'), schema: 'ssn INT, age INT' };
  await expect(collect(read)).rejects.toThrow(/SECRET/);
  const masked = { ...read, mask: { ssn: 'hash' }, maskKey: 'first key' };
  const failures = [
    await collect(masked).catch((error) => error),
    await collect({ ...masked, schema: undefined, customSchema: 'ssn INT' }).catch((error) => error),
  ];
  expect(failures[0].message).toMatch(/bad.csv: line 3: column "ssn": the cause is withheld/);
  expect(failures[1].message).toMatch(/column "ssn": the cause is withheld/);
  const dropped = await collect({ ...masked, mode: 'dropMalformed' });
  expect(dropped).toMatchObject({
    rejected: 2,
    warnings: expect.arrayContaining([expect.stringMatching(/line 4 is/)]),
  });
  expect(JSON.stringify([failures.map(String), dropped])).not.toContain('SECRET');

  const permissive = { ...masked, mode: 'permissive', schema: `${read.schema}, _corrupt_record STRING` };
  await expect(collect(permissive)).rejects.toThrow(/"_corrupt_record" is made from the masked "ssn"/);
  expect(JSON.stringify(await collect({ ...permissive, columns: 'ssn, age' }))).not.toContain('SECRET');

  mkdirSync(join(folder, 'set/ssn=1'), { recursive: true });
  const set = { ...file('set/ssn=1/a.csv', 'age\n30\n'), path: join(folder, 'set'), mask: { ssn: null } };
  await expect(collect(set)).rejects.toThrow(/"ssn" is in the names of folders/);
});
