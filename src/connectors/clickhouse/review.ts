import { invalidJob, messageOf, TransferError } from '../../job/errors.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import type { TargetColumn } from '../contract.js';
import type { SqlSession } from '../sql/session.js';
import type { NewColumn } from '../sql/sink.js';
import { createsTable, type TablePlan } from '../sql/table-plan.js';
import type { ClickHouseTable } from './catalog.js';
import { dialect } from './dialect.js';
import { columnFor, ENGINE, isComposite, isNullable, logicalType } from './types.js';

export interface CommentedColumn extends TargetColumn {
  readonly comment?: string;
}

async function declaredType(session: SqlSession, column: string, text: string): Promise<string> {
  try {
    return String((await session.query(`SELECT toTypeName(defaultValueOfTypeName(${dialect.string(text)}))`))[0]?.[0]);
  } catch (error) {
    if (error instanceof TransferError && error.retryable) throw error;
    throw invalidJob(`option createTableColumnTypes: column "${column}": ${messageOf(error)}`);
  }
}

export async function newColumn(
  session: SqlSession,
  { column, declaration }: NewColumn,
  warn: (message: string) => void,
): Promise<CommentedColumn> {
  const { name, native } = column;
  const base = { source: name, name, declared: Boolean(declaration) };
  if (declaration && !declaration.type) {
    const typeName = await declaredType(session, name, declaration.typeText);
    return { ...base, type: logicalType(typeName), typeName };
  }
  if (!declaration && native?.engine === ENGINE) {
    return {
      ...base,
      type: column.type,
      typeName: native.name,
      comment: String(native.detail) || undefined,
      keepNative: true,
    };
  }
  const type = declaration?.type ?? column.type;
  const made = columnFor(type, column.nullable && !declaration?.notNull);
  if (!isComposite(made.typeName) && isComposite(columnFor(type, false).typeName)) {
    warn(
      `column "${name}" may be NULL, so it is stored as JSON text; declare it NOT NULL in createTableColumnTypes for a native type`,
    );
  }
  return { ...base, type, ...made };
}

/** A MergeTree, sorted by the source's key if no part of it can be NULL. `createTableOptions` overrides either. */
export function tableOptions(
  { columns }: TablePlan,
  key: readonly string[],
  { createTableOptions = '', tableComment }: SqlWriteOptions,
): string {
  const sortable = key.every((name) => columns.some((column) => column.name === name && !isNullable(column.typeName)));
  const keys = (sortable ? key : []).map((name) => dialect.quote(name));
  const order = `ORDER BY ${keys.length === 1 ? keys[0] : `tuple(${keys.join(', ')})`}`;
  const engine = /\bENGINE\s*=?\s*(\w+)(\s*\([^)]*\))?/i.exec(createTableOptions);
  const ordered =
    /\b(ORDER\s+BY|PRIMARY\s+KEY)\b/i.test(createTableOptions) || !/MergeTree$/.test(engine?.[1] ?? 'MergeTree');
  const rest = createTableOptions.replace(engine?.[0] ?? '', '');
  const comment = tableComment ? `\nCOMMENT ${dialect.string(tableComment)}` : '';
  return [engine?.[0] ?? 'ENGINE = MergeTree', ordered ? '' : order, rest.trim()].filter(Boolean).join(' ') + comment;
}

export async function reviewWrite(
  session: SqlSession,
  plan: TablePlan,
  table: ClickHouseTable | undefined,
  engine: string,
  warn: (message: string) => void,
) {
  const { action, target, staging, upsert } = plan.state;
  for (const schema of new Set([target.schema, staging.schema])) {
    const [[database] = []] = await session.query(
      `SELECT engine FROM system.databases WHERE name = ${dialect.string(schema)}`,
    );
    if (!database) throw new TransferError('NotFound', `there is no database "${schema}"`);
    // Only these give each table a UUID, by which a repeat tells whether an exchange took place.
    if (plan.direct || (engine.endsWith('MergeTree') && /^(Atomic|Replicated|Shared)$/.test(database))) continue;
    throw new TransferError(
      'TargetConflict',
      `only a MergeTree table in an Atomic database can be published at once, and this is ${engine} in ${database}. ` +
        'Set reliabilityLevel to BEST_EFFORT.',
    );
  }
  if (plan.direct) return;
  if (!table || createsTable(action)) return;
  if (upsert) warn('an upsert rebuilds the table, so rows that others write to it while it is published are lost');
  else if (action === 'append' && table.partitioned) {
    warn('the table is partitioned, and an append shows one of its partitions at a time; once begun it is completed');
  }
  if (table.feedsViews)
    warn('materialized views do not see rows that are published by moving parts; BEST_EFFORT inserts them');
}
