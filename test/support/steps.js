import { Stepper } from '../../dist/testing/index.js';

/** Runs a job's steps once each, without Temporal. */
export const copy = (read, write, config) => new Stepper(read, write, config).all();

/** Reads a source into memory: its logical columns, and its rows in their canonical spelling. */
export async function collect(read, config) {
  const memory = { columns: [], rows: [] };
  const { partitions, rejected, warnings } = await copy(read, { memory }, config);
  return { ...memory, partitions, rejected, warnings };
}
