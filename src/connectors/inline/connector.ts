import { about, badData, invalidJob } from '../../job/errors.js';
import { optionOf } from '../../job/job.js';
import { isRecord } from '../../job/json.js';
import { parseOptions } from '../../job/options/bag.js';
import { inlineOptions, MAX_INLINE_BYTES } from '../../job/options/inline.js';
import { selectionOptions } from '../../job/options/selection.js';
import { findColumn } from '../../job/types/columns.js';
import { parseSchema } from '../../job/types/ddl.js';
import { type Column, isNested, type LogicalType } from '../../job/types/logical.js';
import { conversion } from '../../job/values/convert.js';
import { parser } from '../../job/values/parse.js';
import type { Connector } from '../contract.js';
import { encodeRows, type Row } from '../rows/copy-text.js';

function textOf(value: unknown, type: LogicalType): string {
  if (typeof value === 'number' && type.kind !== 'float' && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
    throw badData(`${value} is too large for a JSON number to hold exactly; quote it`);
  }
  if (typeof value !== 'object') return String(value);
  if (isNested(type) || type.kind === 'json') return JSON.stringify(value);
  throw badData('expected a string, number or boolean');
}

function cellReader({ name, type, nullable }: Column): (value: unknown) => string | null {
  const convert = type.kind === 'binary' ? parser(type) : conversion({ kind: 'text' }, type, true);
  return (value) => {
    try {
      if (value === null || value === undefined) {
        if (nullable) return null;
        throw badData('it is NOT NULL, but the row has no value for it');
      }
      const text = textOf(value, type);
      if (/\p{Surrogate}/u.test(text)) throw badData('the text holds half of a surrogate pair');
      return convert ? convert(text) : text;
    } catch (error) {
      throw about(`column "${name}"`, error);
    }
  };
}

function cellsOf(row: unknown, columns: readonly Column[]): readonly unknown[] {
  if (isRecord(row)) {
    const cells = new Map(Object.entries(row).map(([key, value]) => [findColumn(columns, key, 'it'), value]));
    return columns.map((column) => cells.get(column));
  }
  if (Array.isArray(row) && row.length === columns.length) return row;
  throw invalidJob(`expected an array of ${columns.length} values, or an object`);
}

function canonicalRows(rows: readonly unknown[], columns: readonly Column[]): Row[] {
  const readers = columns.map(cellReader);
  return rows.map((row, index) => {
    try {
      const cells = cellsOf(row, columns);
      return readers.map((read, position) => read(cells[position]));
    } catch (error) {
      throw about(`row ${index + 1}`, error);
    }
  });
}

/** A few rows written into the job itself. */
export const inline: Connector = {
  name: 'inline',
  aliases: [],
  options: { read: inlineOptions },
  claims: (options) => optionOf(options, 'rows') !== undefined,
  source(given) {
    const options = parseOptions(inlineOptions, given, { nearby: Object.keys(selectionOptions) });
    const size = Buffer.byteLength(JSON.stringify(options.rows));
    if (size > MAX_INLINE_BYTES) {
      throw invalidJob(`option rows holds ${size} bytes, over the limit of ${MAX_INLINE_BYTES}; use a table or a file`);
    }
    const columns = parseSchema(options.schema, 'schema');
    const rows = canonicalRows(options.rows, columns);
    return {
      filters: false,
      describe: async () => ({ columns }),
      split: async () => ({ partitions: [{ range: null }], concurrency: 1, estimatedRows: rows.length }),
      async *read(selection) {
        const positions = selection.columns.map(({ name }) => columns.findIndex((column) => column.name === name));
        yield encodeRows(rows.map((row) => positions.map((position) => row[position] ?? null)));
      },
      close: async () => {},
    };
  },
};
