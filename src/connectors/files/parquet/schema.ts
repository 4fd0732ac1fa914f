// A Parquet file's own schema says things that DuckDB's types do not, so it is read from the footer.
import type { AsyncBuffer, FileMetaData, SchemaTree } from 'hyparquet';
import { badData, messageOf, TransferError } from '../../../job/errors.js';
import type { Column, LogicalType } from '../../../job/types/logical.js';
import type { DataFile, Span } from '../format.js';

export interface ParquetColumn extends Column {
  /** It holds instants in nanoseconds, which DuckDB would cut to microseconds without a word. */
  readonly nanosAtRisk: boolean;
}

const PRECISIONS: Readonly<Record<string, number>> = { MILLIS: 3, MICROS: 6, NANOS: 9 };
const PHYSICAL: Readonly<Record<string, LogicalType>> = {
  BOOLEAN: { kind: 'boolean' },
  INT32: { kind: 'integer', bits: 32 },
  INT64: { kind: 'integer', bits: 64 },
  INT96: { kind: 'timestamp', precision: 6, zoned: true },
  FLOAT: { kind: 'float', bits: 32 },
  DOUBLE: { kind: 'float', bits: 64 },
};

function leafType({ element }: SchemaTree): LogicalType {
  const { logical_type: logical, converted_type: converted = '' } = element;
  const annotation: string = logical?.type ?? converted;
  const [, unsigned, bits] = /^(U)?INT_(\d+)$/.exec(converted) ?? [];
  if (logical?.type === 'INTEGER')
    return { kind: 'integer', bits: logical.bitWidth, ...(!logical.isSigned && { unsigned: true }) };
  if (bits) return { kind: 'integer', bits: Number(bits), ...(unsigned && { unsigned: true }) };
  if (annotation === 'DECIMAL') return { kind: 'decimal', precision: element.precision, scale: element.scale ?? 0 };
  if (annotation.startsWith('TIME')) {
    const precision = PRECISIONS[logical && 'unit' in logical ? logical.unit : converted.slice(-6)] ?? 6;
    const zoned = logical && 'isAdjustedToUTC' in logical ? logical.isAdjustedToUTC : true;
    return annotation.startsWith('TIMESTAMP')
      ? { kind: 'timestamp', precision: zoned ? Math.min(precision, 6) : precision, zoned }
      : { kind: 'time', precision };
  }
  const named: Record<string, LogicalType> = {
    DATE: { kind: 'date' },
    UUID: { kind: 'uuid' },
    JSON: { kind: 'json' },
    FLOAT16: { kind: 'float', bits: 32 },
  };
  return (
    named[annotation] ??
    (/^(STRING|UTF8|ENUM|NULL|INTERVAL)$/.test(annotation)
      ? { kind: 'text' }
      : (PHYSICAL[element.type ?? ''] ?? { kind: 'binary' }))
  );
}

function typeOf(node: SchemaTree, unwrapped = false): LogicalType {
  const { element, children } = node;
  if (element.repetition_type === 'REPEATED' && !unwrapped) return { kind: 'array', element: typeOf(node, true) };
  const [annotation, [repeated]] = [element.logical_type?.type ?? element.converted_type, children];
  if (!repeated) return leafType(node);
  const [first, second] = repeated.children;
  if (annotation?.startsWith('MAP') && first && second)
    return { kind: 'map', key: typeOf(first), value: typeOf(second) };
  if (annotation !== 'LIST')
    return { kind: 'struct', fields: children.map((child) => ({ name: child.element.name, type: typeOf(child) })) };
  // Older writers leave out the level between a list and its element.
  const threeLevels = first && !second && !/^array$|_tuple$/.test(repeated.element.name);
  return { kind: 'array', element: threeLevels ? typeOf(first) : typeOf(repeated, true) };
}

function nanosAtRisk({ element: { type, logical_type: logical }, children }: SchemaTree): boolean {
  return (
    type === 'INT96' ||
    (logical?.type === 'TIMESTAMP' && logical.unit === 'NANOS' && logical.isAdjustedToUTC) ||
    children.some(nanosAtRisk)
  );
}

function bufferOf(file: DataFile): AsyncBuffer {
  return {
    byteLength: file.size,
    async slice(start, end) {
      const chunks: Buffer[] = [];
      for await (const chunk of file.read(start, end)) chunks.push(chunk);
      return new Uint8Array(Buffer.concat(chunks)).buffer;
    },
  };
}

/** DuckDB lacks these. The first is Hadoop's framing, which Parquet has deprecated for LZ4_RAW. */
const isUnreadable = (codec?: string) => codec === 'LZ4' || codec === 'LZO';

export async function readFooter(file: DataFile): Promise<{ metadata: FileMetaData; columns: ParquetColumn[] }> {
  const { parquetMetadataAsync, parquetSchema } = await import('hyparquet');
  try {
    const metadata = await parquetMetadataAsync(bufferOf(file), { geoparquet: false });
    const codec = metadata.row_groups[0]?.columns.map(({ meta_data }) => meta_data?.codec).find(isUnreadable);
    if (codec) throw badData(`its codec, ${codec}, cannot be read; write it with lz4_raw, snappy, gzip or zstd`);
    const columns = parquetSchema(metadata).children.map((node) => ({
      name: node.element.name,
      type: typeOf(node),
      nullable: true,
      nanosAtRisk: nanosAtRisk(node),
    }));
    return { metadata, columns };
  } catch (error) {
    throw error instanceof TransferError
      ? error
      : badData(`it is not a whole Parquet file; is format right? (${messageOf(error)})`);
  }
}

/** Reads a column's raw values, a row group at a time, and fails if any has digits below a microsecond. */
export async function refuseNanos(
  file: DataFile,
  metadata: FileMetaData,
  column: string,
  [start, end]: Span,
): Promise<void> {
  const [{ parquetRead }, { compressors }] = await Promise.all([import('hyparquet'), import('hyparquet-compressors')]);
  let finer = false;
  const timestampFromNanoseconds = (nanos: bigint) => {
    finer ||= nanos % 1000n !== 0n;
    return 0;
  };
  let rowStart = 0;
  for (const group of metadata.row_groups) {
    const rowEnd = rowStart + Number(group.num_rows);
    const parsers = { timestampFromNanoseconds } as Parameters<typeof parquetRead>[0]['parsers'];
    if (rowStart >= start && rowEnd <= end)
      await parquetRead({
        file: bufferOf(file),
        metadata,
        columns: [column],
        rowStart,
        rowEnd,
        compressors,
        parsers,
        onComplete() {},
      });
    if (finer)
      throw badData(`column "${column}" has instants with digits below a microsecond, which cannot be read exactly`);
    rowStart = rowEnd;
  }
}
