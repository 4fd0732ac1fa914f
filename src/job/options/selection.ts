import { z } from 'zod';
import type { Filter } from '../filter.js';
import type { Masks } from '../masks.js';
import type { Given } from './bag.js';
import { bookmarkOptions } from './bookmark.js';
import { flag, integer, names, secret, words } from './fields.js';

/** Read options that mean the same for every source. */
export const rowOptions = {
  columns: names().optional().describe('The columns to copy, in this order; `id as k` renames one. Default: all.'),
  filter: (z.unknown().meta({ label: 'filter' }) as z.ZodType<Filter | string, Filter | string>)
    .optional()
    .describe('Copies only the rows that match, such as `total > 5`. See [Filters](#filters).'),
  pushDownPredicate: flag().default(true).describe('`false` runs `filter` in the worker instead of the database.'),
  limit: integer(0, Number.MAX_SAFE_INTEGER)
    .optional()
    .describe('Copies at most this many rows, in one partition and in no set order.'),
  customSchema: words()
    .optional()
    .describe('Reads columns as other types: `id BIGINT, note STRING`. A value that does not fit fails the job.'),
  preferTimestampNTZ: flag()
    .default(true)
    .describe('`false` reads timestamps without a zone as instants in UTC; otherwise they stay without one.'),
};

export const snapshotOptions = {
  snapshot: flag().default(false).describe('All partitions, and all tables of the job, are read at one moment.'),
};

export const shapingOptions = {
  mask: (z.unknown().meta({ label: 'masks' }) as z.ZodType<Masks, Masks>)
    .optional()
    .describe('Hides values. For each column, one of `null`, `hash` and `{ "constant": VALUE }`.'),
  maskKey: secret().optional().describe('The key of the masks that are `hash`.'),
  transform: words().optional().describe("Passes the rows through this one of the worker's `transforms`."),
};

export const selectionOptions = { ...rowOptions, ...shapingOptions, ...snapshotOptions, ...bookmarkOptions };

export type SelectionOptions = Given<typeof selectionOptions>;
