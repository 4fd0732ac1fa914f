// Turns packed rows into the plainest Parquet there is: no dictionaries, statistics or compression. DuckDB reads
// that three times as fast as text, and writes the real file. The field ids are those of parquet.thrift.
import { about, badData } from '../../../job/errors.js';
import type { Column } from '../../../job/types/logical.js';
import type { Batch } from '../../contract.js';
import {
  copyBytes,
  EPOCH_DAYS,
  EPOCH_HIGH,
  EPOCH_LOW,
  INT32_MAX,
  type Packing,
  packingOf,
  unpackDecimal,
  viewOf,
  WORD,
} from '../../rows/packed.js';
import { type Struct, thrift, varint } from './thrift.js';

const MAGIC = Buffer.from('PAR1');
/** A row group holds about this much of each column, within bounds. The footer, and so memory, grows with each group. */
const [COLUMN_BYTES, LEAST_BYTES, MOST_BYTES] = [128 * 1024, 4 * 1024 * 1024, 32 * 1024 * 1024];

const [INT32, INT64, FLOAT, DOUBLE, BYTE_ARRAY, FIXED_BYTES] = [1, 2, 4, 5, 6, 7];
const [OPTIONAL, PLAIN, RLE] = [1, 0, 3];
const [UTF8, DECIMAL, DATE] = [0, 5, 6];

/** A column's physical type and annotations. Booleans are numbers here. */
function elementOf({ type }: Column): Struct {
  if (type.kind === 'decimal') {
    const storage = (type.precision ?? 0) <= 18 ? { 1: INT64 } : { 1: FIXED_BYTES, 2: 16 };
    return { ...storage, 6: DECIMAL, 7: type.scale ?? 0, 8: type.precision };
  }
  if (type.kind === 'timestamp') return { 1: INT64, 10: { 8: { 1: type.zoned, 2: { 2: {} } } } };
  const others: Partial<Record<Packing, Struct>> = {
    int64: { 1: INT64 },
    float32: { 1: FLOAT },
    float64: { 1: DOUBLE },
    date: { 1: INT32, 6: DATE },
    text: { 1: BYTE_ARRAY, 6: UTF8 },
    binary: { 1: BYTE_ARRAY },
  };
  return others[packingOf(type) as Packing] ?? { 1: INT32 };
}

const cannotHold = (what: string) => badData(`Parquet cannot hold ${what}`);

/** One column's values in the row group that is being filled. */
class Page {
  readonly element: Struct;
  readonly #packing: Packing;
  readonly #scale: number;
  #values: DataView = viewOf(new Uint8Array(1024));
  #length = 0;
  #nulls: number[] = [];

  constructor(readonly column: Column) {
    this.element = elementOf(column);
    this.#packing = packingOf(column.type) as Packing;
    this.#scale = (column.type.kind === 'decimal' && column.type.scale) || 0;
  }

  add(row: number, from: DataView, at: number, length: number): void {
    if (length < 0) return void this.#nulls.push(row);
    if (this.#length + length + 16 > this.#values.byteLength) this.#grow(length + 16);
    const [out, to] = [this.#values, this.#length];
    let size = 4;
    switch (this.#packing) {
      case 'int64':
      case 'float64':
        out.setInt32(to, from.getInt32(at + 4), true);
        out.setInt32(to + 4, from.getInt32(at), true);
        size = 8;
        break;
      case 'int32':
      case 'float32':
        out.setInt32(to, from.getInt32(at), true);
        break;
      case 'text':
      case 'binary':
        out.setInt32(to, length, true);
        copyBytes(from, at, length, out, to + 4);
        size += length;
        break;
      case 'decimal':
        size = this.#decimal(from, at, out, to);
        break;
      case 'date': {
        const days = from.getInt32(at);
        if (Math.abs(days) >= INT32_MAX) throw cannotHold(days > 0 ? '"infinity"' : '"-infinity"');
        out.setInt32(to, days + EPOCH_DAYS, true);
        break;
      }
      case 'timestamp':
        size = timestamp(from.getInt32(at), from.getUint32(at + 4), out, to);
        break;
      default:
        out.setInt32(to, length === 1 ? from.getUint8(at) : from.getInt16(at), true);
    }
    this.#length = to + size;
  }

  /** The page with its header. Its bytes are good until the next `add`. */
  take(rows: number): [header: Uint8Array, values: Uint8Array] {
    const present = Buffer.alloc(Math.ceil(rows / 8), 0xff);
    for (const row of this.#nulls) (present[row >> 3] as number) &= ~(1 << (row & 7));
    const levels = Buffer.concat([Buffer.alloc(4), Buffer.from(varint(present.length * 2 + 1)), present]);
    levels.writeUInt32LE(levels.length - 4);
    const values = new Uint8Array(this.#values.buffer, 0, this.#length);
    const size = levels.length + values.length;
    [this.#length, this.#nulls] = [0, []];
    return [
      Buffer.concat([thrift({ 1: 0, 2: size, 3: size, 5: { 1: rows, 2: PLAIN, 3: RLE, 4: RLE } }), levels]),
      values,
    ];
  }

  #grow(more: number): void {
    const larger = new Uint8Array(Math.max(this.#length * 2, this.#length + more));
    larger.set(new Uint8Array(this.#values.buffer, 0, this.#length));
    this.#values = viewOf(larger);
  }

  #decimal(from: DataView, at: number, out: DataView, to: number): number {
    const unscaled = unpackDecimal(from, at, this.#scale);
    if (unscaled === undefined) throw cannotHold('"NaN"');
    if (this.element[1] === FIXED_BYTES) {
      out.setBigInt64(to, BigInt(unscaled) >> 64n);
      out.setBigUint64(to + 8, BigInt(unscaled));
      return 16;
    }
    if (typeof unscaled === 'bigint') out.setBigInt64(to, unscaled, true);
    else {
      out.setUint32(to, unscaled, true);
      out.setInt32(to + 4, Math.floor(unscaled / WORD), true);
    }
    return 8;
  }
}

function timestamp(high: number, low: number, out: DataView, to: number): number {
  if (Math.abs(high) >= INT32_MAX - EPOCH_HIGH - 1) {
    const infinite = high < 0 ? '"-infinity"' : high === INT32_MAX && low === WORD - 1 ? '"infinity"' : undefined;
    throw cannotHold(infinite ?? 'a timestamp after the year 294246');
  }
  out.setUint32(to, low + EPOCH_LOW, true);
  out.setInt32(to + 4, high + EPOCH_HIGH + (low + EPOCH_LOW >= WORD ? 1 : 0), true);
  return 8;
}

function addRows(pages: readonly Page[], { bytes, rows }: Batch, first: number): void {
  const view = viewOf(bytes);
  let [at, index] = [0, 0];
  try {
    for (let row = first; row < first + rows; row++) {
      at += 2;
      for (index = 0; index < pages.length; index++) {
        const length = view.getInt32(at);
        (pages[index] as Page).add(row, view, at + 4, length);
        at += length > 0 ? length + 4 : 4;
      }
    }
  } catch (error) {
    throw about(`column "${pages[index]?.column.name}"`, error);
  }
}

/** A file with the columns `c0`, `c1` and so on. Write each piece before asking for the next. */
export async function* draftParquet(
  columns: readonly Column[],
  batches: AsyncIterable<Batch>,
): AsyncIterable<Uint8Array> {
  const pages = columns.map((column) => new Page(column));
  const groupBytes = Math.min(Math.max(columns.length * COLUMN_BYTES, LEAST_BYTES), MOST_BYTES);
  const groups: Struct[] = [];
  let [offset, total, rows, filled] = [MAGIC.length, 0, 0, 0];
  const rowGroup = () => {
    const [start, pieces] = [offset, [] as Uint8Array[]];
    const chunks = pages.map((page, at) => {
      const [header, values] = page.take(rows);
      const [place, size] = [BigInt(offset), BigInt(header.length + values.length)];
      pieces.push(header, values);
      offset += Number(size);
      const sizes = { 5: BigInt(rows), 6: size, 7: size };
      return { 2: place, 3: { 1: page.element[1], 2: [PLAIN, RLE], 3: [`c${at}`], 4: 0, ...sizes, 9: place } };
    });
    groups.push({ 1: chunks, 2: BigInt(offset - start), 3: BigInt(rows) });
    [total, rows, filled] = [total + rows, 0, 0];
    return pieces;
  };
  yield MAGIC;
  for await (const batch of batches) {
    addRows(pages, batch, rows);
    rows += batch.rows;
    filled += batch.bytes.length;
    if (filled >= groupBytes) yield* rowGroup();
  }
  if (rows > 0) yield* rowGroup();
  const schema = pages.map(({ element }, at) => ({ ...element, 3: OPTIONAL, 4: `c${at}` }));
  const footer = thrift({ 1: 1, 2: [{ 4: 'rows', 5: pages.length }, ...schema], 3: BigInt(total), 4: groups });
  const length = Buffer.alloc(4);
  length.writeUInt32LE(footer.length);
  yield Buffer.concat([footer, length, MAGIC]);
}
