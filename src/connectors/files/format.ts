import type { Json } from '../../job/json.js';
import type { Parsed, Shape } from '../../job/options/bag.js';
import type { Column, LogicalType } from '../../job/types/logical.js';
import type { Batch, Context } from '../contract.js';
import type { StoredFile } from '../storage/store.js';

export interface DataFile extends StoredFile {
  read(start?: number, end?: number): AsyncIterable<Buffer>;
  /** A path on this machine, for a library that needs one. It lasts until the source is closed. */
  local(): Promise<string>;
}

/** A part of a file that can be read by itself, in the format's own units. Absent for a whole file. */
export type Span = readonly [start: number, end: number];

export interface Piece {
  readonly span?: Span;
  readonly bytes: number;
  readonly rows?: number;
}

export interface Layout {
  readonly columns: readonly Column[];
  /** What `read` needs beyond the columns. */
  readonly state?: Json;
}

export interface FormatReader {
  /** It has `packed` rows to give. */
  readonly packs?: boolean;
  /** `schema` is the job's, without the columns that folders give. */
  describe(files: readonly DataFile[], schema: readonly Column[] | undefined): Promise<Layout>;
  /** Cuts a file into pieces of about this many bytes, if it can be cut. */
  pieces(file: DataFile, bytes: number): Promise<Piece[]>;
  /** `wanted` are columns of the layout, at least one. With `packed`, the rows may be packed. With `numbered`, a
   * format of lines gives each row's as `Batch.origin`. */
  read(
    file: DataFile,
    span: Span | undefined,
    wanted: readonly Column[],
    layout: Layout,
    packed?: boolean,
    numbered?: boolean,
  ): AsyncIterable<Batch>;
}

export interface FormatWriter {
  /** Such as `.csv.gz`. */
  readonly extension: string;
  /** The type in which a column's values are stored exactly. */
  typeFor(column: Column): LogicalType;
  /** Refuses columns that the format cannot have. */
  check?(columns: readonly Column[]): void;
  /** The bytes of one file. */
  write(columns: readonly Column[], batches: AsyncIterable<Batch>): AsyncIterable<Buffer>;
  /** The same from packed rows. */
  writePacked?: FormatWriter['write'];
}

export interface FormatContext extends Context {
  /** A new path in a folder that is removed when the source or sink is closed. */
  scratch(extension: string): Promise<string>;
}

export interface Format<Read extends Shape = Shape, Write extends Shape = Shape> {
  readonly name: string;
  /** Without the dot, and without that of a compression. */
  readonly extensions: readonly string[];
  readonly read: Read;
  readonly write: Write;
  /** Its files have no types of their own, so reading back takes a schema and these further options. */
  readonly readBack?: Readonly<Record<string, unknown>>;
  readonly mainThreadOnly?: boolean;
  reader(options: Parsed<Read>, context: FormatContext, path: string): FormatReader;
  writer(options: Parsed<Write>, context: FormatContext, path: string): FormatWriter;
}
