// Decodes a bulk-load message strictly, into each column's type name and each value as SQL Server would print it.
import assert from 'node:assert/strict';
import iconv from 'iconv-lite';
import { Reader } from './tds-tokens.js';

const unsigned = (bytes) => BigInt(`0x${Buffer.from(bytes).reverse().toString('hex')}`);
const signed = (bytes) => BigInt.asIntN(bytes.length * 8, unsigned(bytes));
const padded = (number, width) => String(number).padStart(width, '0');

function pointed(value, scale) {
  const digits = padded(value < 0n ? -value : value, scale + 1);
  return (value < 0n ? '-' : '') + (scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits);
}

const TICKS_PER_DAY = 864_000_000_000n;

/** Ticks since 0001-01-01. */
function stamp(ticks) {
  const second = new Date(Number(ticks / 10_000_000n) * 1000 + Date.parse('0001-01-01T00:00:00Z'));
  return `${second.toISOString().slice(0, 19).replace('T', ' ')}.${padded(ticks % 10_000_000n, 7)}`;
}

function temporal(reader, base, extra) {
  const scale = reader.number(1);
  const size = [3, 3, 3, 4, 4, 5, 5, 5][scale];
  const print = (bytes) => {
    const time = unsigned(bytes.subarray(0, size)) * 10n ** BigInt(7 - scale);
    assert.ok(time < TICKS_PER_DAY);
    if (extra === 0) return stamp(time).slice(11);
    const ticks = unsigned(bytes.subarray(size, size + 3)) * TICKS_PER_DAY + time;
    if (extra === 3) return stamp(ticks);
    const offset = bytes.readInt16LE(size + 3);
    const zone = `${offset < 0 ? '-' : '+'}${padded(Math.trunc(Math.abs(offset) / 60), 2)}:${padded(Math.abs(offset) % 60, 2)}`;
    return `${stamp(ticks + BigInt(offset) * 600_000_000n)} ${zone}`;
  };
  return { type: `${base}(${scale})`, size: size + extra, print };
}

function oldDatetime(bytes) {
  const half = bytes.length / 2;
  const [days, time] = [(half === 4 ? signed : unsigned)(bytes.subarray(0, half)), unsigned(bytes.subarray(half))];
  const ticks = half === 4 ? BigInt(Math.round(Number(time) / 0.3)) * 10_000n : time * 600_000_000n;
  return stamp((days + 693_595n) * TICKS_PER_DAY + ticks);
}

const bySize = (names, print) => (reader) => {
  const size = reader.number(1);
  return { type: names[size], size, print };
};

const decimal = (base) => (reader) => {
  const [size, precision, scale] = reader.take(3);
  const print = (bytes) => {
    assert.ok(bytes[0] <= 1 && unsigned(bytes.subarray(1)) < 10n ** BigInt(precision));
    return pointed(unsigned(bytes.subarray(1)) * (bytes[0] ? 1n : -1n), scale);
  };
  return { type: `${base}(${precision},${scale})`, size, print };
};

const varying = (base) => (reader) => {
  const most = reader.number(2);
  const wide = base.startsWith('n');
  if (base.endsWith('char')) reader.take(5);
  const text = (bytes) => (wide ? bytes.toString('utf16le') : iconv.decode(bytes, 'cp1252'));
  const print = base.endsWith('char') ? text : (bytes) => `\\x${bytes.toString('hex')}`;
  return { type: `${base}(${most === 0xffff ? 'max' : most / (wide ? 2 : 1)})`, most, print };
};

const hex = (bytes, start, end, reversed) =>
  Buffer.from(bytes.subarray(start, end))[reversed ? 'reverse' : 'subarray']().toString('hex');

const TYPES = new Map([
  [
    0x24,
    bySize({ 16: 'uniqueidentifier' }, (b) =>
      [hex(b, 0, 4, true), hex(b, 4, 6, true), hex(b, 6, 8, true), hex(b, 8, 10), hex(b, 10)].join('-'),
    ),
  ],
  [
    0x26,
    bySize({ 1: 'tinyint', 2: 'smallint', 4: 'int', 8: 'bigint' }, (b) => String(b.length > 1 ? signed(b) : b[0])),
  ],
  [0x28, () => ({ type: 'date', size: 3, print: (b) => stamp(unsigned(b) * TICKS_PER_DAY).slice(0, 10) })],
  [0x29, (reader) => temporal(reader, 'time', 0)],
  [0x2a, (reader) => temporal(reader, 'datetime2', 3)],
  [0x2b, (reader) => temporal(reader, 'datetimeoffset', 5)],
  [0x68, bySize({ 1: 'bit' }, (b) => String(b[0]))],
  [0x6a, decimal('decimal')],
  [0x6c, decimal('numeric')],
  [0x6d, bySize({ 4: 'real', 8: 'float' }, (b) => String(b.length === 4 ? b.readFloatLE() : b.readDoubleLE()))],
  [
    0x6e,
    bySize({ 4: 'smallmoney', 8: 'money' }, (b) =>
      pointed(signed(Buffer.concat([b.subarray(4), b.subarray(0, 4)])), 4),
    ),
  ],
  [0x6f, bySize({ 4: 'smalldatetime', 8: 'datetime' }, oldDatetime)],
  [0xa5, varying('varbinary')],
  [0xa7, varying('varchar')],
  [0xad, varying('binary')],
  [0xaf, varying('char')],
  [0xe7, varying('nvarchar')],
  [0xef, varying('nchar')],
]);

function readValue(reader, { size, most, print, nullable }) {
  const length = most === undefined && reader.number(1);
  assert.ok(!length || length === size, 'a value has the wrong length');
  const bytes = most === undefined ? (length ? reader.take(length) : null) : reader.varying(most);
  assert.ok(bytes || nullable, 'a NULL in a column that is announced as NOT NULL');
  return bytes && print(bytes);
}

export function decodeBulk(message) {
  const reader = new Reader(message);
  assert.equal(reader.number(1), 0x81);
  const columns = Array.from({ length: reader.number(2) }, () => {
    reader.take(4);
    const nullable = (reader.number(2) & 1) === 1;
    const type = TYPES.get(reader.number(1))(reader);
    return { ...type, nullable, name: reader.take(reader.number(1) * 2).toString('utf16le') };
  });
  const rows = [];
  let token = reader.number(1);
  for (; token === 0xd1; token = reader.number(1)) rows.push(columns.map((column) => readValue(reader, column)));
  assert.deepEqual([token, message.length - reader.at], [0xfd, 12]);
  return { columns, rows };
}
