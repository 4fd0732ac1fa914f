// Takes out of a definition what does not hold for masked rows.
import type { Sieve } from '../../schema/sieve.js';
import { type ColumnDefinition, type Copied, indexTitle, titleOf } from './model.js';
import { columnsIn, isJsonCheck } from './text.js';

export function sifted(copied: Copied, sieve: Sieve): Copied {
  // An expression may spell a column in another case.
  const own = (names: readonly string[]) =>
    copied.columns.flatMap(({ name }) => (names.some((one) => one.toLowerCase() === name.toLowerCase()) ? name : []));
  const usedIn = (sql = '') => own(columnsIn(sql));
  const siftColumn = (column: ColumnDefinition): ColumnDefinition => {
    const { name, type, formula, check } = column;
    const checks = !check || isJsonCheck(column) || sieve.keepsRule(`the check on ${name}`, usedIn(check));
    return {
      ...column,
      ...(formula && !sieve.keepsFormula(name, usedIn(formula)) && { formula: undefined, stored: undefined }),
      ...(!checks && { check: undefined }),
      ...(sieve.maskOf(name) && { masked: true, type: type.replace(/^(enum|set)\(.*\)/s, 'text') }),
      ...(!sieve.staysFilled(name) && { notNull: undefined }),
      ...((sieve.maskOf(name) ?? 'hash') !== 'hash' && { counts: undefined }),
    };
  };
  const indexes = copied.indexes.filter((index) => {
    const columns = index.parts.flatMap(({ column, expression }) => column ?? usedIn(expression));
    if (index.kind === 'SPATIAL') return sieve.keepsRule(indexTitle(index), columns);
    return !/^(PRIMARY|UNIQUE)$/.test(index.kind) || sieve.keepsUnique(indexTitle(index), columns);
  });
  // MySQL does not quote the columns in a list of them.
  const cutBy = [...usedIn(copied.partitions), ...own(copied.partitions?.match(/[\p{L}\w$]+/gu) ?? [])];
  return {
    ...copied,
    indexes,
    columns: copied.columns.map(siftColumn),
    checks: copied.checks.filter((check) => sieve.keepsRule(titleOf('check', check), usedIn(check.condition))),
    keys: copied.keys.filter((key) => sieve.keepsKey(titleOf('foreign key', key), key)),
    partitions: sieve.keepsRule('its partitions', cutBy) ? copied.partitions : undefined,
    counter: copied.columns.some(({ name, counts }) => counts && sieve.maskOf(name)) ? undefined : copied.counter,
    sequences: copied.sequences.map((sequence) =>
      sequence.column && sieve.maskOf(sequence.column)
        ? { ...sequence, next: /START WITH (\S+)/.exec(sequence.options)?.[1] ?? '1' }
        : sequence,
    ),
  };
}
