import { isUtf8 } from 'node:buffer';
import type { DataFile, Span } from './format.js';
import { AtLine } from './malformed.js';
import { parsed, requireUtf8, type TextOptions, utf8Of } from './text-stream.js';

export interface Lines {
  /** The number, within the piece, of the first of them. */
  readonly first: number;
  readonly lines: readonly string[];
}

/** A piece's lines, in runs, without their ends. */
export function linesOfFile(file: DataFile, span: Span | undefined, options: TextOptions): AsyncIterable<Lines> {
  const { lineSep } = options;
  let next = 1;
  return parsed(utf8Of(file, span, options), (bytes, final) => {
    const lastEnd = (separator: string, from = -1) =>
      (bytes.lastIndexOf(separator, from) + 1 || -Buffer.byteLength(separator) + 1) + Buffer.byteLength(separator) - 1;
    // A carriage return that ends the bytes may have a line feed still to come.
    const used = final
      ? bytes.length
      : lineSep
        ? lastEnd(lineSep)
        : Math.max(lastEnd('\n'), bytes.length > 1 ? lastEnd('\r', -2) : 0);
    const whole = bytes.subarray(0, used);
    const split = (text: string, separator = lineSep) => text.split(separator ?? /\r\n?|\n/);
    for (const [at, line] of isUtf8(whole) ? [] : split(whole.toString('latin1')).entries()) {
      try {
        requireUtf8(Buffer.from(line, 'latin1'));
      } catch (error) {
        throw new AtLine(next + at, error);
      }
    }
    const lines = split(whole.toString());
    if (lines.at(-1) === '') lines.pop();
    next += lines.length;
    return [used, { first: next - lines.length, lines }];
  });
}
