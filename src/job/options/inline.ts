import { z } from 'zod';
import type { Given } from './bag.js';
import { words } from './fields.js';

/** Inline rows are part of the workflow's input, and Temporal warns about payloads twice this size. */
export const MAX_INLINE_BYTES = 256 * 1024;

export const inlineOptions = {
  schema: words().describe('The columns: `id INT NOT NULL, name STRING`.'),
  rows: z
    .array(z.unknown(), { error: 'must be a list of rows' })
    .meta({ label: 'list' })
    .describe(`The rows, as arrays or as objects keyed by column. At most ${MAX_INLINE_BYTES / 1024} KiB of JSON.`),
};

export type InlineOptions = Given<typeof inlineOptions>;
