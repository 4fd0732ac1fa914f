// The statements that make a new table after the source's: under the run's names first, and then under its own.
import type { TableName } from '../../sql/dialect.js';
import { type PublishStep, stepsOf } from '../../sql/publish/step.js';
import type { Relation } from '../definition/model.js';
import { dialect } from '../dialect.js';
import { moveSequence } from '../sequences.js';
import { TwinNames } from '../swap/names.js';
import { attachStatements, commentOn, indexStatements, statisticsStatements, tableStatements } from '../swap/twin.js';
import type { Built, Counter, Key } from './model.js';

const quote = (name: string) => dialect.quote(name);
const table = (name: TableName) => dialect.table(name);

/** One request for all of them. */
const batch = (statements: readonly string[], rest?: Omit<PublishStep, 'sql'>): PublishStep[] =>
  stepsOf(statements.length > 0 ? [statements.join(';\n')] : [], rest);

/** Stands in for the table's parents until it is published, so that it has their columns as inherited ones. */
export const standIn = ({ schema, name }: TableName): TableName => ({ schema, name: `${name}_base` });

function keyStatements(key: Key, own: string, parent: string): string[] {
  const list = (names: readonly string[]) =>
    names.map((name, at) => `${key.period && at === names.length - 1 ? 'PERIOD ' : ''}${quote(name)}`).join(', ');
  const sql = `FOREIGN KEY (${list(key.columns)}) REFERENCES ${parent} (${list(key.referencedColumns)}) ${key.sql}`;
  return [
    `ALTER TABLE ${own} ADD CONSTRAINT ${quote(key.name)} ${sql.trim()}`,
    ...commentOn(`CONSTRAINT ${quote(key.name)} ON ${own}`, key.comment),
  ];
}

/** A sequence that the target had already never goes back. */
function counterStatements(counter: Counter, rows: string): string[] {
  const [{ position, column }, name] = [counter, table(counter)];
  const sequence = `${dialect.string(name)}::regclass`;
  const below = column && position?.ceiling && `(SELECT * FROM ${rows} WHERE ${quote(column)} < ${position.ceiling})`;
  const behind = `sign(${position?.last} - last_value::numeric) = (SELECT sign(seqincrement) FROM pg_sequence WHERE seqrelid = ${sequence})`;
  return [
    ...(position
      ? [
          `SELECT setval(${sequence}, ${position.last}, ${position.called}) FROM ${name} WHERE NOT is_called OR ${behind}`,
        ]
      : []),
    ...(column ? [moveSequence([column, name], below || rows)] : []),
  ];
}

/** Old rows may break a check that is NOT VALID, so it follows them. */
const validOnly = (relation: Relation): Relation => ({
  ...relation,
  checks: relation.checks.filter(({ valid }) => valid),
});

export class Building {
  readonly #names: TwinNames;
  readonly #root: Relation;

  constructor(
    private readonly built: Built,
    private readonly staging: TableName,
  ) {
    this.#names = new TwinNames({ relations: built.relations, foreignKeys: [] }, staging);
    this.#root = built.relations[0] as Relation;
  }

  create(): string[] {
    const [{ relations, parents }, names] = [this.built, this.#names];
    const tables = relations.flatMap((relation) => tableStatements(validOnly(relation), names.twin(relation)));
    const root = validOnly(this.#root);
    if (parents.length === 0) return [...tables, ...attachStatements(relations, names)];
    const columns = root.columns
      .filter(({ inherited }) => inherited)
      .map((column) => ({ ...column, settings: [], comment: undefined }));
    const checks = root.checks.filter(({ inherited }) => inherited);
    const base = table(standIn(this.staging));
    return [
      ...tableStatements({ ...root, columns, checks }, base),
      ...tableStatements(root, names.twin(this.#root), base),
    ];
  }

  /** A large table gets its statistics too, without which checking its foreign keys could take very long. */
  index(large = false): PublishStep[] {
    const statements = indexStatements(this.built.relations, this.#names, () => []);
    return batch([...statements, ...(large ? [`ANALYZE ${table(this.staging)}`] : [])]);
  }

  /** The old table must not take along a sequence that the new one draws on. */
  release(): PublishStep[] {
    const owned = this.built.needs.filter(({ owner }) => owner);
    return batch(owned.map((need) => `ALTER SEQUENCE ${table(need)} ${need.sql} OWNED BY NONE`));
  }

  show(): PublishStep[] {
    const { relations, needs } = this.built;
    const owned = needs.flatMap((need) =>
      need.owner ? `ALTER SEQUENCE ${table(need)} OWNED BY ${table(need.owner.table)}.${quote(need.owner.column)}` : [],
    );
    const finished = relations.flatMap((relation) => this.#finish(relation));
    return batch([...relations.flatMap((relation) => this.#rename(relation)), ...finished, ...owned], {
      stage: 'fill',
    });
  }

  /** Follows the rows. */
  count(): PublishStep[] {
    const { counters, relations } = this.built;
    // A partition gets its parent's by itself.
    const unproven = relations.flatMap((relation) =>
      relation.checks
        .filter(({ valid, inherited }) => !valid && !(inherited && relation !== this.#root))
        .flatMap(({ name, sql, comment }) => [
          `ALTER TABLE ${table(relation)} ADD CONSTRAINT ${quote(name)} ${sql}`,
          ...commentOn(`CONSTRAINT ${quote(name)} ON ${table(relation)}`, comment),
        ]),
    );
    return batch([...unproven, ...counters.flatMap((counter) => counterStatements(counter, table(this.#root)))]);
  }

  link(interim: (name: TableName) => TableName | undefined): PublishStep[] {
    const [{ keys, parents }, own, base] = [this.built, table(this.#root), table(standIn(this.staging))];
    const staged = interim(this.#root);
    const steps = keys.flatMap((key) => {
      const parent = staged && !key.late && table(key.table) === own && interim(key.referenced);
      if (staged && parent) return batch(keyStatements(key, table(staged), table(parent)));
      return batch(keyStatements(key, table(key.table), table(key.referenced)), { stage: 'close' });
    });
    const heritage = parents.map((parent) => `ALTER TABLE ${own} INHERIT ${table(parent)}`);
    const parting = parents.length > 0 ? [`ALTER TABLE ${own} NO INHERIT ${base}`, `DROP TABLE ${base}`] : [];
    return [...steps, ...batch([...heritage, ...parting], { stage: 'close' })];
  }

  #rename(relation: Relation): string[] {
    const [{ schema }, names] = [relation, this.#names];
    return [
      ...(schema === this.staging.schema ? [] : [`ALTER TABLE ${names.twin(relation)} SET SCHEMA ${quote(schema)}`]),
      `ALTER TABLE ${names.twin(relation, schema)} RENAME TO ${quote(relation.name)}`,
      ...relation.indexes.flatMap((index) => [
        `ALTER INDEX ${names.twin(index, schema)} RENAME TO ${quote(index.name)}`,
        ...commentOn(`INDEX ${table({ schema, name: index.name })}`, index.comment),
        ...commentOn(`CONSTRAINT ${quote(index.name)} ON ${table(relation)}`, index.constraint?.comment),
      ]),
    ];
  }

  #finish(relation: Relation): string[] {
    const identities = relation.columns.flatMap(({ name, sequences }) =>
      sequences.flatMap((sequence) => [
        `ALTER TABLE ${table(relation)} ALTER COLUMN ${quote(name)} ADD GENERATED ${sequence.identity} AS IDENTITY ` +
          `(SEQUENCE NAME ${table(sequence)} ${sequence.options})`,
        ...commentOn(`SEQUENCE ${table(sequence)}`, sequence.comment),
      ]),
    );
    return [
      ...identities,
      ...relation.statistics.flatMap((statistics) =>
        statisticsStatements(statistics, table(statistics), table(relation)),
      ),
      ...relation.settings.map((setting) => `ALTER TABLE ONLY ${table(relation)} ${setting}`),
    ];
  }
}
