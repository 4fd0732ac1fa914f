// From the driver's fetched arrays to the common form.
import { about, invalidJob } from '../../job/errors.js';
import type { Column } from '../../job/types/logical.js';
import { formatFloat, toDecimal } from '../../job/values/numbers.js';
import { parser } from '../../job/values/parse.js';
import type { Batch } from '../contract.js';
import { BATCH_BYTES } from '../rows/byte-writer.js';
import { escapeField } from '../rows/copy-text.js';
import { dialect } from './dialect.js';
import { fromOracleInterval, fromOracleMoment, momentText } from './moments.js';
import type { Values } from './session.js';
import { isLob, oracleType } from './types.js';

/** Spells a value that is not NULL, escapes included. */
type Spell = (value: never) => string;

const VALUES_PER_FETCH = 30_000;
const LOB_ROWS_PER_FETCH = 100;

const plainDecimal = toDecimal({ kind: 'decimal' });

/** The driver gives ".5" for 0.50. */
function decimalSpeller(scale = 0): Spell {
  return (value: string) => {
    if (value.includes('e')) return plainDecimal(value);
    const point = value.indexOf('.');
    if (point < 0) return scale > 0 ? `${value}.${'0'.repeat(scale)}` : value;
    const padded = value.padEnd(point + 1 + scale, '0');
    if (point === 0) return `0${padded}`;
    return point === 1 && value[0] === '-' ? `-0${padded.slice(1)}` : padded;
  };
}

function speller({ name, type }: Column): Spell {
  switch (type.kind) {
    case 'decimal':
      return decimalSpeller(type.scale);
    case 'float':
      return (value: number) => formatFloat(value, type.bits);
    case 'boolean':
      return (value: boolean) => (value ? '1' : '0');
    case 'binary':
      return (value: Buffer) => `\\\\x${value.toString('hex')}`;
    case 'timestamp':
      return (value: string) => fromOracleMoment(value, type.zoned ? '+00' : '');
    case 'date':
      return (value: string) => {
        try {
          return parser(type)(fromOracleMoment(value, ''));
        } catch (error) {
          throw about(`column "${name}"`, error);
        }
      };
    case 'interval':
      return fromOracleInterval;
    default:
      return escapeField;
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
    let [text, rows] = ['', 0];
    for (const row of fetched) {
      for (let at = 0; at <= last; at++) {
        const value = row[at];
        text += value === null ? this.#absent(row, at) : (spellers[at] as Spell)(value as never);
        text += at === last ? '\n' : '\t';
      }
      rows++;
      if (text.length < BATCH_BYTES) continue;
      yield { bytes: Buffer.from(text), rows };
      [text, rows] = ['', 0];
    }
    if (rows > 0) yield { bytes: Buffer.from(text), rows };
  }

  #absent(row: Values, at: number): string {
    const lengthAt = this.#lengthAt[at];
    return lengthAt === undefined || row[lengthAt] === null ? '\\N' : (this.#empty[at] as string);
  }
}
