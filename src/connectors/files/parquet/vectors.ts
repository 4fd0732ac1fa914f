// Packs rows straight from the column vectors of a DuckDB result.
import type { DuckDBDataChunk } from '@duckdb/node-api';
import type { Column } from '../../../job/types/logical.js';
import type { Batch } from '../../contract.js';
import { BATCH_BYTES } from '../../rows/byte-writer.js';
import {
  copyBytes,
  DECIMAL_BYTES,
  EPOCH_DAYS,
  EPOCH_HIGH,
  EPOCH_LOW,
  INT32_MAX,
  type Packing,
  packDecimal,
  packingOf,
  viewOf,
  WORD,
} from '../../rows/packed.js';

export type Bindings = typeof import('@duckdb/node-bindings');

/** The DuckDB type from which a packing is made, and the bytes that a vector has for each of its values. */
const STORAGE: Readonly<Record<Exclude<Packing, 'decimal'>, [type: string, width: number]>> = {
  boolean: ['BOOLEAN', 1],
  int16: ['SMALLINT', 2],
  int32: ['INTEGER', 4],
  int64: ['BIGINT', 8],
  float32: ['FLOAT', 4],
  float64: ['DOUBLE', 8],
  date: ['DATE', 4],
  timestamp: ['TIMESTAMP', 8],
  text: ['VARCHAR', 16],
  binary: ['BLOB', 16],
};

/** A string's entry is its length, then its bytes if it has no more than these, else a prefix and a pointer. */
const INLINE_BYTES = 12;
/** A high word of microseconds that lies before any timestamp which a target has, and cannot wrap around. */
const TOO_EARLY = -(2 ** 30);

export function storageOf({ type }: Column): [type: string, width: number] {
  if (type.kind === 'timestamp' && type.zoned) return ['TIMESTAMPTZ', 8];
  if (type.kind !== 'decimal') return STORAGE[packingOf(type) as keyof typeof STORAGE];
  // DuckDB keeps fewer than 10 digits in a narrower integer.
  const digits = Math.max(type.precision ?? 0, 10);
  return [`DECIMAL(${digits},${type.scale ?? 0})`, digits <= 18 ? 8 : 16];
}

class Vector {
  readonly #packing: Packing;
  readonly #scale: number;
  readonly #width: number;
  readonly #data: DataView;
  readonly #valid: Uint8Array | null;
  /** The strings that lie one after another in DuckDB's memory, from the next long one on. */
  #run: DataView = viewOf(new Uint8Array());
  #runAt = 0;

  constructor(
    private readonly bindings: Bindings,
    private readonly rows: number,
    vector: Parameters<Bindings['vector_get_data']>[0],
    column: Column,
  ) {
    this.#packing = packingOf(column.type) as Packing;
    this.#scale = (column.type.kind === 'decimal' && column.type.scale) || 0;
    this.#width = storageOf(column)[1];
    this.#data = viewOf(bindings.vector_get_data(vector, rows * this.#width));
    this.#valid = bindings.vector_get_validity(vector, Math.ceil(rows / 64) * 8);
  }

  /** Adds to each row's size the most that its field can take. */
  measure(sizes: Float64Array): void {
    const sized = this.#packing === 'text' || this.#packing === 'binary';
    const fixed = 4 + (sized ? 0 : this.#packing === 'decimal' ? DECIMAL_BYTES : this.#width);
    for (let row = 0; row < this.rows; row++)
      (sizes[row] as number) += fixed + (sized && this.#has(row) ? this.#data.getUint32(row * 16, true) : 0);
  }

  /** Writes a field with its length, and returns its end. */
  pack(row: number, out: DataView, at: number): number {
    if (!this.#has(row)) {
      out.setInt32(at, -1);
      return at + 4;
    }
    const [data, from, to] = [this.#data, row * this.#width, at + 4];
    let length = this.#width;
    switch (this.#packing) {
      case 'int64':
      case 'float64':
        out.setInt32(to, data.getInt32(from + 4, true));
        out.setInt32(to + 4, data.getInt32(from, true));
        break;
      case 'int32':
      case 'float32':
        out.setInt32(to, data.getInt32(from, true));
        break;
      case 'text':
      case 'binary':
        length = data.getUint32(from, true);
        if (length <= INLINE_BYTES) copyBytes(data, from + 4, length, out, to);
        else this.#copyLong(row, length, out, to);
        break;
      case 'decimal':
        length = packDecimal(out, to, this.#unscaled(from), this.#scale) - to;
        break;
      case 'date':
        out.setInt32(to, packedDate(data.getInt32(from, true)));
        break;
      case 'timestamp':
        packTimestamp(data.getInt32(from + 4, true), data.getUint32(from, true), out, to);
        break;
      case 'int16':
        out.setInt16(to, data.getInt16(from, true));
        break;
      default:
        out.setUint8(to, data.getUint8(from));
    }
    out.setInt32(at, length);
    return to + length;
  }

  #has(row: number): boolean {
    return this.#valid === null || ((this.#valid[row >> 3] as number) & (1 << (row & 7))) !== 0;
  }

  #unscaled(from: number): number | bigint {
    const data = this.#data;
    if (this.#width === 16) return (data.getBigInt64(from + 8, true) << 64n) + data.getBigUint64(from, true);
    const value = data.getInt32(from + 4, true) * WORD + data.getUint32(from, true);
    return Math.abs(value) < 1e12 ? value : data.getBigInt64(from, true);
  }

  /** Following a pointer is a native call, so one is made for all the strings that touch each other. */
  #copyLong(row: number, length: number, out: DataView, to: number): void {
    if (this.#runAt === this.#run.byteLength) {
      const data = this.#data;
      const [low, high] = [data.getUint32(row * 16 + 8, true), data.getUint32(row * 16 + 12, true)];
      let bytes = 0;
      for (let next = row; next < this.rows && bytes < BATCH_BYTES; next++) {
        const size = this.#has(next) ? data.getUint32(next * 16, true) : 0;
        if (size <= INLINE_BYTES) continue;
        if (data.getUint32(next * 16 + 8, true) !== low + bytes || data.getUint32(next * 16 + 12, true) !== high) break;
        bytes += size;
      }
      const pointer = data.byteOffset + row * 16 + 8;
      this.#run = viewOf(this.bindings.get_data_from_pointer(data.buffer as ArrayBuffer, pointer, bytes));
      this.#runAt = 0;
    }
    copyBytes(this.#run, this.#runAt, length, out, to);
    this.#runAt += length;
  }
}

/** DuckDB's infinities are the largest number and its negative; the packed ones are the largest and the least. */
function packedDate(days: number): number {
  if (days === INT32_MAX) return days;
  return days === -INT32_MAX ? days - 1 : Math.max(days - EPOCH_DAYS, -INT32_MAX);
}

function packTimestamp(high: number, low: number, out: DataView, to: number): void {
  const [future, past] = [high === INT32_MAX && low === WORD - 1, high === -INT32_MAX - 1 && low === 1];
  const borrow = low < EPOCH_LOW ? 1 : 0;
  out.setInt32(to, future || past ? high : Math.max(high, TOO_EARLY) - EPOCH_HIGH - borrow);
  out.setUint32(to + 4, future ? low : past ? 0 : low - EPOCH_LOW);
}

/** The chunk's columns must have the types of `storageOf`. */
export function* packChunk(bindings: Bindings, chunk: DuckDBDataChunk, columns: readonly Column[]): Iterable<Batch> {
  const rows = chunk.rowCount;
  const vectors = columns.map(
    (column, at) => new Vector(bindings, rows, bindings.data_chunk_get_vector(chunk.chunk, at), column),
  );
  const sizes = new Float64Array(rows).fill(2);
  for (const vector of vectors) vector.measure(sizes);
  for (let first = 0, end = 0; first < rows; first = end) {
    let room = 0;
    while (end < rows && room < BATCH_BYTES * 2) room += sizes[end++] as number;
    yield packRows(vectors, first, end, Buffer.allocUnsafe(room));
  }
  // The views above borrow the chunk's memory, so it has to be in use until here.
  chunk.reset();
}

function packRows(vectors: readonly Vector[], first: number, end: number, bytes: Buffer): Batch {
  const out = viewOf(bytes);
  let at = 0;
  for (let row = first; row < end; row++) {
    out.setInt16(at, vectors.length);
    at += 2;
    for (let index = 0; index < vectors.length; index++) at = (vectors[index] as Vector).pack(row, out, at);
  }
  return { bytes: bytes.subarray(0, at), rows: end - first, packed: true };
}
