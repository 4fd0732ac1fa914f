import { invalidJob, messageOf, TransferError } from '../../job/errors.js';
import type { TargetColumn } from '../contract.js';
import type { NewColumn } from '../sql/sink.js';
import { sameNativeType } from '../sql/table-plan.js';
import { typesNamed } from './catalog.js';
import { dialect } from './dialect.js';
import type { PostgresSession } from './session.js';
import { detailOf, type PostgresType, typeNameFor } from './types.js';

/** Of the types that PostgreSQL source columns have, with and without their domains, those that exist here. */
async function presentTypes(session: PostgresSession, columns: readonly NewColumn[]): Promise<Set<string>> {
  const names = new Set(
    columns.flatMap(({ column }) => {
      const detail = detailOf(column);
      return detail && column.native ? [column.native.name, detail.plain] : [];
    }),
  );
  if (names.size === 0) return names;
  const list = [...names].map((name) => dialect.string(name));
  const rows = await session.query(`SELECT name FROM unnest(ARRAY[${list}]) name WHERE to_regtype(name) IS NOT NULL`);
  return new Set(rows.map(([name]) => String(name)));
}

async function declaredType(session: PostgresSession, { column, declaration }: NewColumn): Promise<void> {
  if (!declaration || declaration.type) return;
  await typesNamed(session, [declaration.typeText]).catch((error) => {
    if (error instanceof TransferError && error.retryable) throw error;
    throw invalidJob(`option createTableColumnTypes: column "${column.name}": ${messageOf(error)}`);
  });
}

/** A new table keeps a PostgreSQL source's own types wherever the target database has them. */
export async function newColumns(
  session: PostgresSession,
  columns: readonly NewColumn[],
  warn: (message: string) => void,
): Promise<TargetColumn[]> {
  for (const column of columns) await declaredType(session, column);
  const present = await presentTypes(session, columns);
  const names = columns.map(({ column, declaration }) => {
    if (declaration) return declaration.type ? typeNameFor(declaration.type) : declaration.typeText;
    const own = detailOf(column) && column.native?.name;
    const name = [own, detailOf(column)?.plain].find((type) => type && present.has(type)) ?? typeNameFor(column.type);
    if (own && name !== own) warn(`column "${column.name}" becomes ${name}, since the database has no type ${own}`);
    return name;
  });
  const types = await typesNamed(session, names);
  return columns.map(({ column: { name, native }, declaration }, at) => {
    const { type, typeName, native: stored } = types[at] as PostgresType;
    const alike = !declaration && native !== undefined && detailOf({ native })?.plain === typeName;
    const keepNative = sameNativeType(native, stored) || alike;
    return { source: name, name, type, typeName, keepNative, declared: declaration !== undefined };
  });
}
