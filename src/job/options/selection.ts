import { z } from 'zod';
import type { Filter } from '../filter.js';
import type { Given } from './bag.js';
import { bookmarkOptions } from './bookmark.js';
import { flag, integer, names, words } from './fields.js';

/** Read options that mean the same for every source. */
export const rowOptions = {
  columns: names().optional().describe('The columns to copy, in this order. Default: all.'),
  filter: (z.unknown().meta({ label: 'filter' }) as z.ZodType<Filter, Filter>)
    .optional()
    .describe('Copies only the rows that match. See [Filters](#filters).'),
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

export const selectionOptions = { ...rowOptions, ...snapshotOptions, ...bookmarkOptions };

export type SelectionOptions = Given<typeof selectionOptions>;
