// Which columns a job reads, in which types, and in which order they reach the sink.
import type { Description, SelectedColumn, Sink, SinkPlan } from '../connectors/contract.js';
import type { Wanted } from '../connectors/open.js';
import { conversionRule } from '../connectors/rows/convert-fields.js';
import { maskKindOf, unmasked } from '../connectors/shaping/masking.js';
import { isRetyped, type Picked, pickColumns } from '../connectors/shaping/pick.js';
import { type Condition, testsOf } from '../job/filter.js';
import type { MaskKind } from '../job/place.js';
import { matchColumn } from '../job/types/columns.js';
import { typeName } from '../job/types/logical.js';

export { isRetyped, type Picked, pickColumns };

export interface ColumnMapping {
  readonly source: string;
  readonly sourceType: string;
  /** The logical type that it is read as. */
  readonly readAs: string;
  readonly mask?: MaskKind;
  readonly target: string;
  readonly targetType: string;
}

/** The source's hidden columns that stay behind: those that the job does not name, and the target does not store. */
export async function leftHidden(
  { hidden = [] }: Description,
  wanted: Wanted,
  sink: Sink,
  warn: (message: string) => void,
): Promise<string[]> {
  if (hidden.length === 0 || wanted.columns || (await sink.takesHidden?.())) return [];
  const present = (await sink.presentColumns?.()) ?? [];
  return hidden.filter((name) => {
    const found = matchColumn(present, name);
    if (!found) warn(`read: column "${name}" is not copied, since SELECT * leaves it out; list it in columns`);
    return !found || found.computed;
  });
}

/** Lines the picked columns up with the sink's, and refuses types that have no values in common. */
export function inSinkOrder(picked: readonly Picked[], sink: SinkPlan, warn: (message: string) => void): Picked[] {
  const byName = new Map(picked.map((column) => [column.offered.name, column]));
  return sink.columns.map((target) => {
    const column = byName.get(target.source) as Picked;
    const from = column.offered.type;
    if (!target.keepNative) conversionRule(target.name, from, target.type, target.declared);
    const zoned = from.kind === 'timestamp' ? from.zoned : from.kind === 'date' ? false : undefined;
    if (zoned !== undefined && target.type.kind === 'timestamp' && zoned !== target.type.zoned) {
      warn(`write: column "${target.name}" has a time zone on one side only; times on the other are taken as UTC`);
    }
    return column;
  });
}

/** The sink's columns, followed by those that only the worker's filter needs. */
export function selectedColumns(columns: readonly Picked[], sink: SinkPlan, filter?: Condition): SelectedColumn[] {
  const selected: SelectedColumn[] = columns.map(({ stored }, index) => {
    const { keepNative, anyBytes } = sink.columns[index] ?? {};
    return keepNative ? { ...stored, keepNative, anyBytes } : stored;
  });
  for (const { column } of filter ? testsOf(filter) : []) {
    if (!selected.some(({ name, keepNative }) => name === column.name && !keepNative)) selected.push(column);
  }
  return selected;
}

export function mappingOf(columns: readonly Picked[], sink: SinkPlan): ColumnMapping[] {
  return sink.columns.map(({ name: target, typeName: targetType }, index) => {
    const { stored, offered } = columns[index] as Picked;
    const [{ native, type }, mask] = [unmasked(stored), maskKindOf(stored)];
    const sourceType = native?.name ?? typeName(type);
    return {
      source: stored.name,
      sourceType,
      readAs: typeName(offered.type),
      ...(mask && { mask }),
      target,
      targetType,
    };
  });
}
