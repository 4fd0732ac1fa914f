// Takes out of a definition what does not hold for masked rows.
import type { Sieve } from '../../schema/sieve.js';
import type { ColumnDefinition, Relation } from '../definition/model.js';
import { dialect } from '../dialect.js';
import type { Copied } from './model.js';
import { bareSequence, columnsIn } from './spelling.js';

function siftColumn(column: ColumnDefinition, sieve: Sieve): ColumnDefinition {
  const { name, generated } = column;
  const computes = !generated || sieve.keepsFormula(name, columnsIn(column.default ?? ''));
  return {
    ...column,
    ...(!computes && { generated: undefined, default: undefined }),
    // A domain's checks and an enum's labels go with the type.
    ...(sieve.maskOf(name) && { type: 'text' }),
    ...(!sieve.staysFilled(name) && { notNull: false, sequences: column.sequences.filter((one) => !one.identity) }),
  };
}

function siftRelation(relation: Relation, sieve: Sieve): Relation {
  const indexes = relation.indexes.filter(({ name, sql, unique, constraint }) => {
    // The columns that an index only includes play no part in its key.
    const columns = columnsIn(sql.replace(/ INCLUDE \([^)]*\)/, ''));
    if (constraint?.exclusion) return sieve.keepsRule(`constraint ${name}`, columns);
    return !unique || sieve.keepsUnique(`index ${name}`, columns);
  });
  return {
    ...relation,
    indexes,
    columns: relation.columns.map((column) => siftColumn(column, sieve)),
    checks: relation.checks.filter(({ name, sql }) =>
      sql.startsWith('NOT NULL ')
        ? columnsIn(sql).every(sieve.staysFilled)
        : sieve.keepsRule(`check ${name}`, columnsIn(sql)),
    ),
  };
}

export function sifted(copied: Copied, sieve: Sieve): Copied {
  const [root] = copied.relations as [Relation];
  const cutBy = copied.relations.flatMap(({ partitionKey = '' }) => columnsIn(partitionKey));
  const relations = sieve.keepsRule('its partitions', cutBy)
    ? copied.relations
    : [{ ...root, partitionKey: undefined }];
  const telling = root.columns
    .filter(({ name }) => sieve.maskOf(name))
    .flatMap(({ sequences, default: sql }) => [
      ...sequences,
      ...copied.needs.filter(({ spelled }) => spelled && spelled === bareSequence(sql)),
    ])
    .map((sequence) => dialect.table(sequence));
  return {
    ...copied,
    relations: relations.map((relation) => siftRelation(relation, sieve)),
    keys: copied.keys.filter((key) => sieve.keepsKey(`foreign key ${key.name}`, key)),
    positions: Object.fromEntries(Object.entries(copied.positions).filter(([name]) => !telling.includes(name))),
  };
}
