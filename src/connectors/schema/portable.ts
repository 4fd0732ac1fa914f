// A table's definition in no engine's words. An engine that reads and writes this can copy schemas to and from all others.
import type { Named } from '../../job/place.js';
import type { LogicalType } from '../../job/types/logical.js';

export type Comparison = '=' | '<>' | '<' | '<=' | '>' | '>=';

/**
 * Text is compared exactly, and only for equality. `length` counts characters, and `bytes` those of UTF-8. `trim` takes
 * spaces off both ends, `rtrim` off the last, and `concat` of a NULL is NULL. `case` has each condition before its result, and
 * then the result of none.
 */
export type Operator =
  | Comparison
  | ('and' | 'or' | 'not' | 'isNull' | 'in' | 'case' | 'coalesce' | 'nullif')
  | ('+' | '-' | '*' | '%' | 'negative' | 'abs')
  | ('concat' | 'lower' | 'upper' | 'trim' | 'rtrim' | 'length' | 'bytes');

export type Expression = { readonly type: LogicalType } & (
  | { readonly column: string }
  /** In its canonical spelling. */
  | { readonly value: string | null }
  | { readonly op: Operator; readonly args: readonly Expression[] }
  /** The pattern has `%` and `_`, and `!` before a character that stands for itself. Case counts. */
  | { readonly like: Expression; readonly pattern: string }
);

/** The present moment in UTC or in the session's zone, or a new UUID. A date takes its day, and a text its seconds. */
export type Fresh = 'utcNow' | 'localNow' | 'uuid';

export interface PortableColumn {
  readonly name: string;
  readonly type: LogicalType;
  readonly comment?: string;
  /** Beside what the column's own description says. */
  readonly notNull?: boolean;
  readonly default?: Expression | Fresh;
  /** It gives the same value in every engine. */
  readonly generated?: { readonly formula: Expression; readonly stored: boolean };
  /** It numbers new rows: from `next` or beyond its highest value, whichever is more. With `always`, it refuses others. */
  readonly counter?: { readonly next?: string; readonly always?: boolean };
  /** It has a counter's numbers, or refers to them, so 63 bits hold its values whatever its type. */
  readonly counted?: boolean;
  /** It is an enum. */
  readonly labels?: readonly string[];
  /** Its keys take "a" and "A" for one value. Expressions have allowed for that already. */
  readonly ignoresCase?: boolean;
}

export interface IndexPart {
  readonly key: Expression;
  readonly descending?: boolean;
  /** Only so many of a column's characters or bytes count. */
  readonly prefix?: number;
}

export interface PortableIndex {
  /** Absent where the engine gives none, or the same to all. It need not differ from those of other tables. */
  readonly name?: string;
  readonly kind: 'primary' | 'unique' | 'plain';
  readonly parts: readonly IndexPart[];
  readonly where?: Expression;
  readonly comment?: string;
}

export interface PortableCheck {
  readonly name?: string;
  readonly condition: Expression;
}

export type Action = 'NO ACTION' | 'RESTRICT' | 'CASCADE' | 'SET NULL' | 'SET DEFAULT';

/** The columns that it refers to are a primary key or a unique one. */
export interface PortableKey {
  readonly name?: string;
  readonly columns: readonly string[];
  readonly referenced: Named;
  readonly referencedColumns: readonly string[];
  readonly onDelete: Action;
  readonly onUpdate: Action;
  /** It is checked at the commit. */
  readonly deferred?: boolean;
  /** Some rows have no parent, as the source has said. It holds for new rows only. */
  readonly orphans?: boolean;
}

/** Names are the source's. */
export interface PortableTable {
  readonly comment?: string;
  readonly columns: readonly PortableColumn[];
  readonly indexes: readonly PortableIndex[];
  readonly checks: readonly PortableCheck[];
  readonly foreignKeys: readonly PortableKey[];
}

export function columnsOf(expression: Expression): string[] {
  if ('column' in expression) return [expression.column];
  if ('like' in expression) return columnsOf(expression.like);
  return 'args' in expression ? [...new Set(expression.args.flatMap(columnsOf))] : [];
}

/** `nullif` in other words: NULL if the two are equal, and otherwise the result. */
export function nullWhen(equal: readonly Expression[], result: Expression): Expression {
  const { type } = result;
  return {
    op: 'case',
    args: [{ op: '=', args: equal, type: { kind: 'boolean' } }, { value: null, type }, result],
    type,
  };
}

/** An index's columns, if it is on nothing else, and on all rows. */
export function plainColumns({ parts, where }: PortableIndex): string[] | undefined {
  const names = parts.flatMap(({ key }) => ('column' in key ? key.column : []));
  return !where && names.length === parts.length ? names : undefined;
}

/** As a warning names an index, a check or a foreign key. */
export function titleOf(part: PortableIndex | PortableCheck | PortableKey): string {
  const [noun, columns] =
    'parts' in part
      ? [part.kind === 'primary' ? 'primary key' : 'index', part.parts.flatMap(({ key }) => columnsOf(key))]
      : 'condition' in part
        ? ['check', columnsOf(part.condition)]
        : ['foreign key', part.columns];
  return part.name ? `${noun} ${part.name}` : `the ${noun} on ${columns.join(', ')}`;
}
