import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { parseSchema } from '../../dist/job/types/ddl.js';
import { typeName } from '../../dist/job/types/logical.js';
import { useFolder } from '../support/files.js';
import { usePostgres } from '../support/postgres.js';
import { collect, copy } from '../support/steps.js';

const [folder, db] = [useFolder(), await usePostgres()];
const read = (content, options) => collect({ path: folder.file('.csv', content), ...options });
const rowsOf = async (content, options) => (await read(content, options)).rows;
const written = async (schema, rows, options) => {
  const path = folder.path();
  await copy({ schema, rows }, { format: 'csv', path, ...options });
  return folder.text(path);
};

describe('files as people save them', () => {
  const CLEAN = 'id,name,price\n1,주문,1.5\n2,"a,b",20.25\n';
  const options = { header: true, schema: 'id INT, name STRING, price DECIMAL(6,2)' };
  const expected = [
    ['1', '주문', '1.50'],
    ['2', 'a,b', '20.25'],
  ];

  test.each([
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['UTF-16LE', iconv.encode(CLEAN, 'utf-16le', { addBOM: true })],
    ['UTF-16BE without a mark', iconv.encode(CLEAN, 'utf-16be')],
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['CR, and no last line end', CLEAN.trim().replaceAll('\n', '\r')],
    ['empty lines', `\n${CLEAN.replace('\n', '\n\n  \n')}\n`],
    ['a header in another case and order, with spaces', 'Price , NAME,Id\n1.5,주문,1\n20.25,"a,b",2\n'],
    ["Excel's sep line", 'sep=;\nid;name;price\n1;주문;1.5\n2;a,b;20.25\n'],
  ])('%s gives the same rows', async (_, content) => {
    expect(await rowsOf(content, options)).toEqual(expected);
  });

  test.each([
    ['CP949', iconv.encode(CLEAN, 'cp949'), /line 2: it is not UTF-8. Set encoding/, { encoding: 'cp949' }],
    [
      'semicolons and decimal commas',
      'id;name;price\n1;주문;1,5\n2;a,b;20,25\n',
      /separated by ";". Set sep/,
      { delimiter: ';', decimalSeparator: ',' },
    ],
    ['a title', `Orders\n\n${CLEAN}`, /looks like a title.*skipRows/, { skipRows: 1 }],
    ['a title from a spreadsheet', `Orders,,\n${CLEAN}`, /looks like a title.*skipRows/, { skipRows: 1 }],
    ['rows of separators', `${CLEAN},,\n`, /line 4: .*Set emptyRows/, { emptyRows: 'skip' }],
  ])('%s names the option that gives them', async (_, content, message, cure) => {
    await expect(read(content, options)).rejects.toThrow(message);
    expect(await rowsOf(content, { ...options, ...cure })).toEqual(expected);
  });

  test('Windows-1252, doubled quotes and line breaks in quotes', async () => {
    expect(await rowsOf(iconv.encode('"5 € ""é""\r\nmore",x\r\n', 'cp1252'), { encoding: 'windows-1252' })).toEqual([
      ['5 € "é"\r\nmore', 'x'],
    ]);
  });

  test('a backslash that may be text or an escape needs the option', async () => {
    const content = '"C:\\\\dir",1\n';
    await expect(read(content)).rejects.toThrow(/line 1: .*Set escape/);
    expect([await rowsOf(content, { escape: '"' }), await rowsOf(content, { escape: '\\' })]).toEqual([
      [['C:\\\\dir', '1']],
      [['C:\\dir', '1']],
    ]);
  });
});

test.each([
  ['a||b\n', { sep: '||' }, [['a', 'b']]],
  ["#note\n'a,b',c\n", { quote: "'", comment: '#' }, [['a,b', 'c']]],
  [' a , b \n', { ignoreLeadingWhiteSpace: true, ignoreTrailingWhiteSpace: true }, [['a', 'b']]],
  ['NA,"NA",,""\n', { nullValue: 'NA', emptyValue: 'E' }, [[null, 'NA', null, 'E']]],
  [
    'a,b~c,d~',
    { lineSep: '~' },
    [
      ['a', 'b'],
      ['c', 'd'],
    ],
  ],
  [
    '?,+oo,-Inf\n',
    { schema: 'a DOUBLE, b DOUBLE, c DOUBLE', nanValue: '?', positiveInf: '+oo' },
    [['NaN', 'Infinity', '-Infinity']],
  ],
  [
    '29.02.2024,1 Mar 24 1:05 PM +09:00\n',
    { schema: 'd DATE, t TIMESTAMP', dateFormat: 'dd.MM.yyyy', timestampFormat: 'd MMM yy h:mm a XXX' },
    [['2024-02-29', '2024-03-01 04:05:00+00']],
  ],
])('reads %j with %j', async (content, options, expected) => {
  expect(await rowsOf(content, options)).toEqual(expected);
});

test.each([
  [{}, '"a\\"b",,"",true,NaN,2024-01-02T03:04:05.000006Z\n'],
  [
    { header: true, sep: ';', escape: '"', nullValue: 'NA', lineSep: '\r\n' },
    'q;n;e;b;f;t\r\n"a""b";NA;"";true;NaN;2024-01-02T03:04:05.000006Z\r\n',
  ],
  [
    { quoteAll: true, nanValue: '?', timestampFormat: "EEE d MMMM yyyy 'at' HH:mm" },
    '"a\\"b",,"","true","?","Tue 2 January 2024 at 03:04"\n',
  ],
  [{ escapeQuotes: false, emptyValue: '-' }, 'a"b,,-,true,NaN,2024-01-02T03:04:05.000006Z\n'],
])('writes with %j', async (options, expected) => {
  const row = ['a"b', null, '', true, 'NaN', '2024-01-02 03:04:05.000006'];
  expect(await written('q STRING, n INT, e STRING, b BOOLEAN, f DOUBLE, t TIMESTAMP', [row], options)).toBe(expected);
});

test('formulas are defused on request only, and what cannot be written fails', async () => {
  const rows = [['=1+1', -1]];
  expect([
    await written('s STRING, n INT', rows),
    await written('s STRING, n INT', rows, { escapeFormulas: true }),
  ]).toEqual(['=1+1,-1\n', "'=1+1,-1\n"]);
  await expect(written('s STRING', [[null]])).rejects.toThrow(/column "s".*set nullValue/);
  await expect(written('s STRING', [['주']], { encoding: 'windows-1252' })).rejects.toThrow(/has no character "주"/);
});

test('any text reads back as it was written, whatever the syntax', async () => {
  const value = fc.option(
    fc.string({ unit: fc.constantFrom('a', ',', ';', '"', "'", '\\', '\n', '\r', '\t', ' ', 'é', 'NA', '\ufeff') }),
  );
  const syntax = fc.record({
    sep: fc.constantFrom(',', ';', '\t', ';;'),
    quote: fc.constantFrom('"', "'"),
    escape: fc.constantFrom('\\', '"'),
    nullValue: fc.constantFrom('', 'NA'),
    quoteAll: fc.boolean(),
  });
  const columns = parseSchema('a STRING, b STRING', 'schema');
  const property = fc.asyncProperty(
    fc.array(fc.tuple(value, value), { minLength: 1 }),
    syntax,
    async (rows, { quoteAll, ...options }) => {
      const file = { format: 'csv', path: folder.path(), ...options };
      await copy({ memory: { columns, partitions: [rows] } }, { ...file, quoteAll });
      expect((await collect({ ...file, schema: 'a STRING, b STRING' })).rows).toEqual(rows);
    },
  );
  await fc.assert(property, { seed: 6, numRuns: 60 });
});

test('inferSchema finds exact types, and leaves leading zeros as text', async () => {
  const content =
    'a,b,c,d,e,f,g,h,i\n1,3000000000,1.5,0.1234567890123456789,007,true,2024-01-01,2024-01-01 00:00:00,2024-01-01T00:00:00+09:00\n';
  const { columns } = await read(content, { header: true, inferSchema: true });
  expect(columns.map(({ type }) => typeName(type))).toEqual([
    'INT',
    'BIGINT',
    'DOUBLE',
    'DECIMAL(20,19)',
    'STRING',
    'BOOLEAN',
    'DATE',
    'TIMESTAMP_NTZ',
    'TIMESTAMP',
  ]);
});

describe('a file of over a million rows, whose last differs', () => {
  const path = folder.file(
    '.csv',
    `id,n\n${Array.from({ length: 1_000_100 }, (_, id) => `${id},${id % 7}\n`).join('')}1000100,seven\n`,
  );

  test('is inferred from all of them, and read in parallel pieces', async () => {
    const { partitions } = await copy({ path, header: true, inferSchema: true }, db.side('large'));
    expect([partitions, await db.rows('SELECT count(*), sum(id), pg_typeof(min(n)) FROM large')]).toEqual([
      2,
      [['1000101', String((1_000_100 * 1_000_101) / 2), 'text']],
    ]);
  });

  test('fails with the file, line and column against a schema', async () => {
    const job = copy({ path, header: true, schema: 'id INT, n INT' }, { format: 'csv', path: folder.path() });
    await expect(job).rejects.toThrow(`${path}: line 1000102: column "n": "seven" is not a number`);
  });
});

describe('malformed records', () => {
  const content = 'id,s\n1, 007 \n2,x,y\nthree,z\n';
  const options = { header: true, schema: 'id INT, s STRING' };

  test('fail the job by default', async () => {
    await expect(read(content, options)).rejects.toMatchObject({
      type: 'BadData',
      message: expect.stringMatching(/\.csv: line 3: it has 3 fields/),
    });
  });

  test('are counted when they are dropped, and reported up to a limit', async () => {
    const { rows, rejected, warnings } = await read(content, {
      ...options,
      mode: 'DROPMALFORMED',
      maxMalformedLogPerPartition: 1,
    });
    expect([rows, rejected, warnings]).toEqual([
      [['1', ' 007 ']],
      2,
      [expect.stringContaining('2 malformed'), expect.stringContaining('line 3')],
    ]);
  });

  test('are kept beside what parses with permissive', async () => {
    const rows = await rowsOf(content, {
      ...options,
      mode: 'permissive',
      schema: 'id INT, bad STRING, s STRING',
      columnNameOfCorruptRecord: 'bad',
    });
    expect(rows).toEqual([
      ['1', null, ' 007 '],
      ['2', '2,x,y', 'x'],
      [null, 'three,z', 'z'],
    ]);
  });

  test.each([
    ['a,b,c\n', { maxColumns: 2 }, /more than maxColumns/],
    ['abcdef,b\n', { maxCharPerColumn: 5, mode: 'permissive' }, /longer than maxCharsPerColumn/],
    ['a,b\n"c\nd",e\n', { multiLine: false }, /line 2: .*set multiLine/],
    ['a,b\n', { multiline: true, wholetext: true }, /wholetext is not supported: it is not a csv option/],
  ])('%j with %j is refused', async (text, limits, message) => {
    await expect(read(text, limits)).rejects.toThrow(message);
  });
});

test('a bad last row, and headers that PostgreSQL would cut to one name, leave the table alone', async () => {
  const table = await db.table('(id int CHECK (id < 20000))');
  const path = folder.file('.csv', Array.from({ length: 20_000 }, (_, n) => `${n + 1}\n`).join(''));
  await expect(copy({ path, schema: 'id INT' }, db.side(table, { mode: 'append' }))).rejects.toMatchObject({
    type: 'BadData',
  });
  const long = folder.file('.csv', `${'h'.repeat(69)}a,${'h'.repeat(69)}b\n1,2\n`);
  await expect(copy({ path: long, header: true }, db.side(table, { mode: 'overwrite' }))).rejects.toThrow(/63 bytes/);
  expect(await db.ids(table)).toEqual([]);
});

test('the shortcut for plain records gives what the tokenizer gives', async () => {
  const fields = [
    ['1', '-0', '007', '', ' 2', 'x', '"3"'],
    ['a', '', 'abcd', '주문', 'a\tb', 'a\\b', '"a,b"', 'a"b'],
    ['true', 'false', 'TRUE', '', 'no'],
    ['2024-02-29T01:02:03.5Z', '2024-01-31 01:02:03', '2024-13-01 00:00:00', ''],
    ['', 'x'.repeat(255), 'x'.repeat(256), `${'x'.repeat(3000)}\\y`, 'é'.repeat(5000), 'a,b'],
  ];
  const line = fc.tuple(fc.tuple(...fields.map((values) => fc.constantFrom(...values))), fc.constantFrom('\n', '\r\n'));
  const schema = 'a INT, b VARCHAR(3), c BOOLEAN, d TIMESTAMP, e STRING';
  const property = fc.asyncProperty(fc.array(line, { minLength: 200, maxLength: 200 }), async (lines) => {
    const path = folder.file('.csv', lines.map(([values, end]) => values.join() + end).join(''));
    const read = { path, schema, mode: 'dropMalformed', sep: ',', escape: '"' };
    const [quick, careful] = [await collect(read), await collect({ ...read, comment: '#' })];
    expect(quick.rows.length).toBeGreaterThan(20);
    expect(quick).toEqual(careful);
  });
  await fc.assert(property, { seed: 1, numRuns: 5 });
});
