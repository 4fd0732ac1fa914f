// Turns the text protocol's row packets straight into the common form. Letting the driver make a string for each
// value takes more CPU than the server spends on the whole query.
import { badData } from '../../job/errors.js';
import type { Batch, SelectedColumn } from '../contract.js';
import { ByteWriter } from '../rows/byte-writer.js';
import { NEWLINE, TAB } from '../rows/copy-text.js';
import type { ConnectionOptions } from './options.js';

const NULL_FIELD = 0xfb;
const ZERO = 48;
const [PLAIN, TEXT, BYTES, BOOLEAN, DATE, INSTANT] = [0, 1, 2, 3, 4, 5];

function kindOf({ type, keepNative }: SelectedColumn, zeroDates: ConnectionOptions['zeroDateTimeBehavior']): number {
  switch (type.kind) {
    case 'binary':
      return BYTES;
    case 'boolean':
      return keepNative ? PLAIN : BOOLEAN;
    case 'date':
    case 'timestamp':
      if (keepNative) return zeroDates === 'EXCEPTION' ? PLAIN : DATE;
      return type.kind === 'timestamp' && type.zoned ? INSTANT : DATE;
    case 'text':
    case 'json':
      return TEXT;
    default:
      return PLAIN;
  }
}

function hasZeroPart(bytes: Buffer, at: number): boolean {
  const zeros = (offset: number) => bytes[at + offset] === ZERO && bytes[at + offset + 1] === ZERO;
  return zeros(5) || zeros(8) || (zeros(0) && zeros(2));
}

export class RowPackets {
  readonly out = new ByteWriter();
  readonly #kinds: Uint8Array;
  #problems: Record<number, string> | undefined;

  constructor(
    private readonly columns: readonly SelectedColumn[],
    private readonly zeroDates: ConnectionOptions['zeroDateTimeBehavior'],
    private readonly lenient = false,
  ) {
    this.#kinds = Uint8Array.from(columns, (column) => kindOf(column, zeroDates));
  }

  take(): Batch {
    const problems = this.#problems;
    this.#problems = undefined;
    return { ...this.out.take(), problems };
  }

  /** A row is its values in turn, each after its length. */
  add(bytes: Buffer, start: number, end: number): void {
    const { out } = this;
    const kinds = this.#kinds;
    out.reserve((end - start) * 2 + kinds.length * 4);
    let at = start;
    for (let index = 0; index < kinds.length; index++) {
      let length = bytes[at++] as number;
      if (length === NULL_FIELD) out.ascii('\\N');
      else {
        if (length > NULL_FIELD) {
          const width = length === 0xfc ? 2 : length === 0xfd ? 3 : 8;
          length = bytes.readUIntLE(at, Math.min(width, 6));
          at += width;
        }
        const kind = kinds[index];
        if (kind === PLAIN) out.raw(bytes, at, at + length);
        else if (kind === TEXT) out.escaped(bytes, at, at + length);
        else if (kind === BYTES) out.hex(bytes, at, at + length);
        else if (kind === BOOLEAN) this.#boolean(index, bytes, at, at + length);
        else this.#date(index, bytes, at, at + length);
        at += length;
      }
      out.byte(TAB);
    }
    out.bytes[out.length - 1] = NEWLINE;
    out.rows++;
  }

  #boolean(index: number, bytes: Buffer, start: number, end: number): void {
    if (end - start === 1 && (bytes[start] as number) <= ZERO + 1) this.out.byte(bytes[start] as number);
    else this.#refuse(index, bytes.toString('latin1', start, end), 'is not a boolean. Set tinyInt1isBit to false');
  }

  #date(index: number, bytes: Buffer, start: number, end: number): void {
    const { out, zeroDates } = this;
    if (hasZeroPart(bytes, start)) {
      const text = bytes.toString('latin1', start, end);
      if (zeroDates === 'EXCEPTION') {
        this.#refuse(index, text, 'is not a date. Set zeroDateTimeBehavior to convertToNull');
        return;
      }
      out.ascii(zeroDates === 'ROUND' ? text.replace(/^0000/, '0001').replaceAll('-00', '-01') : '\\N');
      if (zeroDates !== 'ROUND') return;
    } else out.raw(bytes, start, end);
    if (this.#kinds[index] === INSTANT) out.ascii('+00');
  }

  #refuse(index: number, value: string, problem: string): void {
    const message = `column "${this.columns[index]?.name}": ${value} ${problem} to read it.`;
    if (!this.lenient) throw badData(message);
    this.#problems ??= {};
    this.#problems[this.out.rows] ??= message;
    this.out.ascii(value);
  }
}
