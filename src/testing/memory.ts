import type { Batch, Connector, Source } from '../connectors/contract.js';
import { decodeRows, encodeRows, type Row } from '../connectors/rows/copy-text.js';
import type { Column } from '../job/types/logical.js';

/** Rows in their canonical spelling. */
export interface MemoryTable {
  readonly columns: readonly Column[];
  readonly partitions: readonly (readonly Row[])[];
  /** Runs when half of a partition's rows have been sent. It may wait or throw. */
  readonly midway?: (partition: number, attempt: number) => void | Promise<void>;
}

export interface Collected {
  columns: readonly Column[];
  readonly rows: (string | null)[][];
}

function memorySource(table: MemoryTable, attempt: number): Source {
  return {
    filters: false,
    describe: async () => ({ columns: table.columns }),
    split: async () => ({ partitions: table.partitions.map((_, range) => ({ range })), concurrency: 4 }),
    async *read(selection, range): AsyncIterable<Batch> {
      const positions = selection.columns.map(({ name }) => table.columns.findIndex((column) => column.name === name));
      const rows = (table.partitions[Number(range)] ?? []).map((row) => positions.map((at) => row[at] ?? null));
      const half = Math.ceil(rows.length / 2);
      yield encodeRows(rows.slice(0, half));
      await table.midway?.(Number(range), attempt);
      yield encodeRows(rows.slice(half));
    },
    close: async () => {},
  };
}

/** The far end of a test: reads `{ memory: MemoryTable }`, and writes to `{ memory: Collected }`. */
export const memory: Connector = {
  name: 'memory',
  aliases: [],
  options: {},
  claims: (options) => 'memory' in options,
  source: (options, context) => memorySource(options.memory as MemoryTable, context.attempt),
  sink(options) {
    const collected = options.memory as Collected;
    return {
      async plan({ columns }) {
        collected.columns = columns;
        return {
          columns: columns.map(({ name, type }) => ({ source: name, name, type, typeName: type.kind })),
          state: null,
        };
      },
      explain: () => ({ ddl: [], method: 'Collect the rows.', publish: [] }),
      stage: async () => {},
      async load(_plan, _partition, rows) {
        for await (const batch of rows) for (const row of decodeRows(batch)) collected.rows.push(row);
        return rows.counts();
      },
      publish: async () => 'written',
      cleanUp: async () => undefined,
      close: async () => {},
    };
  },
};
