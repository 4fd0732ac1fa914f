import { about, badData, invalidJob } from '../../../job/errors.js';
import { type Column, isNested, type LogicalType } from '../../../job/types/logical.js';
import { mapNested } from '../../../job/values/nested.js';
import { type Convert, parser } from '../../../job/values/parse.js';
import type { Batch } from '../../contract.js';
import { encodeRows, type Row } from '../../rows/copy-text.js';
import type { DataFile, FormatContext, FormatReader, Layout, Piece, Span } from '../format.js';
import { ScalarGuess } from '../infer.js';
import { Malformed, type RecordOptions, withCorruptColumn } from '../malformed.js';
import { type ValueOptions, valueReader } from '../spelling.js';
import { textPieces } from '../text-stream.js';
import { JsonNumber, jsonOf, type Liberties, type Node } from './parser.js';
import { jsonRecords, spansLines } from './records.js';

type Options = RecordOptions & Liberties & ValueOptions;

/** An object with more fields than this is keyed by its data, and is kept as JSON. */
const MAX_FIELDS = 2000;

/** The type that holds all the values seen at one place in the records. */
class Guess {
  #scalar: ScalarGuess | undefined;
  #element: Guess | undefined;
  fields: Map<string, Guess> | undefined;

  constructor(private readonly options: Options) {}

  add(node: Node): void {
    const { options } = this;
    if (node === null) return;
    if (Array.isArray(node)) {
      this.#element ??= new Guess(options);
      for (const item of node) this.#element.add(item);
    } else if (node instanceof Map) {
      this.fields ??= new Map();
      for (const [name, value] of node) {
        if (!this.fields.has(name) && this.fields.size <= MAX_FIELDS) this.fields.set(name, new Guess(options));
        this.fields.get(name)?.add(value);
      }
    } else {
      this.#scalar ??= new ScalarGuess(options);
      const known =
        node instanceof JsonNumber
          ? !options.primitivesAsString && this.#scalar.number(node.text)
          : typeof node === 'string' && this.#scalar.moment(node, false);
      if (!known) this.#scalar.add(typeof node === 'boolean' && !options.primitivesAsString ? 'boolean' : 'text');
    }
  }

  type(): LogicalType {
    const size = this.fields?.size;
    if ([this.#scalar, this.#element, this.fields].filter(Boolean).length > 1 || size === 0 || (size ?? 0) > MAX_FIELDS)
      return { kind: 'json' };
    if (this.#element) return { kind: 'array', element: this.#element.type() };
    if (this.fields)
      return { kind: 'struct', fields: [...this.fields].map(([name, guess]) => ({ name, type: guess.type() })) };
    return this.#scalar?.type(64) ?? { kind: 'text' };
  }
}

function textReader(type: LogicalType, options: Options): Convert {
  if (isNested(type)) return mapNested(type, (member) => textReader(member, options));
  if (type.kind !== 'binary') return valueReader(type, options);
  return (text) => {
    if (!/^[\w+/-]*={0,2}$/.test(text)) throw badData('it is not base64');
    return parser(type)(`\\x${Buffer.from(text, 'base64').toString('hex')}`);
  };
}

function cellReader({ name, type, nullable }: Column, options: Options): (fields: Map<string, Node>) => string | null {
  const [read, lowered] = [textReader(type, options), name.toLowerCase()];
  return (fields) => {
    const node = fields.has(name)
      ? fields.get(name)
      : fields.size > 0
        ? [...fields].find(([key]) => key.toLowerCase() === lowered)?.[1]
        : undefined;
    try {
      if (node === undefined || (node === null && type.kind !== 'json')) {
        if (nullable) return null;
        throw badData('it is NOT NULL, but has no value');
      }
      if (type.kind === 'json') return jsonOf(node);
      return read(typeof node === 'string' ? node : node instanceof JsonNumber ? node.text : jsonOf(node));
    } catch (error) {
      throw about(`column "${name}"`, error);
    }
  };
}

export class JsonReader implements FormatReader {
  constructor(
    private readonly options: Options,
    private readonly context: FormatContext,
  ) {}

  async describe(files: readonly DataFile[], schema: readonly Column[] | undefined): Promise<Layout> {
    if (schema) return { columns: schema };
    const { options } = this;
    const all = new Guess(options);
    for (const file of files) {
      const malformed = new Malformed(options, file, undefined);
      async function* visit() {
        for await (const records of jsonRecords(file, undefined, options)) {
          for (const { line, fields } of records) {
            if (fields instanceof Map) all.add(fields);
            else malformed.keeps(line, fields);
          }
          yield;
        }
      }
      try {
        for await (const _ of malformed.watch(visit())) this.context.signal.throwIfAborted();
      } catch (error) {
        throw about(file.path, error);
      }
    }
    const fields = [...(all.fields ?? [])];
    if (fields.length === 0 || fields.length > MAX_FIELDS)
      throw invalidJob(
        `the records have ${fields.length === 0 ? 'no' : `over ${MAX_FIELDS}`} fields, so they need the option schema`,
      );
    return {
      columns: withCorruptColumn(
        fields.map(([name, guess]) => ({ name, type: guess.type(), nullable: true })),
        options,
      ),
    };
  }

  async pieces(file: DataFile, bytes: number): Promise<Piece[]> {
    return textPieces(file, bytes, this.options, file.size > bytes && !(await spansLines(file, this.options)));
  }

  read(
    file: DataFile,
    span: Span | undefined,
    wanted: readonly Column[],
    layout: Layout,
    _packed?: boolean,
    numbered = false,
  ): AsyncIterable<Batch> {
    const { options } = this;
    const malformed = new Malformed(options, file, span);
    const corrupt =
      options.mode === 'permissive' ? wanted.findIndex(({ name }) => name === options.columnNameOfCorruptRecord) : -1;
    // A field is matched in another case only if it is not a column of its own.
    const own = new Set(layout.columns.map(({ name }) => name));
    const cells = wanted.map((column) => {
      const read = cellReader(column, options);
      const twin = [...own].some((name) => name !== column.name && name.toLowerCase() === column.name.toLowerCase());
      return (fields: Map<string, Node>) => read(twin && !fields.has(column.name) ? new Map() : fields);
    });
    const salvage = (cell: (typeof cells)[number], fields: Map<string, Node>) => {
      try {
        return cell(fields);
      } catch {
        return cell(new Map());
      }
    };
    async function* batches(): AsyncIterable<Batch> {
      for await (const records of jsonRecords(file, span, options)) {
        const [rows, lines]: [Row[], number[]] = [[], []];
        for (const { line, text, fields } of records) {
          try {
            if (!(fields instanceof Map)) throw fields;
            rows.push(cells.map((cell) => cell(fields)));
          } catch (error) {
            const known = fields instanceof Map ? fields : new Map();
            if (malformed.keeps(line, error))
              rows.push(cells.map((cell, at) => (at === corrupt ? text : salvage(cell, known))));
          }
          if (numbered && lines.length < rows.length) lines.push(line);
        }
        yield {
          ...encodeRows(rows),
          rejected: malformed.takeDropped(),
          ...(numbered && { origin: malformed.origin(lines) }),
        };
      }
    }
    return malformed.watch(batches(), this.context.warn);
  }
}
