// The server's side of TDS 7.4, written from its specification and sharing no code with the connector.
const le = (size, value) => {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(BigInt(value));
  return bytes.subarray(0, size);
};
const join = (...parts) => Buffer.concat(parts.map((part) => (typeof part === 'number' ? Buffer.of(part) : part)));
const ucs2 = (text) => Buffer.from(text, 'utf16le');
const shortText = (text) => join(text.length, ucs2(text));
const sized = (token, ...parts) => join(token, le(2, join(...parts).length), ...parts);

/** SQL_Latin1_General_CP1_CI_AS. */
export const LATIN1 = Buffer.from('0904d00034', 'hex');

export const DONE = { final: 0, error: 2, count: 0x10, attention: 0x20 };
export const done = (status = DONE.final, rows = 0) => join(0xfd, le(2, status), le(2, 0), le(8, rows));

export const failure = ({ number, message, severity = 16 }) =>
  sized(0xaa, le(4, number), 1, severity, le(2, message.length), ucs2(message), shortText(''), shortText(''), le(4, 1));

export const transactionBegun = (id) => sized(0xe3, 8, 8, le(8, id), 0);
export const transactionEnded = (id, committed) => sized(0xe3, committed ? 9 : 10, 0, 8, le(8, id));

export const loggedIn = (packetSize, federated) =>
  join(
    sized(0xe3, 7, 5, LATIN1, 0),
    sized(0xad, 1, Buffer.from('74000004', 'hex'), shortText('stand-in'), 16, 0, 0, 0),
    sized(0xe3, 4, shortText(String(packetSize)), shortText('4096')),
    federated ? join(0xae, 2, le(4, 0), 0xff) : join(),
    done(),
  );

export const redirect = (port) => {
  const target = join(0, le(2, port), le(2, 9), ucs2('127.0.0.1'));
  return sized(0xe3, 20, le(2, target.length), target, le(2, 0));
};

/** An NTLM challenge with an empty target. */
export const ntlmChallenge = () => {
  const message = Buffer.alloc(56);
  message.write('NTLMSSP\0\x02');
  message.writeUInt32LE(56, 16);
  message.write('8 bytes!', 24);
  message.writeUInt32LE(56, 44);
  return sized(0xed, message);
};

export const preloginReply = (encryption) =>
  Buffer.from([0, 0, 11, 0, 6, 1, 0, 17, 0, 1, 0xff, 16, 0, 0, 0, 0, 0, encryption]);

const stream = (bytes) =>
  join(le(8, bytes.length), ...(bytes.length > 0 ? [le(4, bytes.length), bytes] : []), le(4, 0));
const float = (Kind) => (value) => join(Kind.BYTES_PER_ELEMENT, Buffer.from(Kind.of(Number(value)).buffer));
const integer = (size) => [join(0x26, size), (value) => join(size, le(size, value))];

/** For each type that a result can have: its TYPE_INFO, and how it spells a value. */
const RESULT_TYPES = {
  bit: [join(0x68, 1), (value) => join(1, Number(value))],
  smallint: integer(2),
  int: integer(4),
  bigint: integer(8),
  real: [join(0x6d, 4), float(Float32Array)],
  float: [join(0x6d, 8), float(Float64Array)],
  uniqueidentifier: [
    join(0x24, 16),
    (value) =>
      join(16, ...value.split('-').map((group, at) => Buffer.from(group, 'hex')[at < 3 ? 'reverse' : 'subarray']())),
  ],
  varbinary: [join(0xa5, le(2, 0xffff)), stream, le(8, -1)],
  nvarchar: [join(0xe7, le(2, 0xffff), LATIN1), (value) => stream(ucs2(String(value))), le(8, -1)],
  'nvarchar(100)': [join(0xe7, le(2, 200), LATIN1), (value) => join(le(2, value.length * 2), ucs2(value)), le(2, -1)],
};

/** A column is `{ name, type, notNull }`, or has the `typeInfo` of a type that is only described. */
export function columnTokens(columns) {
  const described = columns.map(({ name = '', type = 'nvarchar', notNull, typeInfo = RESULT_TYPES[type][0] }) =>
    join(le(4, 0), le(2, notNull ? 0 : 1), typeInfo, shortText(name)),
  );
  return join(0x81, le(2, columns.length), ...described);
}

export function rowTokens(columns, rows) {
  const cell = (value, at) => {
    const [, spell, nothing = Buffer.of(0)] = RESULT_TYPES[columns[at].type ?? 'nvarchar'];
    return value === null ? nothing : spell(value);
  };
  return Buffer.concat(rows.map((row) => join(0xd1, ...row.map(cell))));
}

export const result = (columns, rows = []) =>
  join(columnTokens(columns), rowTokens(columns, rows), done(DONE.count, rows.length));

/** A result whose columns are all text. */
export const textResult = (rows, width = rows[0]?.length ?? 1) => result(Array(width).fill({}), rows);

export class Reader {
  at = 0;

  constructor(bytes) {
    this.bytes = bytes;
  }

  take(size) {
    if (this.at + size > this.bytes.length) throw new Error('the message ends in the middle of a value');
    this.at += size;
    return this.bytes.subarray(this.at - size, this.at);
  }

  number(size) {
    return this.take(size).readUIntLE(0, size);
  }

  /** A value of a type with two bytes of length, or of a `max` type. */
  varying(most) {
    if (most !== 0xffff) {
      const size = this.number(2);
      if (size !== 0xffff && size > most) throw new Error('a value is longer than its column');
      return size === 0xffff ? null : this.take(size);
    }
    if (this.take(8).readBigInt64LE() === -1n) return null;
    const chunks = [];
    for (let size = this.number(4); size > 0; size = this.number(4)) chunks.push(this.take(size));
    return Buffer.concat(chunks);
  }
}
