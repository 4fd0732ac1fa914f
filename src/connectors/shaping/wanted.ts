import { invalidJob } from '../../job/errors.js';
import { type Condition, parseFilter } from '../../job/filter.js';
import type { OptionBag } from '../../job/job.js';
import { type MaskRule, parseMasks } from '../../job/masks.js';
import { type Parsed, parseOptions } from '../../job/options/bag.js';
import { selectionOptions } from '../../job/options/selection.js';
import { parseSchema } from '../../job/types/ddl.js';
import type { Column } from '../../job/types/logical.js';

/** The read options that mean the same for every source. */
export interface Wanted extends Omit<Parsed<typeof selectionOptions>, 'filter' | 'customSchema' | 'mask'> {
  readonly filter?: Condition<string>;
  readonly customSchema: readonly Column[];
  readonly mask: readonly MaskRule[];
}

export function wantedOf(options: OptionBag): Wanted {
  const { filter, customSchema, mask, ...rest } = parseOptions(selectionOptions, options);
  const wanted = {
    ...rest,
    filter: filter === undefined ? undefined : parseFilter(filter),
    customSchema: customSchema === undefined ? [] : parseSchema(customSchema, 'customSchema'),
    mask: parseMasks(mask),
  };
  const hashed = wanted.mask.find(({ kind }) => kind === 'hash');
  if (hashed && wanted.maskKey === undefined)
    throw invalidJob(`option mask: the hash of "${hashed.key}" needs a key; set maskKey to { "secret": NAME }`);
  return wanted;
}
