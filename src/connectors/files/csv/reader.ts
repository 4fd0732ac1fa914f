import { about, badData, invalidJob, TransferError } from '../../../job/errors.js';
import { matchColumn } from '../../../job/types/columns.js';
import type { Column } from '../../../job/types/logical.js';
import type { Batch } from '../../contract.js';
import { ByteWriter } from '../../rows/byte-writer.js';
import { escapeField, NEWLINE, TAB } from '../../rows/copy-text.js';
import type { DataFile, FormatContext, FormatReader, Layout, Piece, Span } from '../format.js';
import { ScalarGuess } from '../infer.js';
import { Malformed, withCorruptColumn } from '../malformed.js';
import { textPieces } from '../text-stream.js';
import { Cell, numberSpelling } from './cells.js';
import { plainRows } from './plain-rows.js';
import {
  type Head,
  isPartFile,
  type ReadOptions,
  readHead,
  type Shortcut,
  type Visit,
  visitRecords,
} from './records.js';
import { INCOMPLETE, QUOTED, type Syntax, type Tokenizer } from './tokenizer.js';

/** As in Spark, a header's empty and repeated names get their position. */
function namesOf(header: readonly string[]): string[] {
  const names = header.map((name) => name.trim());
  const repeated = (name: string) => names.filter((other) => other.toLowerCase() === name.toLowerCase()).length > 1;
  return names.map((name, at) => (name === '' ? `_c${at}` : repeated(name) ? `${name}${at}` : name));
}

function isEmpty({ count, starts, ends, flags }: Tokenizer, bytes: Buffer): boolean {
  if (count === 1 && flags[0] === 0)
    return bytes.toString('latin1', starts[0], Math.min(ends[0] as number, (starts[0] as number) + 200)).trim() === '';
  for (let field = 0; field < count; field++) if (ends[field] !== starts[field] || flags[field] !== 0) return false;
  return true;
}

export class CsvReader implements FormatReader {
  constructor(
    private readonly options: ReadOptions,
    private readonly context: FormatContext,
  ) {}

  async describe(files: readonly DataFile[], schema: readonly Column[] | undefined): Promise<Layout> {
    const { options } = this;
    let head: Head | undefined;
    for (const file of files) {
      head = await readHead(file, undefined, options, true).catch((error) => Promise.reject(about(file.path, error)));
      if (head?.first) break;
    }
    const { first, second = [] } = head ?? {};
    const numeric = (field: string) => /^\s*-?[\d.]+\s*$/.test(field);
    if (
      options.header === undefined &&
      first &&
      !first.some(numeric) &&
      second.some(numeric) &&
      !isPartFile(files[0]?.path ?? '')
    ) {
      this.context.warn(
        'the first line looks like a header, but is read as a row; set header to true, or to false to say so',
      );
    }
    if (schema) {
      const stored = this.#stored(schema);
      if (options.header && first && !this.#byName(namesOf(first), stored))
        this.context.warn('the header does not have the names in schema, so columns are taken in order');
      return { columns: schema, state: { byPosition: true } };
    }
    if (!first) throw invalidJob('the files are empty, so they need the option schema');
    const names = options.header ? namesOf(first) : first.map((_, at) => `_c${at}`);
    const columns = names.map((name): Column => ({ name, type: { kind: 'text' }, nullable: true }));
    return { columns: withCorruptColumn(options.inferSchema ? await this.#infer(files, columns) : columns, options) };
  }

  pieces(file: DataFile, bytes: number): Promise<Piece[]> {
    return textPieces(file, bytes, this.options, !this.options.multiLine);
  }

  async *read(
    file: DataFile,
    span: Span | undefined,
    wanted: readonly Column[],
    layout: Layout,
    _packed?: boolean,
    numbered = false,
  ): AsyncIterable<Batch> {
    const { options } = this;
    const lines: number[] = [];
    let problems: Record<number, string> | undefined;
    const notes = numbered && options.mode === 'failFast';
    const [out, malformed] = [new ByteWriter(), new Malformed(options, file, span)];
    const cells = wanted.map((column) => new Cell(column, options));
    const stored = this.#stored(layout.columns);
    const runs = await this.#rows(file, span, layout, malformed, (fieldOf, width, syntax) => {
      const fields = wanted.map((column) => fieldOf[stored.findIndex(({ name }) => name === column.name)] ?? -1);
      const salvage: Visit = (bytes, record, _line, start) => {
        for (const [at, cell] of cells.entries()) {
          const [mark, field = -1] = [out.length, fields[at]];
          out.reserve(8);
          try {
            if (field < 0) out.text(escapeField(bytes.toString('utf8', start, record.textEnd)));
            else if (field < record.count - Number(record.problem !== undefined)) cell.write(out, bytes, record, field);
            else cell.writeNull(out);
          } catch {
            out.length = mark;
            if (notes) out.text(escapeField(record.text(bytes, field)));
            else cell.writeNull(out);
            out.reserve(8);
          }
          out.byte(TAB);
        }
      };
      const visit: Visit = (bytes, record, line, start) => {
        const mark = out.length;
        try {
          if (record.problem) throw badData(record.problem);
          if (record.count !== width)
            throw badData(`it has ${record.count} fields, where ${width} were expected; check sep and quote`);
          for (let at = 0; at < cells.length; at++) {
            const field = fields[at] as number;
            if (field >= 0) (cells[at] as Cell).write(out, bytes, record, field);
            else out.text('\\N');
            out.byte(TAB);
          }
        } catch (error) {
          out.length = mark;
          const ofOneValue = !record.problem && record.count === width && error instanceof TransferError;
          if (notes && ofOneValue) problems = Object.assign(problems ?? {}, { [out.rows]: error.message });
          else if (!malformed.keeps(line, error)) return;
          salvage(bytes, record, line, start);
        }
        out.bytes[out.length - 1] = NEWLINE;
        out.rows++;
        if (numbered) lines.push(line);
      };
      const inOrder = fields.length === width && fields.every((field, at) => field === at);
      return [visit, inOrder && !numbered ? plainRows(cells, out, syntax, options) : undefined];
    });
    for await (const _ of malformed.watch(runs, this.context.warn)) {
      yield {
        ...out.take(),
        rejected: malformed.takeDropped(),
        ...(numbered && { problems, origin: malformed.origin(lines.splice(0)) }),
      };
      problems = undefined;
    }
  }

  #stored(columns: readonly Column[]): readonly Column[] {
    const { mode, columnNameOfCorruptRecord } = this.options;
    return columns.filter(({ name }) => mode !== 'permissive' || name !== columnNameOfCorruptRecord);
  }

  /** For each column, the field that has its name. Nothing unless all have one. */
  #byName(header: readonly string[], columns: readonly Column[]): number[] | undefined {
    const named = header.map((name, field) => ({ name, field }));
    const fields = columns.flatMap(({ name }) => matchColumn(named, name)?.field ?? []);
    return fields.length === columns.length ? fields : undefined;
  }

  /** Visits the records that are rows. The visitor is made once it is known which field each column is. */
  async #rows(
    file: DataFile,
    span: Span | undefined,
    layout: Layout,
    malformed: Malformed,
    make: (fieldOf: number[], width: number, syntax: Syntax) => [Visit, Shortcut?],
  ) {
    const { header, emptyRows, maxCharsPerColumn: most } = this.options;
    const head = await readHead(file, span, this.options, false);
    const stored = this.#stored(layout.columns);
    const names = header && head.first ? namesOf(head.first) : undefined;
    const byName = names && this.#byName(names, stored);
    if (names && !layout.state && (!byName || names.length > stored.length))
      throw badData(`its header, ${names.join(', ')}, has other columns than the first file's`);
    const width = byName ? names.length : stored.length;
    const [visit, shortcut] = make(byName ?? stored.map((_, at) => at), width, head.syntax);
    const keepsEmpty = emptyRows === undefined ? (isPartFile(file.path) ? true : undefined) : emptyRows === 'keep';
    let headerDue = header && !span?.[0];
    const visitRow: Visit = (bytes, record, line, start) => {
      const takesBlank = this.options.emptyLines && width === 1 && !headerDue;
      if (takesBlank && record.count === 0 && record.textEnd === start) record.takeAsOneField(start);
      if (record.count === 0) return;
      if (
        !(takesBlank && record.count === 1) &&
        isEmpty(record, bytes) &&
        (record.count > 1 || width > 1 || !keepsEmpty)
      ) {
        if (headerDue || keepsEmpty === false || record.count === 1) return;
        if (
          !keepsEmpty &&
          !malformed.keeps(
            line,
            badData('it has nothing but separators. Set emptyRows to skip, or to keep for a row of NULLs.'),
          )
        )
          return;
      }
      for (let field = 0; most >= 0 && field < record.count; field++) {
        if (
          (record.ends[field] as number) - (record.starts[field] as number) > most &&
          [...record.text(bytes, field)].length > most
        ) {
          throw badData(`field ${field + 1} is longer than maxCharsPerColumn, ${most}`);
        }
      }
      if (headerDue) headerDue = false;
      else visit(bytes, record, line, start);
    };
    const afterHeader: Shortcut | undefined =
      shortcut && ((bytes, start) => (headerDue ? INCOMPLETE : shortcut(bytes, start)));
    return visitRecords(file, span, this.options, head, visitRow, afterHeader);
  }

  async #infer(files: readonly DataFile[], columns: readonly Column[]): Promise<Column[]> {
    const { options } = this;
    const [guesses, spell] = [columns.map(() => new ScalarGuess(options)), numberSpelling(options)];
    // Beside values without quotes, "" is an empty string rather than a missing value, and only text can hold it.
    const [hasEmpty, hasBare] = [new Set<number>(), new Set<number>()];
    const commas = columns.map((): boolean | undefined => undefined);
    for (const file of files) {
      const malformed = new Malformed(options, file, undefined);
      const runs = await this.#rows(file, undefined, { columns }, malformed, (fieldOf, width) => [
        (bytes, record) => {
          for (const [at, guess] of record.problem || record.count !== width ? [] : guesses.entries()) {
            const field = fieldOf[at] as number;
            if (guess.isText && commas[at] === false) continue;
            const text = record.text(bytes, field).trim();
            if (options.emptyValue === '' && (text === '') === Boolean((record.flags[field] as number) & QUOTED))
              (text === '' ? hasEmpty : hasBare).add(at);
            if (text === '' || (text === options.nullValue && !((record.flags[field] as number) & QUOTED))) continue;
            if (guess.moment(text, true) || guess.number(spell(text))) continue;
            guess.add(/^(true|false)$/i.test(text) ? 'boolean' : 'text');
            commas[at] = commas[at] !== false && /^-?\d+,\d+$/.test(text);
          }
        },
      ]);
      try {
        for await (const _ of malformed.watch(runs)) this.context.signal.throwIfAborted();
      } catch (error) {
        throw about(file.path, error);
      }
    }
    for (const at of hasEmpty) if (hasBare.has(at)) guesses[at]?.add('text');
    const unsure = columns.find((_, at) => commas[at]);
    if (unsure)
      throw invalidJob(
        `column "${unsure.name}" has numbers with a comma. Set decimalSeparator to ",", or give its type in schema.`,
      );
    return columns.map((column, at) => ({ ...column, type: guesses[at]?.type() ?? column.type }));
  }
}
