/** Whole rows, in the common text form of docs/types.md unless the selection names a `format`. */
export interface Batch {
  /** The receiver may keep these bytes, so never reuse them. */
  readonly bytes: Buffer;
  readonly rows: number;
  /** Malformed rows that the source left out. */
  readonly rejected?: number;
  /** For a `lenient` selection: why rows could not be read, by their number. They have the values as they were found. */
  readonly problems?: Readonly<Record<number, string>>;
  /** For a `lenient` selection: where a row stands in its file. */
  origin?(row: number): Promise<string>;
  /** Marks the batches that are packed, when that is the format. A file may still come in the common form. */
  readonly packed?: boolean;
}
