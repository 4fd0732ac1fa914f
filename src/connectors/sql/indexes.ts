import type { Index } from '../roles.js';
import type { Row } from '../rows/copy-text.js';

export interface NamedIndex extends Index {
  readonly name: string;
}

/** Groups the rows of a dialect's `indexesQuery`. An index on an expression is left out. */
export function indexesFrom(rows: readonly Row[]): NamedIndex[] {
  const indexes = new Map<string, Row[]>();
  for (const row of rows) indexes.set(String(row[0]), [...(indexes.get(String(row[0])) ?? []), row]);
  return [...indexes]
    .filter(([, parts]) => parts.every(([, column]) => column !== null))
    .map(([name, parts]) => ({
      name,
      columns: parts.map(([, column]) => String(column)),
      primary: parts[0]?.[2] === '1',
      unique: parts[0]?.[3] === '1',
    }))
    .sort((a, b) => Number(b.primary) - Number(a.primary) || Number(b.unique) - Number(a.unique));
}
