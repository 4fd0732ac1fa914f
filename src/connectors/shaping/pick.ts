import { type Chosen, chosenColumns } from '../../job/aliases.js';
import { invalidJob } from '../../job/errors.js';
import { testsOf } from '../../job/filter.js';
import { matchColumn, refuseDuplicates } from '../../job/types/columns.js';
import { byColumn } from '../../job/types/ddl.js';
import type { Column } from '../../job/types/logical.js';
import type { Description } from '../contract.js';
import { conversionRule } from '../rows/convert-fields.js';
import type { Wanted } from './wanted.js';

/** A column as the source has it, and as the read options present it to the sink. */
export interface Picked {
  readonly stored: Column;
  readonly offered: Column;
}

export const isRetyped = ({ stored, offered }: Picked): boolean => offered.type !== stored.type;

function refuseFilterOnAlias({ filter }: Wanted, columns: readonly Column[], chosen: readonly Chosen<Column>[]): void {
  for (const { column: name } of filter ? testsOf(filter) : []) {
    const alias = !matchColumn(columns, name) && matchColumn(chosen, name);
    if (alias) throw invalidJob(`a filter takes the source's names, so write "${alias.column.name}" for "${name}"`);
  }
}

/** `left` are the columns that stay behind unless the job names them. */
export function pickColumns({ columns }: Description, wanted: Wanted, left: readonly string[] = []): Picked[] {
  refuseDuplicates(columns, 'the source; give each an alias');
  const chosen = wanted.columns
    ? chosenColumns(columns, wanted.columns)
    : columns.filter(({ name }) => !left.includes(name)).map((column) => ({ column, name: column.name }));
  refuseDuplicates(chosen, 'option columns');
  if (chosen.length === 0) throw invalidJob('the source has no columns');
  if (wanted.columns) refuseFilterOnAlias(wanted, columns, chosen);
  const aliases = chosen.flatMap(({ column, name }) => (name === column.name ? [] : { ...column, name }));
  const nameable = [...columns.filter(({ name }) => !matchColumn(aliases, name)), ...aliases];
  const custom = byColumn(wanted.customSchema, nameable, 'customSchema');
  // A name that is an alias means that, and not the source's column of the same name.
  const customOf = (name: string, own: string) =>
    custom.get(name) ?? (matchColumn(aliases, own) ? undefined : custom.get(own));
  return chosen.map(({ column: stored, name }) => {
    const { nullable, type: own } = stored;
    const zoned = own.kind === 'timestamp' && !own.zoned && !wanted.preferTimestampNTZ;
    const type = customOf(name, stored.name)?.type ?? (zoned ? { ...own, zoned } : undefined);
    if (!type) return { stored, offered: name === stored.name ? stored : { ...stored, name } };
    conversionRule(name, own, type, true);
    return { stored, offered: { name, nullable, type: { ...type } } };
  });
}
