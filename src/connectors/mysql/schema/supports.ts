// What the server needs beside the parts that a definition names. It would add some by itself, under names of a run's.
import { hidesColumns, rowIdFor } from '../definition.js';
import type { MysqlSession } from '../session.js';
import type { ColumnDefinition, IndexDefinition, Shape } from './model.js';

export const insistsOnKey = ({ variables }: MysqlSession): boolean =>
  [variables.sql_require_primary_key, variables.innodb_force_primary_key].includes('ON');

export const startsWith = ({ kind, parts }: IndexDefinition, columns: readonly string[]): boolean =>
  /^(PRIMARY|UNIQUE|)$/.test(kind) && columns.every((name, at) => parts[at]?.column === name && !parts[at]?.prefix);

/** MySQL takes a longer result of an expression for a TEXT, which it cannot index. */
const isLong = (type: string) => Number(/^varchar\((\d+)\)$/.exec(type)?.[1]) > 512;

/** MariaDB indexes an expression only through an invisible column that computes it, and MySQL a long one. */
function withComputedColumns(shape: Shape, mariadb: boolean): Shape {
  const columns = [...shape.columns];
  const columnFor = (formula: string, type: string) => {
    let count = 1;
    while (columns.some(({ name }) => name.toLowerCase() === `indexed_${count}`)) count++;
    columns.push({ name: `indexed_${count}`, type, formula, invisible: true });
    return `indexed_${count}`;
  };
  const indexes = shape.indexes.map((index) => ({
    ...index,
    parts: index.parts.map(({ expression, type = '', ...part }) =>
      expression && (mariadb || isLong(type))
        ? { ...part, column: columnFor(expression, type) }
        : { ...part, expression },
    ),
  }));
  return { ...shape, columns, indexes };
}

/** The unique key that InnoDB keeps the rows in when there is no primary one. */
export const standsForPrimary = (index: IndexDefinition, columns: readonly ColumnDefinition[]): boolean =>
  index.kind === 'UNIQUE' &&
  index.parts.every(
    ({ column, prefix }) => !prefix && columns.some((one) => one.name === column && one.notNull && !one.formula),
  );

function withPrimaryKey(session: MysqlSession, shape: Shape): Shape {
  const { columns, indexes } = shape;
  const unique = indexes.find((index) => standsForPrimary(index, columns));
  if (unique)
    return { ...shape, indexes: indexes.map((index) => (index === unique ? { ...index, kind: 'PRIMARY' } : index)) };
  const name = rowIdFor(columns);
  const rowId = { name, type: 'bigint unsigned', notNull: true, counts: true, invisible: hidesColumns(session) };
  return {
    ...shape,
    columns: [...columns, rowId],
    indexes: [{ kind: 'PRIMARY', parts: [{ column: name }] }, ...indexes],
  };
}

export function supported(session: MysqlSession, given: Shape): Shape {
  const keyless = insistsOnKey(session) && !given.indexes.some(({ kind }) => kind === 'PRIMARY');
  const keyed = keyless ? withPrimaryKey(session, given) : given;
  const shape = withComputedColumns(keyed, session.mariadb);
  const indexes = [...shape.indexes];
  const counted = shape.columns.filter(({ counts }) => counts).map(({ name }) => [name]);
  for (const columns of [...shape.keys.map((key) => key.columns).sort((a, b) => b.length - a.length), ...counted]) {
    if (!indexes.some((index) => startsWith(index, columns)))
      indexes.push({ kind: '', parts: columns.map((column) => ({ column })) });
  }
  return { ...shape, indexes };
}
