// The pieces of T-SQL that a write is made of.
import type { TableName } from '../sql/dialect.js';
import { dialect } from './dialect.js';
import type { WriteOptions } from './options.js';
import { COMMENT_LENGTH } from './review.js';

export const CHECKED_COMMIT =
  "IF @@TRANCOUNT <> 1 THROW 50000, 'a trigger, procedure or action began or ended a transaction', 1; COMMIT";

export function createStatements(table: TableName, definition: string, comment: string | undefined): string[] {
  const create = `CREATE TABLE ${dialect.table(table)} ${definition}`;
  if (!comment) return [create];
  const place = `N'SCHEMA', ${dialect.string(table.schema)}, N'TABLE', ${dialect.string(table.name)}`;
  return [
    create,
    `DECLARE @comment nvarchar(${COMMENT_LENGTH}) = ${dialect.string(comment)}; ` +
      `EXEC sys.sp_addextendedproperty N'MS_Description', @comment, ${place}`,
  ];
}

export function emptyStatement(table: TableName, deletes = false): string {
  return `${deletes ? 'DELETE FROM' : 'TRUNCATE TABLE'} ${dialect.table(table)}`;
}

/** sp_rename takes the new name bare, keeps the schema, and reports some failures only by its return code. */
export function renameStatements(from: TableName, to: TableName): string[] {
  const moved = dialect.table({ ...from, schema: to.schema });
  return [
    ...(from.schema === to.schema ? [] : [`ALTER SCHEMA ${dialect.quote(to.schema)} TRANSFER ${dialect.table(from)}`]),
    `DECLARE @result int; EXEC @result = sys.sp_rename ${dialect.string(moved)}, ${dialect.string(to.name)}, 'OBJECT'; ` +
      "IF @result <> 0 THROW 50000, 'sp_rename failed', 1",
  ];
}

/**
 * There is no LOCK TABLE, so this reads one row with a hint. An append only keeps the definition from changing. An
 * upsert keeps other writers out, since one could add a key between its update and its insert.
 */
export function lockStatement(table: TableName, { mode, tableLock }: WriteOptions): string {
  const shared = mode === 'upsert' ? 'TABLOCK, HOLDLOCK' : 'REPEATABLEREAD';
  const hints = mode === 'overwrite' || tableLock ? 'TABLOCKX, HOLDLOCK' : shared;
  return `IF ${dialect.objectId(table)} IS NOT NULL SELECT TOP (1) 1 FROM ${dialect.table(table)} WITH (${hints})`;
}

/** Bulk loads into a heap share its table lock, whereas row locks could escalate and shut the others out. */
export function bulkHints(options: WriteOptions): string[] {
  if (options.reliabilityLevel !== 'BEST_EFFORT') return ['CHECK_CONSTRAINTS', 'KEEP_NULLS', 'TABLOCK'];
  const hints = {
    CHECK_CONSTRAINTS: options.checkConstraints,
    FIRE_TRIGGERS: options.fireTriggers,
    KEEP_NULLS: options.keepNulls,
    TABLOCK: options.tableLock,
  };
  return Object.entries(hints).flatMap(([hint, on]) => (on ? hint : []));
}
