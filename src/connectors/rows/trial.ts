import type { Batch } from './batch.js';
import { refuseNulls } from './guards.js';

/** Throws `BadData` if the target would refuse any of these rows by itself. It keeps none, and can be asked again. */
export type Trial = (batch: Batch) => Promise<void>;

export async function* only(batch: Batch): AsyncIterable<Batch> {
  yield batch;
}

/** `required` is as for `refuseNulls`. */
export const nullTrial =
  (required: readonly (string | undefined)[]): Trial =>
  async (batch) => {
    for await (const _ of refuseNulls(only(batch), required));
  };
