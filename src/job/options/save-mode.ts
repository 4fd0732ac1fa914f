import { choice } from './fields.js';

const SAVE_MODES = ['errorIfExists', 'append', 'overwrite', 'ignore'] as const;

export type SaveMode = (typeof SAVE_MODES)[number];

export const saveMode = choice(SAVE_MODES, { error: 'errorIfExists', default: 'errorIfExists' })
  .default('errorIfExists')
  .describe('What to do when the target exists. Every mode creates a missing target.');
