import { badData, messageOf, TransferError } from '../../job/errors.js';
import type { Parsed } from '../../job/options/bag.js';
import type { recordReadOptions } from '../../job/options/files.js';
import type { Column } from '../../job/types/logical.js';
import type { Batch } from '../contract.js';
import type { DataFile, Span } from './format.js';
import { linesBefore, type TextOptions } from './text-stream.js';

export type RecordOptions = Parsed<typeof recordReadOptions> & TextOptions;

/** A problem at a line of a piece, which becomes a line of the file once the lines before the piece are counted. */
export class AtLine extends TransferError {
  constructor(
    readonly line: number,
    cause: unknown,
  ) {
    super('BadData', messageOf(cause));
  }
}

/** With `permissive`, an inferred layout gains the column that keeps malformed records. */
export function withCorruptColumn(
  columns: readonly Column[],
  { mode, columnNameOfCorruptRecord: name }: RecordOptions,
): readonly Column[] {
  const lacks = mode === 'permissive' && !columns.some((column) => column.name === name);
  return lacks ? [...columns, { name, type: { kind: 'text' }, nullable: true }] : columns;
}

/** Does with malformed records what the read mode says. */
export class Malformed {
  #dropped = 0;
  #count = 0;
  readonly #reports: AtLine[] = [];
  #before: Promise<number> | undefined;

  constructor(
    private readonly options: RecordOptions,
    private readonly file: DataFile,
    private readonly span: Span | undefined,
  ) {}

  /** Throws, or returns whether to keep what can be read of the record. */
  keeps(line: number, cause: unknown): boolean {
    if (cause instanceof TransferError && cause.type !== 'BadData') throw cause;
    const { mode, maxMalformedLogPerPartition } = this.options;
    if (mode === 'failFast') throw new AtLine(line, cause);
    if (this.#count++ < maxMalformedLogPerPartition) this.#reports.push(new AtLine(line, cause));
    if (mode === 'dropMalformed') this.#dropped++;
    return mode === 'permissive';
  }

  /** The records that were left out since this was last asked. */
  takeDropped(): number {
    const dropped = this.#dropped;
    this.#dropped = 0;
    return dropped;
  }

  /** For the batch whose rows have these lines of the piece. */
  origin(lines: readonly number[]): Batch['origin'] {
    return async (row) => {
      this.#before ??= linesBefore(this.file, this.span, this.options);
      return `line ${(lines[row] ?? 0) + (await this.#before)}`;
    };
  }

  /** Passes a piece's results on, gives errors their line in the file, and reports what was malformed. */
  async *watch<Result>(results: AsyncIterable<Result>, warn?: (message: string) => void): AsyncIterable<Result> {
    const { file, span, options } = this;
    try {
      yield* results;
    } catch (error) {
      throw error instanceof AtLine
        ? badData(`line ${error.line + (await linesBefore(file, span, options))}: ${error.message}`)
        : error;
    }
    if (this.#count === 0 || !warn) return;
    const before = await linesBefore(file, span, options);
    const fate = options.mode === 'permissive' ? 'kept, with NULL for what did not parse' : 'left out';
    warn(`${file.path}: ${this.#count} malformed record(s)${before > 0 ? ` after line ${before}` : ''} ${fate}`);
    for (const { line, message } of this.#reports) warn(`${file.path}: line ${line + before}: ${message}`);
  }
}
