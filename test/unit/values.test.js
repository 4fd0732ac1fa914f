import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeRows, encodeRows } from '../../dist/connectors/rows/copy-text.js';
import { mapFields } from '../../dist/connectors/rows/map-fields.js';
import { parseSchema, parseType } from '../../dist/job/types/ddl.js';
import { typeName } from '../../dist/job/types/logical.js';
import { conversion } from '../../dist/job/values/convert.js';
import { formatTimestamp, parseMoment } from '../../dist/job/values/temporal.js';

const convert = (from, to, value, declared) => conversion(parseType(from), parseType(to), declared)?.(value) ?? value;

test.each([
  ['BIGINT', 'TINYINT', '-128', '-128'],
  ['DECIMAL(10,3)', 'INT', '12.000', '12'],
  ['DECIMAL(*)', 'DECIMAL(4,2)', '-0.5', '-0.50'],
  ['DECIMAL(*)', 'DECIMAL(2,-2)', '1200', '1200'],
  ['DECIMAL(*)', 'DECIMAL(2,5)', '0.00012', '0.00012'],
  ['DOUBLE', 'DECIMAL(*)', '1.5e-7', '0.00000015'],
  ['DOUBLE', 'FLOAT', '0.1', '0.1'],
  ['BIGINT', 'DOUBLE', '9007199254740992', '9007199254740992'],
  ['BOOLEAN', 'STRING', '1', 'true'],
  ['INT', 'BOOLEAN', '0', '0'],
  ['STRING', 'BINARY', 'é', '\\xc3a9'],
  ['BINARY', 'STRING', '\\xc3a9', 'é'],
  ['STRING', 'TIMESTAMP', '2024-03-31T02:30:00.5+02:00', '2024-03-31 00:30:00.5+00'],
  ['TIMESTAMP_NTZ', 'DATE', '0044-03-15 00:00:00 BC', '0044-03-15 BC'],
  ['TIMESTAMP', 'TIMESTAMP_NTZ', 'infinity', 'infinity'],
  ['DATE', 'JSON', '2024-01-01', '"2024-01-01"'],
  ['JSON', 'ARRAY<BIGINT>', '[9007199254740993, "2", null]', '[9007199254740993,2,null]'],
  ['STRUCT<a: INT, b: DATE>', 'STRUCT<b: STRING, a: BIGINT>', '{"a":1,"b":"2024-01-01"}', '{"b":"2024-01-01","a":1}'],
])('%s to %s keeps %s', (from, to, value, expected) => {
  expect(convert(from, to, value)).toBe(expected);
});

test.each([
  ['BIGINT', 'TINYINT', '128'],
  ['INT', 'INT UNSIGNED', '-1'],
  ['DECIMAL(10,3)', 'INT', '12.001'],
  ['DECIMAL(*)', 'DECIMAL(4,2)', '100'],
  ['DECIMAL(*)', 'DECIMAL(4,2)', '0.005'],
  ['DECIMAL(*)', 'DECIMAL(2,-2)', '1250'],
  ['DOUBLE', 'FLOAT', '0.123456789012'],
  ['DOUBLE', 'INT', 'NaN'],
  ['BIGINT', 'DOUBLE', '9007199254740993'],
  ['INT', 'BOOLEAN', '2'],
  ['STRING', 'VARCHAR(2)', 'ab '],
  ['BINARY', 'STRING', '\\xff'],
  ['STRING', 'DATE', '2023-02-29'],
  ['STRING', 'TIMESTAMP_NTZ', '2024-01-01 00:00:00+02'],
  ['TIMESTAMP_NTZ', 'DATE', '2024-01-01 00:00:01'],
  ['TIMESTAMP_NTZ', 'TIMESTAMP_NTZ(3)', '2024-01-01 00:00:00.0001'],
  ['TIME', 'TIME(0)', '00:00:00.5'],
  ['STRING', 'JSON', '{a: 1}'],
  ['ARRAY<DECIMAL(*)>', 'ARRAY<DOUBLE>', '[0.12345678901234567890123]'],
  ['JSON', 'STRUCT<a: INT>', '{"a":1,"b":2}'],
])('%s to %s refuses %s', (from, to, value) => {
  expect(() => convert(from, to, value)).toThrow(expect.objectContaining({ type: 'BadData' }));
});

test('only a type that the job declares may round to a float', () => {
  expect(convert('BIGINT', 'DOUBLE', '9007199254740993', true)).toBe('9007199254740992');
  expect(() => convert('DOUBLE', 'FLOAT', '1e300', true)).toThrow(/does not fit FLOAT/);
});

test('types with no values in common are refused without a value', () => {
  expect(() => conversion(parseType('DATE'), parseType('INT'))).toThrow('DATE values cannot become INT');
});

test('timestamps agree with Date where it reaches, and read back in any year', () => {
  const agrees = fc.property(
    fc.date({ min: new Date('0001-01-01Z'), max: new Date('9999-12-31Z'), noInvalidDate: true }),
    (date) => {
      expect(parseMoment(date.toISOString()).nanos).toBe(BigInt(date.getTime()) * 1_000_000n);
    },
  );
  const readsBack = fc.property(fc.bigInt(-(2n ** 68n), 2n ** 75n), (nanos) => {
    expect(parseMoment(formatTimestamp(nanos, true)).nanos).toBe(nanos);
  });
  fc.assert(agrees, { seed: 2 });
  fc.assert(readsBack, { seed: 3 });
});

test('a schema prints as it reads', () => {
  const types = [
    'INT UNSIGNED',
    'DECIMAL(*)',
    'CHAR(3)',
    'TIMESTAMP(9)',
    'MAP<STRING, ARRAY<STRUCT<`a b`: DECIMAL(5,2)>>>',
  ];
  const columns = parseSchema(types.map((type, index) => `\`c,${index}\` ${type.toLowerCase()}`).join(), 'schema');
  expect(columns.map(({ type }) => typeName(type))).toEqual(types);
  expect(columns[0].name).toBe('c,0');
});

test('rewriting one column leaves every other byte alone', async () => {
  const field = fc.option(fc.string({ unit: fc.constantFrom('a', '\t', '\n', '\\', 'N', 'é', '😀') }));
  const property = fc.asyncProperty(fc.array(fc.tuple(field, field, field), { minLength: 1 }), async (rows) => {
    const rule = { column: 'b', convert: (text) => (text.length % 2 ? text : `<${text.repeat(3)}>`) };
    const expected = rows.map(([a, b, c]) => [a, b === null ? null : rule.convert(b), c]);
    const found = [];
    for await (const batch of mapFields([encodeRows(rows)], [undefined, rule])) found.push(...decodeRows(batch));
    expect(found).toEqual(expected);
  });
  await fc.assert(property, { seed: 4 });
});
