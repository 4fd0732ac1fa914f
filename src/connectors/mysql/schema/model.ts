// A table's definition in MySQL's or MariaDB's words, as `copySchema` reads it and as it builds it. All of it is JSON.
import type { TableName } from '../../sql/dialect.js';

export interface ColumnDefinition {
  readonly name: string;
  /** With its character set and collation, if they are its own. */
  readonly type: string;
  readonly notNull?: boolean;
  readonly default?: string;
  readonly onUpdate?: string;
  /** It has AUTO_INCREMENT. */
  readonly counts?: boolean;
  readonly formula?: string;
  readonly stored?: boolean;
  readonly invisible?: boolean;
  readonly masked?: boolean;
  readonly comment?: string;
  /** MariaDB keeps a column's own check with it. */
  readonly check?: string;
  /** Attributes that only the one engine has, such as SRID. */
  readonly more?: string;
}

/** It has a column or an expression. */
export interface IndexPart {
  readonly column?: string;
  readonly expression?: string;
  /** The expression's, for MariaDB, which indexes one only through a column that computes it. */
  readonly type?: string;
  readonly prefix?: number;
  readonly descending?: boolean;
}

interface Part {
  /** Absent until one is chosen, if the source has none. */
  readonly name?: string;
  /** What a warning calls one without a name. */
  readonly title?: string;
}

export interface IndexDefinition extends Part {
  /** The word before KEY: `PRIMARY`, `UNIQUE`, `FULLTEXT`, `SPATIAL` or none. */
  readonly kind: string;
  readonly parts: readonly IndexPart[];
  readonly options?: string;
  readonly comment?: string;
  /** The optimizer does not use it. */
  readonly hidden?: boolean;
}

export interface Check extends Part {
  readonly condition: string;
  readonly unenforced?: boolean;
}

export interface Key extends Part {
  readonly columns: readonly string[];
  readonly referenced: TableName;
  readonly referencedColumns: readonly string[];
  readonly onDelete?: string;
  readonly onUpdate?: string;
}

export interface Sequence extends TableName {
  readonly options: string;
  readonly next: string;
  /** The column that gets its numbers as they are, if it counts up. */
  readonly column?: string;
}

export interface Shape {
  readonly columns: readonly ColumnDefinition[];
  readonly indexes: readonly IndexDefinition[];
  readonly checks: readonly Check[];
  readonly keys: readonly Key[];
  readonly sequences: readonly Sequence[];
  /** Absent for InnoDB. */
  readonly engine?: string;
  readonly collation: string;
  readonly comment?: string;
  /** The engine's own, such as `ROW_FORMAT=DYNAMIC`. */
  readonly options: readonly string[];
  readonly partitions?: string;
  /** The next AUTO_INCREMENT value. */
  readonly counter?: string;
}

/** A source's table, with the source's names. */
export interface Copied extends Shape {
  readonly mariadb: boolean;
  readonly version: string;
  readonly databaseCollation: string;
}

export type WithName<Item> = Item & { readonly name: string };

/** The new table, with the target's names. */
export interface Built extends Shape {
  readonly mariadb: boolean;
  readonly indexes: readonly WithName<IndexDefinition>[];
  readonly checks: readonly WithName<Check>[];
  readonly keys: readonly WithName<Key>[];
  /** Those that the plan did not find. */
  readonly databases: readonly string[];
  readonly databaseCollation?: string;
  /** The server may refuse a part, and the plan could not try. */
  readonly untried?: boolean;
  /** InnoDB's strict mode may refuse the table. */
  readonly overflows?: boolean;
}

export const titleOf = (noun: string, { name, title }: Part): string => title ?? `${noun} ${name}`;

export const indexTitle = (index: IndexDefinition): string =>
  index.kind === 'PRIMARY' ? 'the primary key' : titleOf('index', index);
