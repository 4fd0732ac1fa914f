import fc from 'fast-check';
import { expect, test } from 'vitest';
import { unloadedRows } from '../../dist/connectors/redshift/decode.js';
import { insertRows } from '../../dist/connectors/redshift/load.js';
import { catalogType } from '../../dist/connectors/redshift/types.js';
import { decodeRows, encodeRows } from '../../dist/connectors/rows/copy-text.js';
import { statementsOf, unquote } from './guard/rules.js';

const column = (name, modifier) => ({ name: 'c', ...catalogType(name, modifier) });
const awkward = fc.string({ unit: fc.constantFrom(...'\\\t\n\r\'"N,a 주😀'), maxLength: 6 });
const table = fc.array(fc.tuple(fc.option(awkward), fc.option(awkward)), { minLength: 1 });

async function inserts(columns, rows, batchsize) {
  const sent = [];
  await insertRows(
    { send: async (pieces) => sent.push(pieces.join('')) },
    { into: 't', columns, notNull: [] },
    [encodeRows(rows)],
    batchsize,
  );
  return sent;
}

async function unloaded(chunks, columns) {
  const rows = [];
  for await (const batch of unloadedRows(chunks, columns, '@null')) rows.push(...decodeRows(batch));
  return rows;
}

test('literals read back as the text that went in', () =>
  fc.assert(
    fc.asyncProperty(table, async (rows) => {
      const [sql] = await inserts([column('varchar'), column('varchar')], rows);
      const values = statementsOf(sql)[0].tokens.flatMap((token) =>
        token[0] === "'" ? unquote(token) : (token.match(/NULL/g) ?? []).map(() => null),
      );
      expect(values).toEqual(rows.flat());
    }),
    { seed: 5 },
  ));

test("UNLOAD's rows are whole wherever a batch ends", () =>
  fc.assert(
    fc.asyncProperty(table, fc.nat(), async (tail, cut) => {
      const rows = [['x'.repeat(300_000), null], ...tail];
      const spell = (value) => value?.replace(/[\\\t\n\r]/g, '\\$&') ?? '@null';
      const bytes = Buffer.from(rows.map((row) => `${row.map(spell).join('\t')}\n`).join(''));
      const at = 299_990 + (cut % (bytes.length - 299_990));
      expect(
        await unloaded([bytes.subarray(0, at), bytes.subarray(at)], [column('varchar'), column('varchar')]),
      ).toEqual(rows);
    }),
    { seed: 5, numRuns: 60 },
  ));

test('a file that is cut short, or has other columns, fails', async () => {
  await expect(unloaded([Buffer.from('1\n2')], [column('int4')])).rejects.toThrow(/cut short/);
  await expect(unloaded([Buffer.from('1\t2\n')], [column('int4')])).rejects.toThrow(/2 fields, not 1/);
});

test('statements keep to batchsize and to 16 MB', async () => {
  expect(await inserts([column('int4')], [['1'], ['2'], ['3']], 2)).toEqual([
    "INSERT INTO t VALUES ('1'),('2')",
    "INSERT INTO t VALUES ('3')",
  ]);
  const megabytes = (size) => [`\\x${'0'.repeat(size * 1e6)}`];
  const sent = await inserts([column('varbyte')], [megabytes(3), megabytes(14), megabytes(1)]);
  expect(sent.map((sql) => Math.floor(sql.length / 1e6))).toEqual([3, 14, 1]);
  expect(sent[1]).toMatch(/^INSERT INTO t VALUES \(FROM_HEX/);
  await expect(inserts([column('varbyte')], [megabytes(17)])).rejects.toThrow(/at most 16 MB/);
});

test.each([
  ['varchar', 3 + 4, '주', 'ab  '],
  ['varchar', 3 + 4, '\t\n\\', 'éé'],
  ['bpchar', 3 + 4, 'abc', 'é'],
  ['numeric', (19 << 16) + 2 + 4, '-92233720368547758.08', '92233720368547758.1'],
  ['timestamptz', -1, '0044-03-15 00:00:00+00 BC', '-infinity'],
])('%s(%i) takes %j but not %j', async (name, modifier, good, bad) => {
  expect(await inserts([column(name, modifier)], [[good]])).toHaveLength(1);
  await expect(inserts([column(name, modifier)], [[bad]])).rejects.toMatchObject({
    type: 'BadData',
    message: expect.stringContaining('column "c"'),
  });
});
