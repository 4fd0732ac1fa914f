import { because } from './bag.js';
import { choice } from './fields.js';

const SAVE_MODES = ['errorIfExists', 'append', 'overwrite', 'ignore'] as const;

export type SaveMode = (typeof SAVE_MODES)[number];

const READ_MODES = because(
  'That mode is for reading CSV and JSON files. To leave out rows that do not fit a table, set maxRejects under "write".',
  ['dropmalformed', 'permissive', 'failfast'],
);

function modeOf<const Mode extends string>(modes: readonly (Mode | SaveMode)[]) {
  return choice(modes, { error: 'errorIfExists', default: 'errorIfExists' }, READ_MODES)
    .default('errorIfExists' as never)
    .describe('What to do when the target exists. Every mode creates a missing target.');
}

export const saveMode = modeOf<SaveMode>(SAVE_MODES);
export const tableSaveMode = modeOf<'upsert'>([...SAVE_MODES, 'upsert']);
