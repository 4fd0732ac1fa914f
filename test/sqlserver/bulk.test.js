// A bulk load has the form of a result set, so another client can be handed the bytes that the driver sent for us.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { encodeRows } from '../../dist/connectors/rows/copy-text.js';
import { openSession } from '../../dist/connectors/sqlserver/connect.js';
import { bulkLoad } from '../../dist/connectors/sqlserver/load.js';
import { formatDate } from '../../dist/job/values/temporal.js';
import { inRepo } from '../../scripts/paths.js';
import { needs } from '../support/needs.js';
import { contextOf, loginFor } from '../support/sqlserver.js';
import { decodeBulk } from './tds-bulk.js';
import { startTdsServer } from './tds-server.js';
import * as tds from './tds-tokens.js';

const run = promisify(execFile);
const jdbc = await needs("Java and Microsoft's JDBC driver", async () => {
  await run('java', ['-version']);
  return run('bash', [inRepo('.ci/install/mssql-jdbc.sh')]);
});

const COLLATIONS = {
  Latin1: tds.LATIN1,
  Korean: Buffer.from('1204d00000', 'hex'),
  UTF8: Buffer.from('0904d02400', 'hex'),
};
const messages = [];
let collation;
const server = await startTdsServer({
  onStatement(sql) {
    if (sql.startsWith('ECHO')) return messages[sql.slice(5)];
    if (sql.includes('TOP (0)')) return tds.result([{ typeInfo: Buffer.of(0xa7, 1, 0, ...collation) }]);
  },
  onBulk: (message) => messages.push(message) && tds.done(tds.DONE.count, decodeBulk(message).rows.length),
});
afterAll(server.stop);

/** Loads values into one column through the driver, and returns the message. */
async function sent(typeName, values) {
  collation = COLLATIONS[/COLLATE (\w+)/.exec(typeName)?.[1] ?? 'Latin1'];
  const session = await openSession({ queryTimeout: 0 }, loginFor(server.url), contextOf(), {});
  const load = { table: '[t]', columns: [{ name: 'v', typeName }], hints: [] };
  const batches = [values.slice(0, 1), values.slice(1)].map((some) => encodeRows(some.map((value) => [value])));
  expect(await bulkLoad(session, load, batches).finally(() => session.close())).toBe(values.length);
  return messages.at(-1);
}

const TEXT = ['', 'a\tb\nc\r\\d\0', '\\N', '\ufeff주문 é 😀'];

/** Each value, or a pair of it and Microsoft's spelling of it. */
const EDGES = {
  bit: ['1', '0'],
  tinyint: ['0', '255'],
  smallint: ['-32768', '32767'],
  int: ['-2147483648', '2147483647', '-1'],
  bigint: ['-9223372036854775808', '9007199254740993', '9223372036854775807', '-4294967297', '-1'],
  real: ['0.1', ['3.4028235e+38', '3.4028235E38']],
  float: ['0.30000000000000004', ['-1.7976931348623157e+308', '-1.7976931348623157E308'], ['0', '0.0']],
  'decimal(9,2)': ['-9999999.99', ['0.5', '0.50'], ['1.2300', '1.23'], ['-0', '0.00']],
  'numeric(19,2)': ['12345678901234567.89'],
  'decimal(28,0)': ['9'.repeat(28), '-7'],
  'decimal(38,0)': ['9'.repeat(38), `-${'9'.repeat(38)}`],
  'decimal(38,18)': [
    ['19', '19.000000000000000000'],
    ['1.1', '1.100000000000000000'],
  ],
  'decimal(38,20)': ['123456789012345678.00000000000000000001'],
  money: [['0.57', '0.5700'], '-0.0001', '922337203685477.5807', '-922337203685477.5808'],
  smallmoney: ['214748.3647', '-214748.3648'],
  date: ['0001-01-01', '1582-10-04', '1900-03-01', '2024-02-29', '9999-12-31'],
  'time(0)': ['23:59:59'],
  'time(3)': [['00:00:00.5', '00:00:00.500']],
  'time(7)': ['23:59:59.9999999'],
  'datetime2(2)': [['2024-01-31 23:59:59.5000', '2024-01-31 23:59:59.50']],
  'datetime2(7)': ['2024-01-02 03:04:05.1234567', '9999-12-31 23:59:59.9999999', '0001-01-01 00:00:00.0000001'],
  'datetimeoffset(7)': [
    '2024-01-01 00:30:00.1234567 +05:45',
    '2023-12-31 23:30:00.0000001 -14:00',
    ['2024-06-01 12:00:00.1234567+00', '2024-06-01 12:00:00.1234567 +00:00'],
  ],
  datetime: ['1753-01-01 00:00:00.003', '9999-12-31 23:59:59.997'],
  smalldatetime: [['2079-06-06 23:59:00', '2079-06-06 23:59:00.0']],
  uniqueidentifier: [['f81d4fae-7dec-11d0-a765-00a0c91e6bf6', 'F81D4FAE-7DEC-11D0-A765-00A0C91E6BF6']],
  'nvarchar(10)': TEXT,
  'nvarchar(max)': [...TEXT, 'xé'.repeat(50_000)],
  'nchar(2)': ['😀'],
  'varchar(4) COLLATE Latin1': ['€é\\\t', ''],
  'char(4) COLLATE Korean': ['주문'],
  'varchar(max) COLLATE UTF8': TEXT,
  'binary(2)': [['\\x00ff', '00FF']],
  'varbinary(max)': [
    ['\\x', ''],
    ['\\x5c4e09', '5C4E09'],
  ],
};

test.skipIf(!jdbc)("Microsoft's JDBC driver reads every type's edge values from our bytes", async () => {
  const cases = Object.entries(EDGES).map(([type, values]) => [type, [...values, null].map((value) => [value].flat())]);
  messages.length = 0;
  for (const [type, values] of cases)
    await sent(
      type,
      values.map(([value]) => value),
    );
  const java = [
    '-XX:TieredStopAtLevel=1',
    '-cp',
    inRepo('.cache/mssql-jdbc/*'),
    inRepo('test/sqlserver/ReadBack.java'),
  ];
  const { stdout } = await run('java', [...java, server.url, cases.length], { maxBuffer: 2 ** 24 });
  const read = stdout
    .trim()
    .split('\n')
    .map((line) => {
      const [type, ...values] = line.split(' ');
      return [type, values.map((hex) => (hex === '-' ? null : Buffer.from(hex, 'hex').toString()))];
    });
  expect(read).toEqual(cases.map(([type, values]) => [/^\w+/.exec(type)[0], values.map((pair) => pair.at(-1))]));
});

describe('random values decode to themselves', () => {
  const digits = (number, width) => String(number).padStart(width, '0');
  const decimal = (most, scale) =>
    fc.tuple(fc.bigInt(-most, most), fc.nat(36)).map(([whole, shift]) => {
      const value = whole / 10n ** BigInt(shift % String(most).length);
      const all = digits(value < 0n ? -value : value, scale + 1);
      return `${value < 0n ? '-' : ''}${all.slice(0, all.length - scale)}${scale ? `.${all.slice(-scale)}` : ''}`;
    });
  const date = fc.integer({ min: -719_161, max: 2_932_895 }).map(formatDate);
  const time = fc
    .tuple(fc.nat(23), fc.nat(59), fc.nat(59), fc.nat(9_999_999))
    .map(([h, m, s, f]) => `${digits(h, 2)}:${digits(m, 2)}:${digits(s, 2)}.${digits(f, 7)}`);
  const joined = (...parts) => fc.tuple(...parts).map((values) => values.join(' '));
  test.each([
    ['bigint', decimal(2n ** 63n - 1n, 0)],
    ['money', decimal(2n ** 63n - 1n, 4)],
    ['decimal(38,10)', decimal(10n ** 38n - 1n, 10)],
    ['decimal(19,3)', decimal(10n ** 19n - 1n, 3)],
    ['datetimeoffset(7)', joined(date, time, fc.constantFrom('+00:00', '-00:30', '+14:00', '-09:45'))],
    ['nvarchar(max)', fc.string({ unit: 'binary' })],
  ])('%s', async (type, arbitrary) => {
    const values = fc.sample(arbitrary, { seed: 5, numRuns: 2000 });
    expect(decodeBulk(await sent(type, values)).rows.flat()).toEqual(values);
  });

  test('every amount of money up to 100.00', async () => {
    const values = Array.from({ length: 10_000 }, (_, cents) => `${Math.floor(cents / 100)}.${digits(cents % 100, 2)}`);
    expect(decodeBulk(await sent('money', values)).rows.flat()).toEqual(values.map((value) => `${value}00`));
  });

  test('the five bytes that only Windows assigns in code page 1252', async () => {
    expect((await sent('varchar(6)', ['é\x81\x8d\x8f\x90\x9d'])).includes('e9818d8f909d', 'hex')).toBe(true);
  });
});

test.each([
  ['tinyint', '-1'],
  ['bigint', '9223372036854775808'],
  ['decimal(4,2)', '100'],
  ['decimal(4,2)', '0.001'],
  ['decimal(38,0)', `1${'0'.repeat(38)}`],
  ['money', '922337203685477.5808'],
  ['smallmoney', '214748.3648'],
  ['real', '1e39'],
  ['real', '1e-50'],
  ['time(7)', '24:00:00'],
  ['time(7)', '00:00:00.00000001'],
  ['datetime2(3)', '2024-01-01 00:00:00.0001'],
  ['datetime2(7)', '0001-01-01 00:00:00 BC'],
  ['datetimeoffset(0)', '0001-01-01 00:00:00 +01:00'],
  ['datetime', '2024-01-01 00:00:00.001'],
  ['datetime', '1752-12-31 00:00:00'],
  ['smalldatetime', '2024-01-01 00:00:01'],
  ['smalldatetime', '2079-06-07 00:00:00'],
  ['nvarchar(1)', '😀'],
  ['varchar(9) COLLATE Latin1', '주문'],
  ['varchar(9) COLLATE Latin1', '\ufffd'],
  ['varchar(3) COLLATE Korean', '주문'],
  ['binary(2)', '\\x00'],
  ['varbinary(1)', '\\x0000'],
])('%s refuses %s, and the load is never completed', async (type, value) => {
  const before = messages.length;
  await expect(sent(type, [null, value])).rejects.toMatchObject({
    type: 'BadData',
    message: expect.stringMatching(/^column "v": .* does not fit/),
  });
  expect(messages.length).toBe(before);
});
