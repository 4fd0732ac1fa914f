// Types that H2 lacks, and the edges of the rest, against the real driver's own code.
import { createRequire } from 'node:module';
import fc from 'fast-check';
import oracledb from 'oracledb';
import { expect, test } from 'vitest';
import { RowEncoder } from '../../dist/connectors/oracle/binds.js';
import { translate } from '../../dist/connectors/oracle/errors.js';
import { RowDecoder } from '../../dist/connectors/oracle/fetch.js';
import { splitScript } from '../../dist/connectors/oracle/script.js';
import { oracleType, typeNameFor } from '../../dist/connectors/oracle/types.js';
import { decodeRows, encodeRows } from '../../dist/connectors/rows/copy-text.js';
import { compareNumbers } from '../../dist/job/values/numbers.js';
import { throughTheWire } from './h2-driver.js';

const RealConnection = createRequire(import.meta.url)('oracledb/lib/connection.js');
const SEED = { seed: 5, numRuns: 300 };

function insertion(typeNames, rows, unicode = true) {
  const columns = typeNames.map((typeName, at) => ({ name: `c${at}`, typeName }));
  const [encoder, bound] = [new RowEncoder(oracledb, columns, { emptyStrings: 'error', unicode }), []];
  encoder.encode(encodeRows(rows), bound);
  return encoder.insertions(bound)[0];
}

const bound = (typeName, value) => insertion([typeName], [[value]]).rows[0][0];

function fetched(name, value) {
  const decoder = new RowDecoder([{ name: 'c0', type: oracleType(name).type, native: { name } }]);
  return decodeRows([...decoder.decode([[value, '1']]), ...decoder.rest()][0])[0][0];
}

const succeeds = (work) =>
  Promise.resolve()
    .then(work)
    .then(
      () => true,
      () => false,
    );

test("a NUMBER of over twenty pairs of digits is refused, and any other survives the driver's encoder", async () => {
  const digits = fc.stringMatching(/^[1-9]\d{34,41}$/);
  const number = fc
    .tuple(fc.constantFrom('', '-'), digits, fc.integer({ min: -5, max: 46 }))
    .map(([sign, text, point]) => {
      if (point <= 0) return `${sign}0.${'0'.repeat(-point)}${text}`;
      return sign + (point >= text.length ? text.padEnd(point, '0') : `${text.slice(0, point)}.${text.slice(point)}`);
    });
  const seen = new Set();
  const property = fc.asyncProperty(number, async (text) => {
    const taken = await succeeds(() => bound('NUMBER', text));
    seen.add(taken);
    const [whole, fraction = ''] = text.replace('-', '').split('.');
    const pairs = (whole.padStart(whole.length + (whole.length % 2), '0') + fraction).replace(/^(00)+|0+$/g, '');
    expect(taken).toBe(pairs.length <= 40);
    if (taken) expect(compareNumbers(fetched('NUMBER', throughTheWire(text)), text)).toBe(0);
  });
  await fc.assert(property, SEED);
  expect(seen.size).toBe(2);
});

test.each([
  ['NUMBER', `1${'0'.repeat(126)}`],
  ['NUMBER', `0.${'0'.repeat(130)}1`],
  ['NUMBER', 'Infinity'],
  ['FLOAT(5)', '123'],
  ['DATE', '4713-12-31 BC'],
  ['DATE', '1582-10-14'],
  ['TIMESTAMP(6)', 'infinity'],
  ['INTERVAL YEAR(2) TO MONTH', 'P1Y2D'],
  ['INTERVAL DAY(2) TO SECOND(6)', 'P1M'],
  ['INTERVAL DAY(2) TO SECOND(2)', 'PT0.001S'],
])('%s refuses %s by column', (typeName, value) => {
  expect(() => bound(typeName, value)).toThrow(/^column "c0": .*(exactly|calendar)/);
});

test.each([
  ['FLOAT(5)', '120', '120'],
  ['DATE', '0044-03-15 BC', '-0044-03-15 00:00:00'],
  ['TIMESTAMP(6) WITH LOCAL TIME ZONE', '0044-03-15 01:02:03+00 BC', '-0044-03-15 01:02:03.0 +00:00'],
  ['INTERVAL YEAR(2) TO MONTH', 'P-1Y-14M', '-2-2'],
  ['INTERVAL DAY(2) TO SECOND(9)', 'P1DT-2H-0.000000005S', '0 21:59:59.999999995'],
  ['BOOLEAN', '0', false],
])('%s binds %s', (typeName, value, expected) => expect(bound(typeName, value)).toBe(expected));

test.each([
  ['NUMBER(9,3)', '-.05', '-0.050'],
  ['NUMBER(9,-2)', '1200', '1200'],
  ['DATE', ' 2024-01-10 00:00:00', '2024-01-10 00:00:00'],
  ['TIMESTAMP(9)', ' 2024-01-10 00:00:10.000000000', '2024-01-10 00:00:10'],
  ['TIMESTAMP(9) WITH TIME ZONE', '-0044-03-15 01:02:03.100000000', '0044-03-15 01:02:03.1+00 BC'],
  ['INTERVAL YEAR TO MONTH', new oracledb.IntervalYM({ years: -1, months: -2 }), 'P-1Y-2M'],
  ['INTERVAL DAY TO SECOND', new oracledb.IntervalDS({ days: -3, fseconds: -5 }), 'P-3DT-0.000000005S'],
  ['INTERVAL DAY TO SECOND', new oracledb.IntervalDS({ seconds: 10 }), 'PT10S'],
  ['INTERVAL DAY TO SECOND', new oracledb.IntervalDS({}), 'PT0S'],
  ['BINARY_FLOAT', Math.fround(0.1), '0.1'],
  ['BOOLEAN', true, '1'],
])('%s fetches %j', (typeName, value, expected) => expect(fetched(typeName, value)).toBe(expected));

test('the driver accepts the binds of any text and bytes, and LOBs are bound last', async () => {
  const text = fc.option(fc.string({ unit: 'binary', minLength: 1, maxLength: 400, size: 'max' }));
  const hex = fc.option(
    fc.uint8Array({ minLength: 1, maxLength: 300 }).map((bytes) => `\\x${Buffer.from(bytes).toString('hex')}`),
  );
  const property = fc.asyncProperty(
    fc.array(fc.tuple(text, text, hex), { minLength: 1, maxLength: 3 }),
    async (rows) => {
      const made = insertion(['CLOB', 'NVARCHAR2(2000)', 'RAW(2000)'], rows);
      const binds = await new RealConnection()._processExecuteManyBinds(made.rows, made.bindDefs);
      expect(made.columns).toEqual(['"c1"', '"c2"', '"c0"']);
      expect(binds.map(({ type }) => type.columnTypeName)).toEqual(['NVARCHAR2', 'RAW', 'VARCHAR2']);
      expect(made.rows.map(([national, raw, lob]) => [lob, national, raw && `\\x${raw.toString('hex')}`])).toEqual(
        rows,
      );
    },
  );
  await fc.assert(property, { ...SEED, numRuns: 50 });
});

test('any fetched text keeps its characters', () => {
  const text = fc.string({
    unit: fc.constantFrom(...'a\\\t\n\r\0N\x7f\x80é\u07ff\u0800주\uffff😀'),
    minLength: 1,
    maxLength: 200,
  });
  fc.assert(
    fc.property(text, (value) => fetched('VARCHAR2(4000 CHAR)', value) === value),
    SEED,
  );
});

test('a value that fills a VARCHAR2 is not bound as a longer one', () => {
  expect(insertion(['VARCHAR2(4000 BYTE)'], [['é'.repeat(2000)]]).bindDefs[0].maxSize).toBe(4000);
});

test('without Unicode as the character set, text is national', () => {
  expect(insertion(['VARCHAR2(9 BYTE)'], [['é']], false).bindDefs[0].type).toBe(oracledb.DB_TYPE_NVARCHAR);
  expect([{ length: 9 }, {}].map((size) => typeNameFor({ kind: 'text', ...size }, false))).toEqual([
    'NVARCHAR2(18)',
    'NCLOB',
  ]);
});

test.each([
  ["ALTER SESSION SET a = ';'; -- b;\nCALL p(q'[it's;]');", ["ALTER SESSION SET a = ';'", "-- b;\nCALL p(q'[it's;]')"]],
  ["/* ; */ BEGIN execute immediate 'x'; END;", ["/* ; */ BEGIN execute immediate 'x'; END;"]],
  [
    'DECLARE n INT := 4\n / 2; BEGIN NULL; END;\n /\nCALL p()',
    ['DECLARE n INT := 4\n / 2; BEGIN NULL; END;', 'CALL p()'],
  ],
  [' ; -- nothing', []],
])('the script %j is split', (script, statements) => expect(splitScript(script)).toEqual(statements));

test.each([
  [
    'ORA-06550: line 2, column 13:\nPL/SQL: ORA-00942: table or view does not exist',
    'NotFound',
    'PL/SQL: ORA-00942: table or view does not exist',
  ],
  [
    `ORA-01400: cannot insert NULL into ("ETL"."rf_${'0'.repeat(24)}"."ID")\nORA-06512: at line 6`,
    'BadData',
    'ORA-01400: cannot insert NULL into ("ID")',
  ],
  ['ORA-20999: preactions: ORA-00060: deadlock', 'Contention', 'preactions: ORA-00060: deadlock'],
  [
    'NJS-500: closed\nORA-03113: end-of-file',
    'ConnectionLost',
    'lost the connection: NJS-500: closed ORA-03113: end-of-file',
  ],
])('the error %j is typed', (text, type, message) =>
  expect(translate(new Error(text))).toMatchObject({ type, message }),
);
