// Reads rows into the common form. The driver would turn decimals into doubles and times into Dates, and it decodes
// code pages with losses, so the server spells all of those as Unicode text.
import { badData, invalidJob } from '../../job/errors.js';
import { formatFloat } from '../../job/values/numbers.js';
import type { Batch, SelectedColumn } from '../contract.js';
import { BATCH_BYTES } from '../rows/byte-writer.js';
import { escapeField } from '../rows/copy-text.js';
import { dialect } from './dialect.js';
import { carrierOf, MAX_BYTES, partsOf } from './types.js';

export interface Cell {
  readonly value: string | number | boolean | Buffer | null;
}

type Spell = (value: NonNullable<Cell['value']>) => string;

const SPECIAL = /[\\\t\n\r\ud800-\udfff]/;
const LONE_SURROGATE = /\p{Surrogate}/u;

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

function speller({ name, type, keepNative }: SelectedColumn): Spell {
  switch (type.kind) {
    case 'boolean':
      return (value) => (value ? '1' : '0');
    case 'float':
      return (value) => formatFloat(value as number, type.bits);
    case 'binary':
      return (value) => `\\\\x${(value as Buffer).toString('hex')}`;
    case 'timestamp':
      return type.zoned && !keepNative ? (value) => (value as string).replace(' +00:00', '+00') : String;
    case 'text':
    case 'json':
      return (value) => {
        const text = value as string;
        if (!SPECIAL.test(text)) return text;
        if (!LONE_SURROGATE.test(text)) return escapeField(text);
        throw badData(`column "${name}" holds half of a surrogate pair, which is not text. CAST it to varbinary.`);
      };
    default:
      return String;
  }
}

/** Gathers the rows of `selectExpression`s into batches. */
export class RowText {
  rows = 0;
  #text = '';
  readonly #spellers: readonly Spell[];

  constructor(columns: readonly SelectedColumn[]) {
    this.#spellers = columns.map(speller);
  }

  /** Returns whether a batch is full. */
  add(cells: readonly Cell[]): boolean {
    const spellers = this.#spellers;
    let line = '';
    for (let at = 0; at < spellers.length; at++) {
      const { value } = cells[at] as Cell;
      if (at > 0) line += '\t';
      line += value === null ? '\\N' : (spellers[at] as Spell)(value);
    }
    this.#text += `${line}\n`;
    this.rows++;
    return this.#text.length >= BATCH_BYTES;
  }

  take(): Batch {
    const batch = { bytes: Buffer.from(this.#text), rows: this.rows };
    this.#text = '';
    this.rows = 0;
    return batch;
  }
}
