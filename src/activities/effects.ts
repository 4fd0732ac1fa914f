// What a job's write options do to a table.
import { type OptionBag, splitOptions } from '../job/job.js';
import { parseOptions } from '../job/options/bag.js';
import { sqlWriteOptions } from '../job/options/sql.js';
import type { Effect } from '../job/place.js';

const { mode, truncate, keepDefinition, replaceWhere, deleteMissing, copySchema, nameCase, reliabilityLevel } =
  sqlWriteOptions;
const DECIDING = {
  mode,
  truncate,
  keepDefinition,
  replaceWhere,
  deleteMissing,
  copySchema,
  nameCase,
  reliabilityLevel,
};

export const decidingOf = (write: OptionBag) => parseOptions(DECIDING, splitOptions(write, Object.keys(DECIDING))[0]);

export function effectOf(options: ReturnType<typeof decidingOf>, exists: boolean): Effect {
  if (!exists) return 'create';
  if (options.replaceWhere !== undefined || options.deleteMissing) return 'remove';
  if (options.mode !== 'overwrite') return 'keep';
  return options.keepDefinition ? 'swap' : options.truncate ? 'truncate' : 'recreate';
}
