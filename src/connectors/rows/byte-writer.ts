import type { Batch } from '../contract.js';
import { BACKSLASH } from './copy-text.js';

export const BATCH_BYTES = 256 * 1024;

/** For each byte, the letter of its escape in the common form, or 0. */
export const ESCAPE_LETTERS = new Uint8Array(256);
for (const [byte, letter] of Object.entries({ '\t': 't', '\n': 'n', '\r': 'r', '\\': '\\' })) {
  ESCAPE_LETTERS[byte.charCodeAt(0)] = letter.charCodeAt(0);
}

const HEX = Buffer.from('0123456789abcdef');

/** Builds batches byte by byte. Call `reserve` first: no other method checks for room. */
export class ByteWriter {
  bytes = Buffer.allocUnsafe(0);
  length = 0;
  rows = 0;

  reserve(more: number): void {
    if (this.length + more <= this.bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.length + more, this.length * 1.5, BATCH_BYTES + 8192) + 64);
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }

  byte(value: number): void {
    this.bytes[this.length++] = value;
  }

  /** Short runs are quicker in a loop than through a native call. */
  raw(source: Uint8Array, start: number, end: number): void {
    const { bytes } = this;
    if (end - start > 128) bytes.set(source.subarray(start, end), this.length);
    else for (let from = start, to = this.length; from < end; ) bytes[to++] = source[from++] as number;
    this.length += end - start;
  }

  ascii(text: string): void {
    for (let at = 0; at < text.length; at++) this.bytes[this.length++] = text.charCodeAt(at);
  }

  /** Reserves its own room. */
  text(text: string): void {
    this.reserve(text.length * 3 + 1);
    this.length += this.bytes.write(text, this.length);
  }

  /** Text, escaped. Needs twice its size. */
  escaped(source: Uint8Array, start: number, end: number): void {
    const { bytes } = this;
    let to = this.length;
    for (let from = start; from < end; from++) {
      const byte = source[from] as number;
      const letter = ESCAPE_LETTERS[byte] as number;
      if (letter !== 0) bytes[to++] = BACKSLASH;
      bytes[to++] = letter || byte;
    }
    this.length = to;
  }

  /** A binary value. Needs twice its size, and three bytes. */
  hex(source: Uint8Array, start: number, end: number): void {
    this.ascii('\\\\x');
    for (let from = start; from < end; from++) {
      this.bytes[this.length++] = HEX[(source[from] as number) >> 4] as number;
      this.bytes[this.length++] = HEX[(source[from] as number) & 15] as number;
    }
  }

  /** Hands over what was written, and starts afresh. */
  take(): Batch {
    const batch = { bytes: this.bytes.subarray(0, this.length), rows: this.rows };
    this.bytes = Buffer.allocUnsafe(0);
    this.length = 0;
    this.rows = 0;
    return batch;
  }
}
