import { badData } from '../../../job/errors.js';
import { type Column, isNested, type LogicalType, typeName } from '../../../job/types/logical.js';
import { jsonParts } from '../../../job/values/json-text.js';
import { toJsonValue } from '../../../job/values/nested.js';
import { type Convert, parser } from '../../../job/values/parse.js';
import type { Batch } from '../../contract.js';
import { respellEscapes } from '../../rows/guards.js';
import { mapFields } from '../../rows/map-fields.js';
import { describeFiles, fitFile, spooledRows } from '../columnar.js';
import type { DataFile, FormatContext, FormatReader, Layout, Piece, Span } from '../format.js';
import { chunksOf, duckdb, literal, quoted } from './duckdb.js';
import { readFooter, refuseNanos } from './schema.js';
import { type Bindings, packChunk, storageOf } from './vectors.js';

/** Rows are converted in runs of about this many uncompressed bytes, each while the one before is passed on. */
const RUN_BYTES = 16 * 1024 * 1024;

/** A value in its canonical spelling. A nested one becomes lists of strings, which JSON carries exactly. */
function spelled(value: string, type: LogicalType, depth = 0): string {
  const item = `v${depth}`;
  const inner = (member: string, memberType: LogicalType) =>
    `to_json(${spelled(member, memberType, depth + 1)}${isNested(memberType) ? '' : '::VARCHAR'})`;
  switch (type.kind) {
    case 'boolean':
      return `${value}::TINYINT`;
    case 'float':
      return `CASE WHEN isnan(${value}) THEN 'NaN' WHEN isinf(${value}) THEN replace(${value}::VARCHAR, 'inf', 'Infinity') ELSE ${value}::VARCHAR END`;
    case 'decimal':
      if ((type.precision ?? 0) > 38)
        throw badData('it is a decimal of more than 38 digits, which cannot be read exactly');
      return type.precision === type.scale ? `replace(${value}::VARCHAR, '.', '0.')` : value;
    case 'binary':
      return `'\\x' || lower(hex(${value}))`;
    case 'date':
    case 'timestamp': {
      const text = `${value}::${type.kind === 'date' ? 'DATE' : type.precision > 6 ? 'TIMESTAMP_NS' : 'TIMESTAMP'}::VARCHAR`;
      const zone = type.kind === 'timestamp' && type.zoned ? " || '+00'" : '';
      const usual = type.kind === 'timestamp' && type.precision > 6 ? 'true' : `${value} >= '0001-01-01'`;
      return `CASE WHEN NOT isfinite(${value}) THEN ${text} WHEN ${usual} THEN ${text}${zone} ELSE replace(${text}, ' (BC)', '')${zone} || ' BC' END`;
    }
    case 'time':
      return `replace(${value}::VARCHAR, '+00', '')`;
    case 'array':
      return `list_transform(${value}, lambda ${item}: ${inner(item, type.element)})`;
    case 'map':
      return `list_transform(map_entries(${value}), lambda ${item}: [${inner(`${item}.key`, type.key)}, ${inner(`${item}.value`, type.value)}])`;
    case 'struct':
      return `CASE WHEN ${value} IS NOT NULL THEN [${type.fields.map(({ name, type: field }) => inner(`struct_extract(${value}, ${literal(name)})`, field))}] END`;
    default:
      return value;
  }
}

/** From those lists to the common form's JSON. */
function fromLists(type: LogicalType): Convert {
  const member = (inner: LogicalType): Convert => {
    const convert = isNested(inner) ? fromLists(inner) : (json: string) => toJsonValue(inner, JSON.parse(json));
    return (json) => (json === 'null' ? json : convert(json));
  };
  if (type.kind === 'array') {
    const element = member(type.element);
    return (json) => `[${jsonParts(json, '[').map((part) => element(part))}]`;
  }
  if (type.kind === 'map') {
    const value = member(type.value);
    return (json) =>
      `{${jsonParts(json, '[')
        .map((entry) => jsonParts(entry, '['))
        .map(([key = '', part = '']) => `${key.startsWith('"') ? key : JSON.stringify(key)}:${value(part)}`)}}`;
  }
  if (type.kind !== 'struct') return parser(type);
  const fields = type.fields.map(({ name, type: field }) => [JSON.stringify(name), member(field)] as const);
  return (json) => `{${jsonParts(json, '[').map((part, at) => `${fields[at]?.[0]}:${fields[at]?.[1](part)}`)}}`;
}

function fieldExpression(column: Column | undefined): string {
  if (!column) return 'NULL';
  const { type, name } = column;
  let text: string;
  try {
    text = spelled(`f.${quoted(name)}`, type);
  } catch (error) {
    throw badData(`column "${name}": ${(error as Error).message}`);
  }
  if (!isNested(type) && !['text', 'json', 'binary'].includes(type.kind)) return text;
  const escapes = [
    ['\\', '\\\\'],
    ['\t', '\\t'],
    ['\n', '\\n'],
    ['\r', '\\r'],
  ].map(([from = '', to = '']) => [literal(from), literal(to)]);
  const value = isNested(type) ? `to_json(${text})::VARCHAR` : `(${text})::VARCHAR`;
  const escaped = [...escapes, ['chr(0)', "'\\0'"]].reduce(
    (inner, [from, to]) => `replace(${inner}, ${from}, ${to})`,
    value,
  );
  const needs = [...escapes, ['chr(0)']].map(([from]) => `contains(${value}, ${from})`).join(' OR ');
  return type.kind === 'text' ? `CASE WHEN ${needs} THEN ${escaped} ELSE ${value} END` : escaped;
}

export class ParquetReader implements FormatReader {
  readonly packs = true;

  constructor(
    private readonly mergeSchema: boolean,
    private readonly context: FormatContext,
  ) {}

  describe(files: readonly DataFile[], schema: readonly Column[] | undefined): Promise<Layout> {
    return describeFiles(files, schema, this.mergeSchema, async (file) => (await readFooter(file)).columns);
  }

  /** Spans count rows, and end where row groups do. */
  async pieces(file: DataFile, bytes: number): Promise<Piece[]> {
    if (file.size < bytes * 1.5) return [{ bytes: file.size }];
    const groups = (await readFooter(file)).metadata.row_groups.map((group) => Number(group.num_rows));
    const total = groups.reduce((sum, rows) => sum + rows, 0);
    const spans = runsOf(
      groups.map((rows) => [rows, (file.size * rows) / total]),
      bytes,
      [0, total],
    );
    return spans.map((span) => ({ span, rows: span[1] - span[0], bytes: (file.size * (span[1] - span[0])) / total }));
  }

  async *read(
    file: DataFile,
    given: Span | undefined,
    wanted: readonly Column[],
    layout: Layout,
    packed = false,
  ): AsyncIterable<Batch> {
    const { context } = this;
    const { metadata, columns } = await readFooter(file);
    const span = given ?? [0, Number(metadata.num_rows)];
    const { found, fit } = fitFile(columns, wanted, layout, context.warn);
    for (const column of found) if (column?.nanosAtRisk) await refuseNanos(file, metadata, column.name, span);
    const from = `read_parquet(${literal(await file.local())}, hive_partitioning = false) f`;
    const within = ([start, end]: Span) =>
      end - start === Number(metadata.num_rows)
        ? ''
        : ` WHERE file_row_number >= ${start} AND file_row_number < ${end}`;
    // A column may have the name under which DuckDB numbers rows, and then a file is read whole.
    const numbered = !columns.some(({ name }) => name === 'file_row_number');
    if (given && !numbered) throw badData('a column is named file_row_number; set numPartitions to 1');
    const asStored = ({ type, nullable }: Column, at: number) =>
      nullable && typeName(found[at]?.type ?? type) === typeName(type);
    if (packed && wanted.every(asStored)) {
      const list = wanted.map(
        (column, at) => `${found[at] ? `f.${quoted(found[at].name)}` : 'NULL'}::${storageOf(column)[0]} c${at}`,
      );
      const bindings = await context.loadDriver<{ default: Bindings }>('@duckdb/node-bindings');
      for await (const chunk of chunksOf(`SELECT ${list} FROM ${from}${within(span)}`, span[1] - span[0], context))
        yield* packChunk(bindings.default, chunk, wanted);
      return;
    }
    const select = `SELECT ${found.map(fieldExpression).join(', ')} FROM ${from}`;
    const convert = async (run: Span) => {
      const path = await context.scratch('.tsv');
      const format = String.raw`(FORMAT csv, DELIMITER '\t', QUOTE '', ESCAPE '', NULLSTR '\N', HEADER false)`;
      await duckdb(`COPY (${select}${within(run)}) TO ${literal(path)} ${format}`, context);
      return path;
    };
    const sizes = metadata.row_groups.map((group) => [Number(group.num_rows), Number(group.total_byte_size)] as const);
    const runs = numbered ? runsOf(sizes, RUN_BYTES, span) : [span];
    async function* batches() {
      let next = runs[0] && convert(runs[0]);
      for (let at = 1; next; at++) {
        const path = await next;
        next = runs[at] && convert(runs[at] as Span);
        next?.catch(() => {});
        for await (const batch of spooledRows(path)) yield respellEscapes(batch, { '0': '\0' });
      }
    }
    yield* fit(
      mapFields(
        batches(),
        found.map((column) =>
          column && isNested(column.type) ? { column: column.name, convert: fromLists(column.type) } : undefined,
        ),
      ),
    );
  }
}

/** Joins the row groups within a span into runs of about `bytes`. */
function runsOf(
  groups: readonly (readonly [rows: number, bytes: number])[],
  bytes: number,
  [start, end]: Span,
): Span[] {
  const runs: [number, number][] = [];
  let [row, filled] = [0, Number.POSITIVE_INFINITY];
  for (const [rows, size] of groups) {
    if (row >= start && row + rows <= end && rows > 0) {
      if (filled + size / 2 > bytes) {
        runs.push([row, row]);
        filled = 0;
      }
      (runs.at(-1) as [number, number])[1] += rows;
      filled += size;
    }
    row += rows;
  }
  return runs;
}
