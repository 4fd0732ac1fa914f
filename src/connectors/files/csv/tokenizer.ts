// Finds the fields of CSV records in UTF-8 bytes, without making a string of any.
import { badData } from '../../../job/errors.js';
import { BACKSLASH, NEWLINE } from '../../rows/copy-text.js';

export interface Syntax {
  readonly sep: string;
  readonly quote: string;
  readonly escape: string;
  /** The job names no escape and the file is not Spark's, so a backslash before a quote or another may be either. */
  readonly escapeInDoubt: boolean;
  readonly comment?: string;
  readonly lineSep?: string;
  readonly multiLine: boolean;
  readonly trimStart: boolean;
  readonly trimEnd: boolean;
  readonly maxColumns: number;
}

export const QUOTED = 1;
/** It has doubled quotes or escapes, so its bytes are not its text. */
export const ESCAPED = 2;
/** More bytes are needed to tell where the record ends. */
export const INCOMPLETE = -1;

const RETURN = 13;
const SPACE = 32;
const code = (text: string | undefined) => (text && text !== '\0' ? text.charCodeAt(0) : -1);

export class Tokenizer {
  /** Of the last record. A blank line or a comment has no fields. */
  count = 0;
  readonly starts: number[] = [];
  readonly ends: number[] = [];
  readonly flags: number[] = [];
  /** Where the record's text ends, and how many line breaks it has inside quotes. */
  textEnd = 0;
  breaks = 0;
  problem: string | undefined;
  /** The problem is one that the job must settle, so no read mode passes over it. */
  fatal = false;
  readonly #sep: Buffer;
  readonly #lineSep: Buffer | undefined;
  readonly #quote: number;
  readonly #escape: number;
  readonly #comment: number;
  /** The bytes that may end a bare field. */
  readonly #stops = new Uint8Array(256);

  constructor(private readonly syntax: Syntax) {
    this.#sep = Buffer.from(syntax.sep);
    this.#lineSep =
      syntax.lineSep && syntax.lineSep !== '\n' && syntax.lineSep !== '\r\n' ? Buffer.from(syntax.lineSep) : undefined;
    [this.#quote, this.#escape, this.#comment] = [code(syntax.quote), code(syntax.escape), code(syntax.comment)];
    for (const byte of [this.#sep[0], ...(this.#lineSep ? [this.#lineSep[0]] : [NEWLINE, RETURN])])
      this.#stops[byte as number] = 1;
  }

  /** Reads the record at `start`, and returns where the next one begins. */
  next(bytes: Buffer, start: number, final: boolean): number {
    const { length } = bytes;
    const stops = this.#stops;
    const { trimStart, trimEnd, maxColumns } = this.syntax;
    this.count = 0;
    this.breaks = 0;
    this.problem = undefined;
    if (bytes[start] === this.#comment || this.#lineEnd(bytes, start) > 0) return this.skipLine(bytes, start, final);
    for (let at = start; ; at += this.#sep.length) {
      if (trimStart) while (this.#isBlank(bytes, at)) at++;
      const field = this.count++;
      if (field >= maxColumns) throw badData(`a record has more than maxColumns, ${maxColumns}, fields`);
      this.starts[field] = at;
      this.flags[field] = 0;
      if (bytes[at] === this.#quote) {
        at = this.#quoted(bytes, at + 1, field, final);
        if (at === INCOMPLETE) return at;
        while (this.#isBlank(bytes, at)) at++;
        if (at < length && !this.#endsField(bytes, at))
          this.problem ??= `field ${field + 1} goes on after its closing quote; is escape right?`;
        if (this.problem) return this.skipLine(bytes, at, final);
      } else {
        for (; ; at++) {
          while (at < length && stops[bytes[at] as number] === 0) at++;
          if (at >= length || this.#endsField(bytes, at)) break;
        }
        let end = at;
        if (trimEnd) while (end > (this.starts[field] as number) && this.#isBlank(bytes, end - 1)) end--;
        this.ends[field] = end;
      }
      if (at >= length || !this.#has(bytes, at, this.#sep)) return this.skipLine(bytes, at, final);
    }
  }

  /** Has the blank line that was just read hold one empty field. */
  takeAsOneField(start: number): void {
    [this.count, this.starts[0], this.ends[0], this.flags[0]] = [1, start, start, 0];
  }

  /** Returns where the next line begins. */
  skipLine(bytes: Buffer, start: number, final: boolean): number {
    let at = start;
    while (at < bytes.length && this.#lineEnd(bytes, at) === 0) at++;
    this.textEnd = at;
    // A carriage return that ends the bytes may have a line feed still to come.
    if (!final && (at >= bytes.length || (bytes[at] === RETURN && at + 1 === bytes.length))) return INCOMPLETE;
    return at + this.#lineEnd(bytes, at);
  }

  text(bytes: Buffer, field: number): string {
    const text = bytes.toString('utf8', this.starts[field], this.ends[field]);
    if (!((this.flags[field] as number) & ESCAPED)) return text;
    const { quote, escape: escaper } = this.syntax;
    let plain = '';
    for (let at = 0; at < text.length; at++) {
      const [character, next] = [text[at], text[at + 1]];
      if ((character === quote && next === quote) || (character === escaper && (next === quote || next === escaper)))
        at++;
      plain += text[at];
    }
    return plain;
  }

  /** Returns where the field's closing quote ends. */
  #quoted(bytes: Buffer, start: number, field: number, final: boolean): number {
    const [quote, escaper, stops] = [this.#quote, this.#escape, this.#stops];
    let flags = QUOTED;
    let at = start;
    for (; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte === quote || byte === escaper) {
        if (at + 2 >= bytes.length && !final) return INCOMPLETE;
        const next = bytes[at + 1];
        if (byte === quote && next !== quote) break;
        if (byte !== quote && next !== quote && next !== escaper) continue;
        const otherwise =
          next === BACKSLASH || bytes[at + 2] === quote || at + 2 >= bytes.length || this.#endsField(bytes, at + 2);
        if (byte !== quote && this.syntax.escapeInDoubt && otherwise) {
          this.problem ??= `field ${field + 1} has a backslash that may be text or an escape. Set escape to '"' for a file that doubles its quotes, or to '\\' for one that Spark wrote.`;
          this.fatal = true;
        }
        flags |= ESCAPED;
        at++;
      } else if (stops[byte] === 1 && this.#lineEnd(bytes, at) > 0) {
        if (!this.syntax.multiLine) break;
        if (byte !== RETURN || bytes[at + 1] !== NEWLINE) this.breaks++;
      }
    }
    if (at >= bytes.length && !final) return INCOMPLETE;
    this.starts[field] = start;
    this.ends[field] = at;
    this.flags[field] = flags;
    if (bytes[at] === quote) return at + 1;
    this.problem ??= `a quote in field ${field + 1} is not closed${this.syntax.multiLine ? '' : ' on its line; if values have line breaks, set multiLine'}`;
    return at;
  }

  #has(bytes: Buffer, at: number, wanted: Buffer): boolean {
    return bytes[at] === wanted[0] && (wanted.length === 1 || wanted.equals(bytes.subarray(at, at + wanted.length)));
  }

  #lineEnd(bytes: Buffer, at: number): number {
    if (this.#lineSep) return this.#has(bytes, at, this.#lineSep) ? this.#lineSep.length : 0;
    return bytes[at] === NEWLINE ? 1 : bytes[at] === RETURN ? (bytes[at + 1] === NEWLINE ? 2 : 1) : 0;
  }

  #endsField(bytes: Buffer, at: number): boolean {
    return this.#has(bytes, at, this.#sep) || this.#lineEnd(bytes, at) > 0;
  }

  #isBlank(bytes: Buffer, at: number): boolean {
    return (bytes[at] === SPACE || bytes[at] === 9) && bytes[at] !== this.#sep[0];
  }
}
