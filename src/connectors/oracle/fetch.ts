// From the driver's fetched arrays to the common form.
import { badData, invalidJob, shown } from '../../job/errors.js';
import type { Column } from '../../job/types/logical.js';
import { formatFloat, toDecimal } from '../../job/values/numbers.js';
import type { Batch } from '../contract.js';
import { BATCH_BYTES, ByteWriter, ESCAPE_LETTERS } from '../rows/byte-writer.js';
import { escapeField, NEWLINE, TAB } from '../rows/copy-text.js';
import { dialect } from './dialect.js';
import { fromOracleInterval, momentText, writeMoment } from './moments.js';
import type { Values } from './session.js';
import { isLob, oracleType } from './types.js';

/** Writes a value that is not NULL, and leaves room for the byte that follows it. */
type Spell = (value: never, out: ByteWriter) => void;

const VALUES_PER_FETCH = 30_000;
const LOB_ROWS_PER_FETCH = 100;

const SHORT_TEXT = 128;
const MIDNIGHT = ' 00:00:00';
const [POINT, ZERO, NINE] = [46, 48, 57];
const plainDecimal = toDecimal({ kind: 'decimal' });

/** For values whose spelling is ASCII and needs no escape. */
const ascii =
  <Value>(spell: (value: Value) => string) =>
  (value: Value, out: ByteWriter): void => {
    const text = spell(value);
    out.reserve(text.length + 1);
    out.ascii(text);
  };

/** The driver gives ".5" for 0.50. */
function decimalSpeller(scale = 0): Spell {
  return (value: string, out) => {
    out.reserve(value.length + Math.max(scale, 0) + 3);
    const { bytes, length: start } = out;
    let [end, point] = [start, -1];
    for (let at = 0; at < value.length; at++) {
      const code = value.charCodeAt(at);
      if (code > NINE) return ascii(plainDecimal)(value, out);
      if (code === POINT) {
        if (at === 0 || value.charCodeAt(at - 1) < ZERO) bytes[end++] = ZERO;
        point = end;
      }
      bytes[end++] = code;
    }
    if (point < 0 && scale > 0) {
      point = end++;
      bytes[point] = POINT;
    }
    while (point >= 0 && end <= point + scale) bytes[end++] = ZERO;
    out.length = end;
  };
}

/** Short text is quicker in a loop than through a native call, up to its first character that needs more. */
function writeText(value: string, out: ByteWriter): void {
  let at = 0;
  if (value.length <= SHORT_TEXT) {
    out.reserve(value.length * 3 + 1);
    const { bytes } = out;
    let to = out.length;
    for (; at < value.length; at++) {
      const code = value.charCodeAt(at);
      if (code < 0x80 && ESCAPE_LETTERS[code] === 0) bytes[to++] = code;
      else if (code < 0x800 || (code & 0xf800) === 0xd800) break;
      else {
        bytes[to++] = 0xe0 | (code >> 12);
        bytes[to++] = 0x80 | ((code >> 6) & 63);
        bytes[to++] = 0x80 | (code & 63);
      }
    }
    out.length = to;
  }
  if (at < value.length) out.text(escapeField(value.slice(at)));
}

function writeBytes(value: Buffer, out: ByteWriter): void {
  out.reserve(value.length * 2 + 4);
  out.hex(value, 0, value.length);
}

function speller({ name, type }: Column): Spell {
  switch (type.kind) {
    case 'decimal':
      return decimalSpeller(type.scale);
    case 'float':
      return ascii((value: number) => formatFloat(value, type.bits));
    case 'boolean':
      return ascii((value: boolean) => (value ? '1' : '0'));
    case 'binary':
      return writeBytes;
    case 'timestamp':
      return (value: string, out) => writeMoment(value, type.zoned ? '+00' : '', out);
    case 'date':
      return (value: string, out) => {
        if (value.endsWith(MIDNIGHT)) return writeMoment(value.slice(0, -MIDNIGHT.length), '', out);
        throw badData(`column "${name}": ${shown(value.trim())} has a time of day, which a date would lose`);
      };
    case 'interval':
      return ascii(fromOracleInterval);
    default:
      return writeText;
  }
}

function selected({ name, native }: Column): string {
  const { base, type } = oracleType(native?.name ?? '');
  const column = dialect.quote(name);
  if (!type) {
    throw invalidJob(`column "${name}" is a ${base}, which cannot be copied. Leave it out, or convert it in a query.`);
  }
  if (type.kind === 'timestamp') return momentText(column, base);
  if (base === 'JSON') return `JSON_SERIALIZE(${column} RETURNING CLOB)`;
  return base === 'XMLTYPE' ? `XMLSERIALIZE(CONTENT ${column} AS CLOB)` : column;
}

export class RowDecoder {
  readonly selectList: string;
  /** Rows for each round trip, unless the job says. */
  readonly fetchSize: number;
  readonly #out = new ByteWriter();
  readonly #spellers: readonly Spell[];
  /** An empty LOB is fetched as NULL, so its length follows the columns. This is where, for each LOB. */
  readonly #lengthAt: readonly (number | undefined)[];
  readonly #empty: readonly string[];

  constructor(columns: readonly Column[]) {
    const list = columns.map(selected);
    this.#spellers = columns.map(speller);
    this.#empty = columns.map(({ type }) => (type.kind === 'binary' ? '\\\\x' : ''));
    this.#lengthAt = columns.map(({ name, native }) =>
      isLob(native?.name ?? '') ? list.push(`DBMS_LOB.GETLENGTH(${dialect.quote(name)})`) - 1 : undefined,
    );
    this.selectList = list.map((expression, at) => `${expression} AS rowferry_${at}`).join(', ');
    const large = columns.some(({ native }) => /LOB|LONG|JSON|XML/.test(native?.name ?? ''));
    this.fetchSize = large ? LOB_ROWS_PER_FETCH : Math.max(Math.floor(VALUES_PER_FETCH / columns.length), 100);
  }

  *decode(fetched: readonly Values[]): Iterable<Batch> {
    const spellers = this.#spellers;
    const last = spellers.length - 1;
    const out = this.#out;
    for (const row of fetched) {
      for (let at = 0; at <= last; at++) {
        const value = row[at];
        if (value !== null) (spellers[at] as Spell)(value as never, out);
        else {
          out.reserve(4);
          out.ascii(this.#absent(row, at));
        }
        out.byte(at === last ? NEWLINE : TAB);
      }
      out.rows++;
      if (out.length >= BATCH_BYTES) yield out.take();
    }
  }

  /** The rows that have not filled a batch. */
  rest(): Batch[] {
    return this.#out.rows > 0 ? [this.#out.take()] : [];
  }

  #absent(row: Values, at: number): string {
    const lengthAt = this.#lengthAt[at];
    return lengthAt === undefined || row[lengthAt] === null ? '\\N' : (this.#empty[at] as string);
  }
}
