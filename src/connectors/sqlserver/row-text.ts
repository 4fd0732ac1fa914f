// Reads rows into the common form. The driver would turn decimals into doubles and times into Dates, and it decodes
// code pages with losses, so the server spells all of those as Unicode text.
import { badData, invalidJob } from '../../job/errors.js';
import { formatFloat } from '../../job/values/numbers.js';
import type { SelectedColumn } from '../contract.js';
import { BATCH_BYTES, ByteWriter, ESCAPE_LETTERS } from '../rows/byte-writer.js';
import { BACKSLASH, NEWLINE, TAB } from '../rows/copy-text.js';
import { dialect } from './dialect.js';
import { carrierOf, MAX_BYTES, partsOf } from './types.js';

export interface Cell {
  readonly value: string | number | boolean | Buffer | null;
}

type Spell = (value: NonNullable<Cell['value']>) => string;

export function refuseVariant(name: string, typeName: string, advice: string): void {
  if (typeName === 'sql_variant')
    throw invalidJob(`column "${name}" is a sql_variant, which has no one type. ${advice}`);
}

export function selectExpression(selected: SelectedColumn): string {
  const { name, native, keepNative } = selected;
  const typeName = native?.name ?? '';
  const column = dialect.quote(name);
  const { base, size } = partsOf(carrierOf(typeName));
  refuseVariant(name, typeName, 'CAST it in a query, or leave it out with columns.');
  switch (base) {
    case 'decimal':
    case 'numeric':
      return `CONVERT(nvarchar(41), ${column})`;
    case 'money':
    case 'smallmoney':
      return `CONVERT(nvarchar(21), ${column}, 2)`;
    case 'date':
    case 'time':
    case 'smalldatetime':
    case 'datetime':
    case 'datetime2':
      return `CONVERT(nvarchar(27), ${column}, 121)`;
    case 'datetimeoffset':
      return `CONVERT(nvarchar(34), ${keepNative ? column : `SWITCHOFFSET(${column}, '+00:00')`}, 121)`;
    case 'char':
    case 'varchar':
      return `CONVERT(nvarchar(${size && size * 2 <= MAX_BYTES ? size : 'max'}), ${dialect.operand(selected)})`;
    default:
      return dialect.operand(selected);
  }
}

/** Writes text as escaped UTF-8, and returns false at half of a surrogate pair. */
function writeText(out: ByteWriter, text: string): boolean {
  out.reserve(text.length * 3 + 1);
  const { bytes } = out;
  let to = out.length;
  const { length } = text;
  for (let at = 0; at < length; at++) {
    let code = text.charCodeAt(at);
    if (code > 13 && code < 0x80 && code !== BACKSLASH) {
      bytes[to++] = code;
      continue;
    }
    if (code < 0x80) {
      const letter = ESCAPE_LETTERS[code] as number;
      if (letter !== 0) bytes[to++] = BACKSLASH;
      bytes[to++] = letter || code;
      continue;
    }
    if (code >= 0xd800 && code <= 0xdfff) code = text.codePointAt(at++) as number;
    if (code >= 0xd800 && code <= 0xdfff) return false;
    let more = code > 0xffff ? 3 : code > 0x7ff ? 2 : 1;
    bytes[to++] = (0xff80 >> more) | (code >> (6 * more));
    while (more-- > 0) bytes[to++] = 0x80 | ((code >> (6 * more)) & 0x3f);
  }
  out.length = to;
  return true;
}

/** A 32-bit integer, without making a string of it. */
function writeDigits(out: ByteWriter, value: number): void {
  out.reserve(12);
  if (value < 0) out.ascii('-');
  let rest = Math.abs(value);
  for (let unit = 10; unit <= rest; unit *= 10) out.length++;
  for (let at = out.length++, more = true; more; more = rest > 0) {
    const tens = (rest / 10) | 0;
    out.bytes[at--] = 48 + rest - tens * 10;
    rest = tens;
  }
}

function speller({ type, keepNative }: SelectedColumn): Spell {
  if (type.kind === 'boolean') return (value) => (value ? '1' : '0');
  if (type.kind === 'float') return (value) => formatFloat(value as number, type.bits);
  if (type.kind === 'binary') return (value) => `\\x${(value as Buffer).toString('hex')}`;
  const inUtc = type.kind === 'timestamp' && type.zoned && !keepNative;
  return inUtc ? (value) => (value as string).replace(' +00:00', '+00') : (value) => `${value}`;
}

/** Gathers the rows of `selectExpression`s into batches. */
export class RowText {
  readonly out = new ByteWriter();
  readonly #spellers: readonly Spell[];
  readonly #whole: readonly boolean[];

  constructor(private readonly columns: readonly SelectedColumn[]) {
    this.#spellers = columns.map(speller);
    this.#whole = columns.map(({ type }) => type.kind === 'integer');
  }

  /** Returns whether a batch is full. After an error, what has been gathered ends in part of a row. */
  add(cells: readonly Cell[]): boolean {
    const { out } = this;
    const last = this.#spellers.length - 1;
    for (let at = 0; at <= last; at++) {
      const { value } = cells[at] as Cell;
      if (value === null) {
        out.reserve(3);
        out.ascii('\\N');
      } else if (typeof value === 'number' && this.#whole[at]) writeDigits(out, value);
      else if (!writeText(out, (this.#spellers[at] as Spell)(value))) {
        throw badData(`column "${this.columns[at]?.name}" holds half of a surrogate pair. CAST it to varbinary.`);
      }
      out.byte(at === last ? NEWLINE : TAB);
    }
    out.rows++;
    return out.length >= BATCH_BYTES;
  }
}
