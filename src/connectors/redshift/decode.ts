// From the rows of a cursor, and from UNLOAD's files, to the common form. Only binary values are spelled differently.
import { TransferError } from '../../job/errors.js';
import type { Column } from '../../job/types/logical.js';
import type { Batch } from '../contract.js';
import type { RowDecoder } from '../postgres/copy.js';
import { BATCH_BYTES, ByteWriter, ESCAPE_LETTERS } from '../rows/byte-writer.js';
import { BACKSLASH, NEWLINE, TAB } from '../rows/copy-text.js';

const binaryFlags = (columns: readonly Column[]) =>
  Uint8Array.from(columns, ({ type }) => Number(type.kind === 'binary'));
const [CARRIAGE_RETURN, CAPITAL_N] = [13, 78];
const HEX_PREFIX = '\\\\x';

/** A DataRow is a count of fields, and for each its size in four bytes, or -1 for NULL, and its text. */
function decodeFetched(bytes: Buffer, start: number, end: number, out: ByteWriter, binary: Uint8Array): void {
  out.reserve(2 * (end - start));
  const target = out.bytes;
  let to = out.length;
  for (let at = start + 2, field = 0; at < end; field++) {
    let size = 0;
    for (const stop = at + 4; at < stop; at++) size = (size << 8) | (bytes[at] as number);
    if (size < 0) {
      target[to++] = BACKSLASH;
      target[to++] = CAPITAL_N;
    } else if (binary[field]) to += target.write(HEX_PREFIX, to);
    for (const stop = at + size; at < stop; at++) {
      const byte = bytes[at] as number;
      if (byte > CARRIAGE_RETURN && byte !== BACKSLASH) target[to++] = byte;
      else {
        const letter = ESCAPE_LETTERS[byte] as number;
        if (letter !== 0) target[to++] = BACKSLASH;
        target[to++] = letter || byte;
      }
    }
    target[to++] = at < end ? TAB : NEWLINE;
  }
  out.length = to;
  out.rows++;
}

export function cursorDecoder(columns: readonly Column[]): RowDecoder {
  const [out, binary] = [new ByteWriter(), binaryFlags(columns)];
  return { add: (bytes, start, end) => decodeFetched(bytes, start, end, out, binary), take: () => out.take() };
}

/** Decodes the whole rows of `bytes`, and returns where the rest begins. */
function decodeUnloaded(bytes: Buffer, out: ByteWriter, binary: Uint8Array, nullText: Buffer): number {
  const anyBinary = binary.includes(1);
  out.reserve(bytes.length * (anyBinary ? 4 : 2) + 8);
  const target = out.bytes;
  let [to, field, start, rest] = [out.length, 0, 0, 0];
  if (binary[0]) to += target.write(HEX_PREFIX, to);
  let opened = out.length;
  for (let at = 0; at < bytes.length; at++) {
    let byte = bytes[at] as number;
    if (ESCAPE_LETTERS[byte] === 0) {
      target[to++] = byte;
    } else if (byte === TAB || byte === NEWLINE) {
      if (at - start === nullText.length && bytes[start] === nullText[0] && nullText.compare(bytes, start, at) === 0) {
        target[opened] = BACKSLASH;
        target[opened + 1] = CAPITAL_N;
        to = opened + 2;
      }
      target[to++] = byte;
      field++;
      if (byte === NEWLINE) {
        if (field !== binary.length) throw unreadable(`a row of ${field} fields, not ${binary.length}`);
        field = 0;
        rest = at + 1;
        out.length = to;
        out.rows++;
      }
      start = at + 1;
      opened = to;
      if (binary[field]) to += target.write(HEX_PREFIX, to);
    } else {
      if (byte === BACKSLASH) byte = bytes[++at] ?? 0;
      const letter = ESCAPE_LETTERS[byte] as number;
      if (letter !== 0) target[to++] = BACKSLASH;
      target[to++] = letter || byte;
    }
  }
  return rest;
}

export const unreadable = (what: string) => new TransferError('Unexpected', `UNLOAD's files hold ${what}`);

/** Reads one file that UNLOAD wrote with tabs, ESCAPE and this NULL AS text. */
export async function* unloadedRows(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  columns: readonly Column[],
  nullText: string,
): AsyncIterable<Batch> {
  const [out, binary, marker] = [new ByteWriter(), binaryFlags(columns), Buffer.from(nullText)];
  let [pending, size, wanted] = [[] as Buffer[], 0, BATCH_BYTES];
  const decode = () => {
    const bytes = Buffer.concat(pending, size);
    const rest = bytes.subarray(decodeUnloaded(bytes, out, binary, marker));
    [pending, size, wanted] = [[rest], rest.length, Math.max(BATCH_BYTES, rest.length * 2)];
    return out.rows > 0 ? [out.take()] : [];
  };
  for await (const chunk of chunks) {
    pending.push(chunk);
    size += chunk.length;
    if (size >= wanted) yield* decode();
  }
  yield* decode();
  if (size > 0) throw unreadable('a row that is cut short');
}
