import type { Column } from './types/logical.js';

const COMPARISONS = ['=', '!=', '<', '<=', '>', '>='] as const;
export const OPERATORS = [...COMPARISONS, 'in', 'startsWith', 'isNull', 'isNotNull'] as const;
export const MAX_DEPTH = 64;

export type Comparison = (typeof COMPARISONS)[number];

export interface Test<C = Column> {
  readonly op: (typeof OPERATORS)[number];
  readonly column: C;
  readonly values: readonly string[];
  /** Until it is bound: what a filter's text takes the column for. */
  readonly expects?: 'number' | 'boolean';
}

/** A checked filter. Once bound to a source's columns, its values have their canonical spelling. */
export type Condition<C = Column> = Test<C> | { readonly op: 'and' | 'or' | 'not'; readonly of: Condition<C>[] };
