import { expect, test } from 'vitest';
import { typeName } from '../../dist/job/types/logical.js';
import { useFolder } from '../support/files.js';
import { collect, copy } from '../support/steps.js';

const folder = useFolder();
const read = (content, options, extension = '.json') => collect({ path: folder.file(extension, content), ...options });

test('types are inferred from all records, nested ones too, and big numbers stay exact', async () => {
  const { columns, rows } = await read(
    '{"n":1,"big":123456789012345678901234567890,"o":{"a":[1]},"mix":1}\n\n{"n":1.5,"o":{"b":true},"mix":[2]}\n',
  );
  expect(columns.map(({ type }) => typeName(type))).toEqual([
    'DOUBLE',
    'DECIMAL(30,0)',
    'STRUCT<a: ARRAY<BIGINT>, b: BOOLEAN>',
    'JSON',
  ]);
  expect(rows).toEqual([
    ['1', '123456789012345678901234567890', '{"a":[1],"b":null}', '1'],
    ['1.5', null, '{"a":null,"b":true}', '[2]'],
  ]);
});

test('an array over many lines is read an element at a time, also in UTF-16', async () => {
  const records = Array.from({ length: 9000 }, (_, id) => ({ id, s: `é}\n${id}` }));
  for (const content of [
    JSON.stringify(records, null, 2),
    Buffer.from(`\ufeff${JSON.stringify(records)}`, 'utf16le'),
  ]) {
    expect((await read(content)).rows).toEqual(records.map(({ id, s }) => [String(id), s]));
  }
});

test.each([
  ['allowComments', '{"a": /* one */ 1} // end', '1'],
  ['allowUnquotedFieldNames', '{a: 1}', '1'],
  ['allowSingleQuotes', "{'a': 'x\"y'}", 'x"y'],
  ['allowNumericLeadingZeros', '{"a": 007}', '7'],
  ['allowBackslashEscapingAnyCharacter', '{"a": "\\q"}', 'q'],
])('%s allows %s, and its absence is named', async (option, content, expected) => {
  expect((await read(content, { [option]: true })).rows).toEqual([[expected]]);
  await expect(read(content, { [option]: false })).rejects.toThrow(new RegExp(`line 1: column \\d+ .*${option}`));
});

test('primitivesAsString and date formats', async () => {
  const { columns, rows } = await read('{"n":1.10,"d":"02/29/2024"}', {
    primitiveAsString: true,
    dateFormat: 'MM/dd/yyyy',
  });
  expect([columns.map(({ type }) => type.kind), rows]).toEqual([['text', 'date'], [['1.10', '2024-02-29']]]);
});

test('read modes', async () => {
  const [content, schema] = ['{"id":1}\n{"id":\n{"id":"x","s":"kept"}\n', 'id INT, s STRING'];
  await expect(read(content, { schema })).rejects.toThrow(/\.json: line 2: .*set multiLine/);
  expect(await read(content, { schema, mode: 'dropMalformed' })).toMatchObject({ rows: [['1', null]], rejected: 2 });
  const { rows } = await read(content, { schema: `${schema}, _corrupt_record STRING`, mode: 'permissive' });
  expect(rows).toEqual([
    ['1', null, null],
    [null, null, '{"id":'],
    [null, 'kept', '{"id":"x","s":"kept"}'],
  ]);
});

test.each([
  [`{"a":${'['.repeat(100_000)}`, /deeper than the limit of 100/],
  ['{"a":1,"a":2}', /the field "a" twice/],
  ['[{"a":1},\n{"a":2}', /ends within an array/],
])('is refused: %.20s', async (content, message) => {
  await expect(read(content)).rejects.toThrow(message);
});

test('text is a line or a file to a row, and takes only what it can give back', async () => {
  expect((await read('a\r\n\nb', {}, '.txt')).rows).toEqual([['a'], [''], ['b']]);
  expect((await read('a\r\n\nb', { wholetext: true }, '.txt')).rows).toEqual([['a\r\n\nb']]);
  const write = (rows, path = folder.path()) =>
    copy({ schema: 's STRING', rows }, { format: 'text', path }).then(() => folder.text(path));
  expect(await write([['a\tb'], ['']])).toBe('a\tb\n\n');
  await expect(write([['a\nb']])).rejects.toThrow(/column "s".*line break/);
});
