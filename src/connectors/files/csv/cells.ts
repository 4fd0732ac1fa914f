// From CSV fields to the common form.
import { about, badData, messageOf } from '../../../job/errors.js';
import { type Column, isNumeric } from '../../../job/types/logical.js';
import type { Convert } from '../../../job/values/parse.js';
import type { ByteWriter } from '../../rows/byte-writer.js';
import { escapeField } from '../../rows/copy-text.js';
import { type QuickCheck, quickCheck, wallClockCheck } from '../../rows/quick-checks.js';
import { patternFor, valueReader } from '../spelling.js';
import type { ReadOptions } from './records.js';
import { ESCAPED, QUOTED, type Tokenizer } from './tokenizer.js';

const [TEXT, COPY, BOOLEAN, CLOCK, INSTANT, OTHER] = [0, 1, 2, 3, 4, 5];

/** A number as the job's options spell it, in the usual spelling. */
export function numberSpelling({ nanValue, positiveInf, negativeInf, decimalSeparator }: ReadOptions): Convert {
  const specials = new Map([
    [nanValue, 'NaN'],
    [positiveInf, 'Infinity'],
    [negativeInf, '-Infinity'],
  ]);
  // With decimal commas a point may group thousands, so it must not pass for a decimal point.
  return (text) =>
    specials.get(text) ?? (decimalSeparator === ',' ? text.replaceAll('.', '\u2024').replace(',', '.') : text);
}

/** Writes one column's fields. Most are recognised in their bytes; the rest are parsed as strings. */
export class Cell {
  readonly #kind: number;
  /** Text of no more bytes than this fits, whatever its characters. */
  readonly #longest: number;
  readonly #check: QuickCheck;
  readonly #convert: Convert;
  readonly #null: Buffer;

  constructor(
    private readonly column: Column,
    private readonly options: ReadOptions,
  ) {
    const { type } = column;
    const own =
      patternFor(type, options) !== undefined ||
      (isNumeric(type) && type.kind !== 'integer' && options.decimalSeparator !== '.');
    const check = own ? undefined : type.kind === 'timestamp' ? wallClockCheck(type.precision) : quickCheck(type);
    const timed = type.kind === 'timestamp' && (type.zoned ? INSTANT : CLOCK);
    this.#longest = (type.kind === 'text' && type.length) || Number.POSITIVE_INFINITY;
    this.#kind = type.kind === 'text' ? TEXT : type.kind === 'boolean' ? BOOLEAN : check ? timed || COPY : OTHER;
    this.#check = check ?? (() => false);
    const [read, spell] = [valueReader(type, options), numberSpelling(options)];
    this.#convert = isNumeric(type) ? (text) => read(spell(text.trim())) : read;
    this.#null = Buffer.from(options.nullValue);
  }

  /** Leaves room for the byte after the field. */
  write(out: ByteWriter, bytes: Buffer, record: Tokenizer, field: number): void {
    const start = record.starts[field] as number;
    const end = record.ends[field] as number;
    const flags = record.flags[field] as number;
    const kind = this.#kind;
    const size = end - start;
    out.reserve(size * 2 + 8);
    if (
      !(flags & QUOTED) &&
      (size === 0 || (size === this.#null.length && this.#null.compare(bytes, start, end) === 0))
    )
      this.writeNull(out);
    else if (flags & ESCAPED || size === 0 || size > this.#longest) this.#parse(out, record.text(bytes, field));
    else if (kind === TEXT) out.escaped(bytes, start, end);
    else {
      out.raw(bytes, start, end);
      out.length -= size;
      if (!this.accept(out, bytes, start, end)) this.#parse(out, record.text(bytes, field));
    }
  }

  /**
   * Takes a field that needs no escape and already lies at the end of `out`, beyond its length. False if its bytes
   * alone do not tell its value.
   */
  accept(out: ByteWriter, bytes: Buffer, start: number, end: number): boolean {
    const kind = this.#kind;
    const size = end - start;
    if (size === 0) {
      if (this.column.nullable) this.writeNull(out);
      return this.column.nullable;
    }
    if ((kind === TEXT && size <= this.#longest) || (kind === COPY && this.#check(bytes, start, end)))
      out.length += size;
    else if (kind === BOOLEAN && size === 4 && bytes.readUInt32BE(start) === 0x74727565) out.byte(49);
    else if (kind === BOOLEAN && size === 5 && bytes.readUInt32BE(start) === 0x66616c73 && bytes[start + 4] === 101)
      out.byte(48);
    else {
      const last = kind === INSTANT && bytes[end - 1] === 90 ? end - 1 : end;
      if ((kind !== CLOCK && kind !== INSTANT) || !this.#check(bytes, start, last)) return false;
      out.bytes[out.length + 10] = 32;
      out.length += last - start;
      if (kind === INSTANT) out.ascii('+00');
    }
    return true;
  }

  writeNull(out: ByteWriter): void {
    if (!this.column.nullable) throw badData(`column "${this.column.name}" is NOT NULL, but has no value`);
    out.ascii('\\N');
  }

  #parse(out: ByteWriter, text: string): void {
    const { name, type } = this.column;
    const textual = type.kind === 'text';
    if (!textual && (text.trim() === '' || text === this.options.nullValue)) this.writeNull(out);
    else {
      try {
        out.text(escapeField(this.#convert(text === '' ? (this.options.emptyValue ?? '') : text)));
      } catch (error) {
        const timed = type.kind === 'date' || type.kind === 'timestamp';
        const advice = timed
          ? `; check ${type.kind}Format`
          : isNumeric(type) && /\d,\d/.test(text)
            ? '; check decimalSeparator'
            : '';
        throw about(`column "${name}"`, badData(messageOf(error).replaceAll('\u2024', '.') + advice));
      }
    }
  }
}
