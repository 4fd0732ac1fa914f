// Most records have no quote or escape, and values that are right as they stand. Those take one pass, not two.
import type { ByteWriter } from '../../rows/byte-writer.js';
import { BACKSLASH, NEWLINE, TAB } from '../../rows/copy-text.js';
import { StopBytes } from '../../rows/stop-bytes.js';
import type { Cell } from './cells.js';
import type { ReadOptions, Shortcut } from './records.js';
import { INCOMPLETE, type Syntax } from './tokenizer.js';

const RETURN = 13;
/** The most that a field grows by. */
const GROWTH = 3;

/** A shortcut for records whose fields are these cells in order, unless the options ask for a closer look. */
export function plainRows(
  cells: readonly Cell[],
  out: ByteWriter,
  { sep, quote, comment, lineSep, trimStart, trimEnd, maxColumns }: Syntax,
  { nullValue, maxCharsPerColumn }: ReadOptions,
): Shortcut | undefined {
  const particular = comment || lineSep || trimStart || trimEnd || nullValue || maxCharsPerColumn >= 0;
  if (particular || Buffer.byteLength(sep) > 1 || cells.length < 2 || cells.length > maxColumns) return undefined;
  const separator = sep.charCodeAt(0);
  const stops = new StopBytes([separator, NEWLINE, RETURN, TAB, BACKSLASH, quote.charCodeAt(0)]);
  const last = cells.length - 1;
  const copied = (bytes: Buffer, start: number): number => {
    for (let field = 0, at = start; ; field++) {
      const end = stops.copyRun(bytes, at, out.bytes, out.length);
      if (!(cells[field] as Cell).accept(out, bytes, at, end)) return INCOMPLETE;
      if (field === last) {
        const lineEnd = bytes[end] === RETURN ? end + 1 : end;
        // A record of nothing but separators is for the options to judge.
        return bytes[lineEnd] === NEWLINE && end - start > last ? lineEnd + 1 : INCOMPLETE;
      }
      if (bytes[end] !== separator) return INCOMPLETE;
      out.byte(TAB);
      at = end + 1;
    }
  };
  return (bytes, start) => {
    const mark = out.length;
    out.reserve(bytes.length - start + GROWTH * cells.length);
    const end = copied(bytes, start);
    if (end === INCOMPLETE) out.length = mark;
    else {
      out.byte(NEWLINE);
      out.rows++;
    }
    return end;
  };
}
