// Conditions on a compound key, for reading the rows between two bookmarks.
import { type Duration, msToNumber } from '@temporalio/common';
import { axisOf } from './cuts.js';
import { invalidJob } from './errors.js';
import type { Condition } from './filter.js';
import { type Column, isNumeric } from './types/logical.js';

type Values = readonly (string | null)[];

export function all(...conditions: (Condition | undefined)[]): Condition {
  return { op: 'and', of: conditions.filter((condition) => condition !== undefined) };
}

export function any(...conditions: (Condition | undefined)[]): Condition {
  return { op: 'or', of: conditions.filter((condition) => condition !== undefined) };
}

export const never = (column: Column): Condition => ({ op: 'in', column, values: [] });

/** True or false, never NULL, so that it can be negated. */
export function equalTo(columns: readonly Column[], values: Values): Condition {
  const tests = columns.flatMap((column, index): Condition[] => {
    const value = values[index] ?? null;
    if (value === null) return [{ op: 'isNull', column, values: [] }];
    const present: Condition[] = column.nullable ? [{ op: 'isNotNull', column, values: [] }] : [];
    return [...present, { op: '=', column, values: [value] }];
  });
  return all(...tests);
}

export function oneOf(columns: readonly Column[], rows: readonly Values[]): Condition {
  const [only] = columns;
  if (only && columns.length === 1 && !only.nullable)
    return { op: 'in', column: only, values: rows.flat().map(String) };
  return rows.length === 0 ? never(only as Column) : any(...rows.map((row) => equalTo(columns, row)));
}

/** A compound key, ordered column by column, in the direction in which it grows. */
export class Key {
  constructor(
    readonly columns: readonly Column[],
    readonly ascending: boolean,
  ) {}

  get hasNull(): Condition {
    return any(...this.columns.map((column): Condition => ({ op: 'isNull', column, values: [] })));
  }

  get isComplete(): Condition {
    return all(...this.columns.map((column): Condition => ({ op: 'isNotNull', column, values: [] })));
  }

  after(values: readonly string[], orEqual = false): Condition {
    return this.#beyond(values, this.ascending ? '>' : '<', orEqual);
  }

  before(values: readonly string[], orEqual = false): Condition {
    return this.#beyond(values, this.ascending ? '<' : '>', orEqual);
  }

  /** Rows whose first column is no more than `distance` behind these values. */
  within(values: readonly string[], distance: string): Condition {
    const column = this.columns[0] as Column;
    const axis = axisOf(column.type);
    const steps = stepsOf(column, distance);
    const position = axis?.position(values[0] ?? '');
    if (!axis || position === undefined) return this.after(values, true);
    // A position is rounded down, so going up takes one step more.
    const edge = axis.value(this.ascending ? position - steps : position + steps + 1n);
    return { op: this.ascending ? '>=' : '<', column, values: [edge] };
  }

  #beyond(values: readonly string[], op: '<' | '>', orEqual: boolean, from = 0): Condition {
    const test = (strict: boolean): Condition => ({
      op: strict ? op : `${op}=`,
      column: this.columns[from] as Column,
      values: values.slice(from, from + 1),
    });
    if (from === this.columns.length - 1) return test(!orEqual);
    // The first test alone is a range that an index can serve.
    return all(test(false), any(test(true), this.#beyond(values, op, orEqual, from + 1)));
  }
}

/** A look-back in the units of the column's axis. */
export function stepsOf({ name, type }: Column, distance: string): bigint {
  if (isNumeric(type) && /^\d+$/.test(distance)) return BigInt(distance);
  if ((type.kind === 'date' || type.kind === 'timestamp') && /^\d+(\.\d+)? *[a-z]+$/i.test(distance)) {
    try {
      const milliseconds = msToNumber(distance as Duration);
      return BigInt(Math.ceil(type.kind === 'date' ? milliseconds / 86_400_000 : milliseconds * 1000));
    } catch {
      // Reported below.
    }
  }
  throw invalidJob(
    `option jobBookmarkLookback must be a whole number for a numeric key, or a duration such as "10m" for a date ` +
      `or timestamp; it does not suit "${name}"`,
  );
}
