import type { SqlWriteOptions } from '../../job/options/sql.js';
import type { TableName } from '../sql/dialect.js';
import { Link } from '../sql/link.js';
import { LazySession } from '../sql/session.js';
import type { TablePlan } from '../sql/table-plan.js';
import type { KeyedState } from './foreign-keys.js';
import type { ConnectionOptions } from './options.js';
import type { Built } from './schema/model.js';
import { SqliteSession } from './session.js';

export type WriteOptions = SqlWriteOptions & ConnectionOptions;

/** How long a job waits for what is most likely its own other writer. */
export const LONG_WAIT_MS = 600_000;

export class SqliteLink extends Link<SqliteSession, WriteOptions> {
  /** The table is one of a job's many, which take turns at the file. */
  many = this.context.place !== undefined;

  /** An empty database, to try rows in. */
  readonly memory = new LazySession(() =>
    SqliteSession.open(':memory:', '', { ...this.options, sessionInitStatement: undefined }, this.context),
  );

  /** How long a read waits for a writer. */
  get busyMs(): number {
    return Math.max(this.options.busy_timeout, this.many ? LONG_WAIT_MS : 0);
  }
}

/** The table as `keepDefinition` found it. */
export interface Definition {
  readonly digest: string;
  /** The indexes that cannot be created again, and so are not dropped. */
  readonly fixed: readonly string[];
}

export interface State extends KeyedState {
  readonly built?: Built;
  /** As the link's. */
  readonly many?: boolean;
  /** The tables that may refer to it though all its rows go, since theirs go at the same moment. */
  readonly alongside?: readonly string[];
  /** Only in a STRICT table does ANY leave values as they are. */
  readonly strict?: boolean;
  readonly definition?: Definition;
  /** The file's, unless it is UTF-8. */
  readonly encoding?: string;
  readonly isView?: boolean;
  readonly triggered?: boolean;
  /** The table has ON CONFLICT REPLACE, by which a row removes others. */
  readonly replaces?: boolean;
  /** No index finds a row by the upsert's key. */
  readonly unindexed?: boolean;
  /** The collations that staged columns need, to compare as the target does. */
  readonly collations?: readonly (readonly [column: string, collation: string])[];
}

export type Plan = TablePlan<State>;

/** A staging file has this table, and is attached under this name to publish it. */
export const STAGING: TableName = { schema: 'rowferry_staging', name: 'staged' };
/** A view of several such files. */
export const ALL_STAGED = 'temp.rowferry_staged';

/** It may publish on one connection with any number of others, so its rows get a name of their own there. */
export const isHeld = ({ state }: Plan): boolean => state.staging.schema === 'temp';

/** Publish looks at the staged values, where otherwise it only passes them on. */
export const comparesStaged = ({ state }: Plan): boolean => Boolean(state.upsert || state.slice);
