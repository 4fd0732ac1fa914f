import { choice } from './fields.js';

const SAVE_MODES = ['errorIfExists', 'append', 'overwrite', 'ignore'] as const;

export type SaveMode = (typeof SAVE_MODES)[number];

function modeOf<const Mode extends string>(modes: readonly (Mode | SaveMode)[]) {
  return choice(modes, { error: 'errorIfExists', default: 'errorIfExists' })
    .default('errorIfExists' as never)
    .describe('What to do when the target exists. Every mode creates a missing target.');
}

export const saveMode = modeOf<SaveMode>(SAVE_MODES);
export const tableSaveMode = modeOf<'upsert'>([...SAVE_MODES, 'upsert']);
