// Decides, without I/O, what a write does to a table and which source column fills which of its columns.

import { invalidJob, TransferError } from '../../job/errors.js';
import type { Condition } from '../../job/filter.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import { columnHint, matchColumn } from '../../job/types/columns.js';
import type { Column, LogicalType, NativeType } from '../../job/types/logical.js';
import type { SinkPlan, TargetColumn } from '../contract.js';
import type { Index } from '../roles.js';
import type { SqlDialect, TableName } from './dialect.js';

export type TableAction = 'create' | 'recreate' | 'truncate' | 'append';

/** How the rows reach the target. docs/architecture.md describes each. */
export type Strategy = 'Rename' | 'Swap' | 'Insert' | 'One transaction' | 'Merge' | 'Slice' | 'Direct';

/** A column of a table that exists. */
export interface TableColumn {
  readonly name: string;
  /** What it stores exactly. */
  readonly type: LogicalType;
  readonly typeName: string;
  /** Equal to a source column's when that column's own spelling can be loaded as it is. */
  readonly native?: NativeType;
  readonly nullable?: boolean;
  /** NOT NULL, with nothing that would fill it in. */
  readonly required?: boolean;
  /** The table computes it, so it cannot be written. */
  readonly generated?: boolean;
}

/** Without `text`, the target compares the column as the source did. */
export type ScopeColumn = Column & { readonly text?: 'exact' | 'anyCase' | 'anyPadding' };

export interface ExistingTable {
  readonly columns: readonly TableColumn[];
  /** As `Description.reads` would name it. */
  readonly identity?: string;
}

export interface Upsert {
  readonly keys: readonly string[];
  /** Of staged rows with one key, the one with the greatest value here wins. */
  readonly order?: string;
  /** By key column: its type's operator for equality, where a bare `=` would not find it. */
  readonly equals?: Readonly<Record<string, string>>;
  /** Key columns in which equal values may be spelled differently, as under a collation. They are written too. */
  readonly respelled?: readonly string[];
  /** The account may read the target's values, and so can leave the rows that have not changed unwritten. */
  readonly compares?: boolean;
}

/** The column of `deletedColumn`, with its two values as SQL. */
export interface Mark {
  readonly name: string;
  readonly gone: string;
  readonly live: string;
  /** Its definition, if the table lacks it. */
  readonly adds?: string;
}

/** What becomes of the target's rows whose key the source lacks. */
export interface Missing {
  /** Only the rows within this are touched. */
  readonly scope?: Condition<ScopeColumn>;
  /** The source may not find the same rows within it. */
  readonly disputed?: boolean;
  /** They are marked, not deleted. */
  readonly mark?: Mark;
  readonly allowEmpty?: boolean;
  /** They go after the others are written, since rows that the same publish writes refer to them. */
  readonly last?: boolean;
}

export interface TableState {
  /** Plans of format version 1 lack it; see `strategyOf`. */
  readonly strategy?: Strategy;
  readonly action: TableAction;
  readonly target: TableName;
  readonly staging: TableName;
  readonly ledger: TableName;
  /** The positions of a new table's NOT NULL columns. */
  readonly notNull: readonly number[];
  readonly upsert?: Upsert;
  /** Columns to add to a table that exists. */
  readonly added?: readonly string[];
  /** To build on a new table. */
  readonly indexes?: readonly Index[];
  /** With `copySchema`: the new table's definition, in a form of the engine's own. */
  readonly built?: unknown;
  /** The new table is created empty and then filled, in a transaction with others that a rename would commit. */
  readonly fills?: boolean;
  /** As `Place.joint`. */
  readonly joint?: boolean;
  /** Columns of a new table that may yet take the type of those that they refer to. */
  readonly retyped?: readonly string[];
  /** Names that differ only in case mean one table, so another plan may spell this one's otherwise. */
  readonly ignoresCase?: boolean;
  /** Its heirs are copied apart, so a merge or slice leaves their rows alone. */
  readonly only?: boolean;
  readonly missing?: Missing;
  /** The rows that `replaceWhere` replaces. */
  readonly slice?: Condition;
  /** The table keeps no row, as the plan has said. */
  readonly discards?: boolean;
}

export type Names = Pick<TableState, 'target' | 'staging' | 'ledger'>;

export type TablePlan<State extends TableState = TableState> = SinkPlan<State>;

export function strategyOf({ direct, state: { strategy, upsert, action } }: TablePlan): Strategy {
  return strategy ?? (direct ? 'Direct' : upsert ? 'Merge' : createsTable(action) ? 'Rename' : 'Insert');
}

/** Whether the rows are loaded into the target itself. */
export const isUnstaged = (plan: TablePlan): boolean => Boolean(plan.direct || plan.commitsInLoad);

/** The plan by which the source's keys are staged, beside its rows. */
export function keysPlan<State extends TableState>(plan: TablePlan<State>): TablePlan<State> {
  const { staging } = plan.state;
  return {
    columns: plan.columns.filter(({ name }) => plan.keyColumns?.includes(name)),
    state: {
      ...plan.state,
      action: 'append',
      notNull: [],
      indexes: [],
      staging: { ...staging, name: `${staging.name}_keys` },
    },
  };
}

/** The target, where a statement looks at, changes or deletes its rows. */
export const rowsOfTarget = ({ state }: TablePlan, dialect: SqlDialect): string =>
  `${state.only ? 'ONLY ' : ''}${dialect.table(state.target)}`;

export function createsTable(action: TableAction): boolean {
  return action === 'create' || action === 'recreate';
}

/** Nothing means that the write is skipped. */
export function actionFor(options: SqlWriteOptions, exists: boolean): TableAction | undefined {
  const { mode, truncate, keepDefinition, replaceWhere } = options;
  if (!exists) return 'create';
  if (mode === 'ignore') return undefined;
  if (mode === 'append' || mode === 'upsert' || replaceWhere) return 'append';
  if (mode === 'overwrite') return truncate || keepDefinition ? 'truncate' : 'recreate';
  throw new TransferError('TargetExists', 'the table already exists. Set mode to append, overwrite, upsert or ignore.');
}

export function sameNativeType(a: NativeType | undefined, b: NativeType | undefined): boolean {
  return a !== undefined && JSON.stringify(a) === JSON.stringify(b);
}

/** Matches source columns to a table's by name, in any order and case. */
export function matchColumns(
  source: readonly Column[],
  table: ExistingTable,
  warn: (message: string) => void,
): TargetColumn[] {
  const filled = new Map<string, TargetColumn>();
  for (const column of source) {
    const match = matchColumn(table.columns, column.name);
    if (!match) {
      throw invalidJob(
        `the table has no column "${column.name}".${columnHint(column.name, table.columns)} ` +
          'Leave it out with the read option columns, or set addColumns.',
      );
    }
    const { name, type, typeName } = match;
    const rival = filled.get(name);
    if (rival) throw invalidJob(`source columns "${rival.source}" and "${column.name}" both match column "${name}"`);
    if (match.generated) warn(`column "${name}" is not copied, since the table computes it`);
    else {
      const keepNative = sameNativeType(column.native, match.native);
      filled.set(name, { source: column.name, name, type, typeName, keepNative });
    }
  }
  const missing = table.columns.find((column) => column.required && !filled.has(column.name));
  if (missing) throw invalidJob(`column "${missing.name}" is NOT NULL and has no default, but the source lacks it`);
  if (filled.size === 0) throw invalidJob('the source has no column that the table can take');
  return [...filled.values()];
}

/** Matches source columns to a table's in order, as an INSERT without a column list does. */
export function byPosition(
  source: readonly Column[],
  table: ExistingTable,
  warn: (message: string) => void,
): TargetColumn[] {
  if (source.length !== table.columns.length) {
    throw invalidJob(
      `by position, the source's ${source.length} columns cannot fill the table's ${table.columns.length}`,
    );
  }
  const sources = new Map(table.columns.map(({ name }, at) => [name, source[at] as Column]));
  const renamed = [...sources].map(([name, column]) => ({ ...column, name }));
  return matchColumns(renamed, table, warn).map((column) => ({
    ...column,
    source: sources.get(column.name)?.name ?? '',
  }));
}

export const changedMeanwhile = (what: string): TransferError =>
  new TransferError('TargetConflict', `${what} while the job ran. Nothing was published; run the job again.`);

/** What publish must do now, given that the target may have been created, dropped or altered since the plan. */
export function actionAtPublish(
  plan: TablePlan,
  options: SqlWriteOptions,
  table: ExistingTable | undefined,
  createdEmpty = false,
): TableAction | undefined {
  const truncate = options.truncate || plan.state.action === 'truncate';
  const action = createdEmpty ? 'append' : actionFor({ ...options, truncate }, table !== undefined);
  if (action === undefined) return undefined;
  if (createsTable(action)) {
    if (createsTable(plan.state.action)) return action;
    throw changedMeanwhile('the table was dropped');
  }
  const bare = (typeName: string) => typeName.toLowerCase().replace(/ collate \w+$/, '');
  for (const { name, typeName } of plan.columns) {
    const now = table?.columns.find((column) => column.name === name);
    const same = now && (bare(now.typeName) === bare(typeName) || plan.state.retyped?.includes(name));
    if (!same) throw changedMeanwhile(`column "${name}" was changed`);
  }
  return action;
}
