import iconv from 'iconv-lite';
import type { ByteWriter } from '../rows/byte-writer.js';
import { BACKSLASH, unescapeField } from '../rows/copy-text.js';
import { misfit, shortType, type WireType, writeInteger } from './bulk-field.js';
import type { Field } from './types.js';

/** Writes a field's bytes without their length. False means that the type has no spelling for the value. */
type Body = (out: ByteWriter, field: Buffer, start: number, end: number) => boolean;

const IDS: Readonly<Record<string, number>> = {
  varbinary: 0xa5,
  varchar: 0xa7,
  binary: 0xad,
  char: 0xaf,
  nvarchar: 0xe7,
  nchar: 0xef,
};
const UNKNOWN_LENGTH = Buffer.from('feffffffffffffff', 'hex');

/** For the byte after a backslash, the byte that the two stand for. */
const UNESCAPED = Uint8Array.from({ length: 128 }, (_, byte) =>
  (unescapeField(`\\${String.fromCharCode(byte)}.`) ?? '').charCodeAt(0),
);

/** The batch is known to be UTF-8. */
const utf16: Body = (out, field, start, end) => {
  const { bytes } = out;
  let to = out.length;
  for (let at = start; at < end; ) {
    let code = field[at++] as number;
    if (code === BACKSLASH) code = UNESCAPED[field[at++] as number] as number;
    else if (code >= 0x80) {
      let more = code >= 0xf0 ? 3 : code >= 0xe0 ? 2 : 1;
      for (code &= 0x3f >> more; more > 0; more--) code = (code << 6) | ((field[at++] as number) & 0x3f);
      if (code > 0xffff) {
        to = bytes.writeUInt16LE(0xd7c0 + (code >> 10), to);
        code = 0xdc00 | (code & 0x3ff);
      }
    }
    bytes[to++] = code;
    bytes[to++] = code >> 8;
  }
  out.length = to;
  return true;
};

/** Windows gives these five bytes of code page 1252 the control characters of the same number; iconv-lite does not. */
const UNASSIGNED_1252 = /([\x81\x8d\x8f\x90\x9d])/;

/** The server would put "?" or a look-alike for a character that the code page lacks. */
function encodeExactly(text: string, codePage: string): Buffer | undefined {
  const pieces = (codePage === 'CP1252' ? text.split(UNASSIGNED_1252) : [text]).map((piece, at) => {
    if (at % 2 === 1) return Buffer.from(piece, 'latin1');
    const encoded = iconv.encode(piece, codePage);
    return iconv.decode(encoded, codePage) === piece && !piece.includes('\ufffd') ? encoded : undefined;
  });
  return pieces.every((piece) => piece !== undefined) ? Buffer.concat(pieces) : undefined;
}

function inCodePage(codePage: string | undefined): Body {
  const unicode = codePage === 'utf-8';
  return (out, field, start, end) => {
    const first = out.length;
    let at = start;
    for (; at < end && (unicode || (field[at] as number) < 0x80); at++) {
      out.byte(field[at] === BACKSLASH ? (UNESCAPED[field[++at] as number] as number) : (field[at] as number));
    }
    if (at >= end) return true;
    const encoded = codePage && encodeExactly(unescapeField(field.toString('utf8', start, end)) ?? '', codePage);
    if (encoded) out.length = first + encoded.copy(out.bytes, first);
    return Boolean(encoded);
  };
}

const fromHex: Body = (out, field, start, end) => {
  const written = out.bytes.write(field.toString('latin1', start + 3, end), out.length, 'hex');
  out.length += written;
  return written * 2 === end - start - 3;
};

/** The first three groups are little-endian. */
const guidType = shortType([0x24, 16], (out, field, start, end) => {
  const bytes = Buffer.from(field.toString('latin1', start, end).replaceAll('-', ''), 'hex');
  if (bytes.length !== 16) throw misfit(field, start, end, 'uniqueidentifier');
  bytes.subarray(0, 4).swap32();
  bytes.subarray(4, 8).swap16();
  out.byte(16);
  out.raw(bytes, 0, 16);
});

/** `size` is absent for a `max` type, whose values go as one chunk of a stream. */
export function stringType(
  base: string,
  size: number | undefined,
  collation: Field['collation'],
): WireType | undefined {
  const id = IDS[base];
  if (!id) return base === 'uniqueidentifier' ? guidType : undefined;
  const [binary, wide] = [base.endsWith('binary'), base.startsWith('n')];
  const body = binary ? fromHex : wide ? utf16 : inCodePage(collation?.codepage);
  const most = size === undefined ? 2 ** 31 - 1 : size * (wide ? 2 : 1);
  // The server would fill a short binary(n) with zeros.
  const least = base === 'binary' ? most : 0;
  const typeName = `${base}(${size ?? 'max'})${binary || wide ? '' : ` in code page ${collation?.codepage ?? 'ASCII'}`}`;
  const header = size === undefined ? 12 : 2;
  const announced = size === undefined ? 0xffff : most;
  const collationBytes = binary ? [] : (collation?.toBuffer() ?? Buffer.alloc(5));
  return {
    typeInfo: Buffer.from([id, announced & 0xff, announced >> 8, ...collationBytes]),
    nullBytes: Buffer.alloc(size === undefined ? 8 : 2, 0xff),
    write(out, field, start, end) {
      const first = out.length;
      out.length += header;
      const spelled = body(out, field, start, end);
      const length = out.length - first - header;
      if (!spelled || length > most || length < least) throw misfit(field, start, end, typeName);
      out.length = first;
      if (size === undefined) out.raw(UNKNOWN_LENGTH, 0, 8);
      writeInteger(out, length, size === undefined ? 4 : 2);
      out.length += length;
      // A chunk of no bytes ends the stream, so an empty value has already ended.
      if (size === undefined && length > 0) writeInteger(out, 0, 4);
    },
  };
}
