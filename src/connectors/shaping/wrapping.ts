// What the sources that mask and transform have in common.
import { testsOf } from '../../job/filter.js';
import type { Json } from '../../job/json.js';
import type { Batch, Selection, Source } from '../contract.js';
import { filterRows } from '../rows/filter-rows.js';

/** The same source as a plain object, of which a wrapper can replace parts. */
export const partsOf = (inner: Source): Source => ({
  filters: inner.filters,
  cuts: inner.cuts,
  plansInSnapshot: inner.plansInSnapshot,
  describe: inner.describe.bind(inner),
  split: inner.split.bind(inner),
  read: inner.read.bind(inner),
  close: inner.close.bind(inner),
  tables: inner.tables?.bind(inner),
  findTable: inner.findTable?.bind(inner),
  ties: inner.ties?.bind(inner),
  extras: inner.extras?.bind(inner),
  schema: inner.schema?.bind(inner),
  indexes: inner.indexes?.bind(inner),
  extremes: inner.extremes?.bind(inner),
  lookUp: inner.lookUp?.bind(inner),
  snapshot: inner.snapshot?.bind(inner),
  census: inner.census?.bind(inner),
});

/** Applies `Selection.before`, so that the worker's filter sees the values as the source has them. */
export function filtering(inner: Source): Source {
  return {
    ...partsOf(inner),
    read({ before, ...selection }: Selection, range: Json, state: unknown): AsyncIterable<Batch> {
      if (!before) return inner.read(selection, range, state);
      const columns = [...selection.columns];
      for (const { column } of testsOf(before))
        if (!columns.some(({ name, keepNative }) => name === column.name && !keepNative)) columns.push(column);
      return filterRows(inner.read({ ...selection, columns }, range, state), before, columns, selection.columns.length);
    },
  };
}
