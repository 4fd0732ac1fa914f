// Says another engine's definition in PostgreSQL's words, as if a PostgreSQL source had it.
import { isNumeric, type LogicalType } from '../../../job/types/logical.js';
import {
  columnsOf,
  type Expression,
  type Fresh,
  type IndexPart,
  type PortableColumn,
  type PortableIndex,
  type PortableTable,
  plainColumns,
  titleOf,
} from '../../schema/portable.js';
import { Speller } from '../../schema/speller.js';
import type { Design } from '../../sql/design.js';
import type { TableName } from '../../sql/dialect.js';
import type { NewColumn } from '../../sql/publish/parts.js';
import type { Check, ColumnDefinition, IndexDefinition } from '../definition/model.js';
import { dialect } from '../dialect.js';
import { typeNameFor } from '../types.js';
import type { Copied, Key, Need, Position } from './model.js';

/** An index entry holds about 2,700 bytes. */
const MOST_INDEXED = 600;
const UTC_NOW = "timezone('UTC', now())";

class PostgresSpeller extends Speller {
  constructor(private readonly enums: ReadonlySet<string>) {
    super();
  }

  protected column(name: string): string {
    return dialect.quote(name);
  }

  protected value(value: string, type: LogicalType): string {
    if (type.kind === 'boolean') return dialect.truth(value === '1');
    if (type.kind === 'float') return `${dialect.string(value)}::${typeNameFor(type)}`;
    return isNumeric(type) ? value : dialect.string(value);
  }

  protected fresh(fresh: Fresh, type: LogicalType): string {
    if (fresh === 'uuid') return 'gen_random_uuid()';
    if (type.kind === 'timestamp' && type.zoned) return 'now()';
    const now = fresh === 'utcNow' ? UTC_NOW : type.kind === 'date' ? 'CURRENT_DATE' : 'LOCALTIMESTAMP';
    return type.kind === 'text' ? `to_char(${now}, 'YYYY-MM-DD HH24:MI:SS')` : now;
  }

  protected override computed(expression: Expression): string {
    const narrow = 'column' in expression && expression.type.kind === 'integer' && expression.type.bits < 64;
    return this.spell(expression) + (narrow ? '::bigint' : '');
  }

  /** An enum has none of text's functions. */
  override spell(expression: Expression): string {
    const spelled = super.spell(expression);
    return 'column' in expression && this.enums.has(expression.column) ? `${spelled}::text` : spelled;
  }
}

/** The test for an integer type that there is only a wider one for. */
function rangeOf(type: LogicalType): string | undefined {
  if (type.kind !== 'integer' || type.width || (!type.unsigned && [16, 32, 64].includes(type.bits))) return undefined;
  const count = 2n ** BigInt(type.bits);
  const least = type.unsigned ? 0n : -count / 2n;
  return `BETWEEN ${least} AND ${least + count - 1n}`;
}

const needsSequence = ({ counter, type }: PortableColumn) => counter && typeNameFor(type).startsWith('numeric');

export class Conversion {
  readonly #speller: PostgresSpeller;
  readonly #enums: ReadonlySet<string>;
  readonly #names = new Set<string>();

  constructor(
    private readonly design: Design,
    private readonly portable: PortableTable,
    private readonly given: readonly NewColumn[],
  ) {
    const isFree = (name: string) => given.some((one) => one.column.name === design.column(name) && !one.declaration);
    // An enum's text is not immutable, so a formula or an index could not use it.
    const computed = [
      ...portable.columns.flatMap(({ generated }) => generated?.formula ?? []),
      ...portable.indexes.flatMap(({ parts, where }) =>
        [where ?? [], ...parts.map(({ key }) => ('column' in key ? [] : key))].flat(),
      ),
    ].flatMap(columnsOf);
    // Two tables would have two types, which a foreign key cannot compare.
    const keyed = [
      ...portable.foreignKeys.flatMap(({ columns }) => columns),
      ...portable.indexes.flatMap((index) => (index.kind === 'plain' ? [] : (plainColumns(index) ?? []))),
    ];
    const fits = (label: string) => Buffer.byteLength(label) <= 63;
    const typed = portable.columns.filter(
      ({ name, labels, generated }) =>
        labels?.every(fits) && !generated && isFree(name) && !computed.includes(name) && !keyed.includes(name),
    );
    this.#enums = new Set(typed.map(({ name }) => name));
    this.#speller = new PostgresSpeller(this.#enums);
  }

  /** With the types of its enums. */
  wanted(): NewColumn[] {
    return this.given.map((one) => {
      const source = [...this.#enums].find((name) => this.design.column(name) === one.column.name);
      const typeText = source && dialect.table(this.#enumOf(source));
      return typeText ? { ...one, declaration: { name: one.column.name, typeText, notNull: false } } : one;
    });
  }

  copied(version: number): Copied {
    const { comment, columns, indexes, foreignKeys } = this.portable;
    const positions = columns.flatMap(({ name, counter }): [string, Position][] =>
      counter?.next ? [[dialect.table(this.#sequenceOf(name)), { last: counter.next, called: false }]] : [],
    );
    const root = {
      ...this.design.schema.table,
      ...{ comment, owner: '', unlogged: false, settings: [], statistics: [], triggers: [], rules: [], policies: [] },
      publications: [],
      columns: columns.map((column) => this.#column(column)),
      checks: this.#checks(),
      indexes: indexes.map((index) => this.#index(index)),
    };
    return {
      version,
      relations: [root],
      keys: foreignKeys.map((key): Key => {
        const { onUpdate, onDelete, deferred } = key;
        const timing = `${deferred ? ' DEFERRABLE INITIALLY DEFERRED' : ''}${key.orphans ? ' NOT VALID' : ''}`;
        const sql = `ON UPDATE ${onUpdate} ON DELETE ${onDelete}${timing}`;
        const { columns: own, referenced, referencedColumns } = key;
        if (columns.some((column) => column.ignoresCase && !column.labels && own.includes(column.name)))
          this.design.leave(`that ${titleOf(key)} ignores case`);
        const name = this.#unique(key.name ?? this.#named(`${own.join('_')}_fkey`));
        return { name, table: this.design.schema.table, columns: own, referenced, referencedColumns, sql };
      }),
      parents: [],
      needs: columns.flatMap((column) => this.#needs(column)),
      doubtful: true,
      positions: Object.fromEntries(positions),
    };
  }

  #named(ending: string): string {
    return `${this.design.schema.table.name}_${ending}`;
  }

  #unique(wanted: string): string {
    let name = wanted;
    for (let count = 1; this.#names.has(name); count++) name = `${wanted}${count}`;
    this.#names.add(name);
    return name;
  }

  #enumOf(column: string): TableName {
    return { schema: this.design.names.target.schema, name: this.design.part(this.#named(column), true) };
  }

  #sequenceOf(column: string): TableName {
    return { schema: this.design.schema.table.schema, name: this.#named(`${column}_seq`) };
  }

  #needs(column: PortableColumn): Need[] {
    const { name, labels } = column;
    if (labels && this.#enums.has(name)) {
      const sql = `AS ENUM (${labels.map((label) => dialect.string(label)).join(', ')})`;
      return [{ kind: 'TYPE', ...this.#enumOf(name), sql, labels }];
    }
    if (!needsSequence(column) || !this.design.column(name)) return [];
    const [sequence, owner] = [this.#sequenceOf(name), { table: this.design.schema.table, column: name }];
    return [{ kind: 'SEQUENCE', ...sequence, sql: 'AS bigint', spelled: dialect.table(sequence), owner }];
  }

  #column(column: PortableColumn): ColumnDefinition {
    const { name, type, comment, notNull = false, generated, counter } = column;
    const described = this.given.find((one) => one.column.name === this.design.column(name))?.column;
    const sequence = this.#sequenceOf(name);
    const identity = counter && !needsSequence(column) && (counter.always ? 'ALWAYS' : 'BY DEFAULT');
    const fills = generated ? this.#inlined(generated.formula) : column.default;
    return {
      ...{ name, comment, type: typeNameFor(type), required: false, settings: [], grants: [] },
      notNull: notNull || counter !== undefined || described?.nullable === false,
      default: needsSequence(column)
        ? `nextval(${dialect.string(dialect.table(sequence))}::regclass)`
        : fills && this.#speller.defaultOf(fills, type),
      generated: generated && 'STORED',
      sequences: identity ? [{ ...sequence, owner: '', identity, type: '', options: '' }] : [],
    };
  }

  /** A formula cannot name a column that has one too, so it gets that formula in its place. */
  #inlined(expression: Expression): Expression {
    if ('like' in expression) return { ...expression, like: this.#inlined(expression.like) };
    if ('args' in expression) return { ...expression, args: expression.args.map((arg) => this.#inlined(arg)) };
    const own =
      'column' in expression && this.portable.columns.find(({ name }) => name === expression.column)?.generated;
    return own ? this.#inlined(own.formula) : expression;
  }

  /** A type that has no equal here becomes a wider one with a check. */
  #checks(): Check[] {
    const { checks, columns } = this.portable;
    const implied = columns.flatMap(({ name, type, labels }) => {
      const own = this.given.find(({ column }) => column.name === this.design.column(name));
      if (!own || own.declaration || this.#enums.has(name)) return [];
      const among = labels && `IN (${labels.map((label) => dialect.string(label)).join(', ')})`;
      const test = among ?? rangeOf(type);
      return test ? [[this.#named(`${name}_check`), `${dialect.quote(name)} ${test}`] as const] : [];
    });
    const given = checks.map(
      ({ name, condition }) =>
        [
          name ?? this.#named([...columnsOf(condition).slice(0, 1), 'check'].join('_')),
          this.#speller.spell(condition),
        ] as const,
    );
    return [...given, ...implied].map(([name, sql]) => ({
      name: this.#unique(name),
      sql: `CHECK (${sql})`,
      valid: true,
    }));
  }

  #part({ key, prefix, descending }: IndexPart, unique: boolean): string {
    const direction = descending ? ' DESC' : '';
    if (!('column' in key)) return `(${this.#speller.spell(key)})${direction}`;
    const long = !('length' in key.type && key.type.length && key.type.length <= MOST_INDEXED);
    const name = dialect.quote(key.column);
    return (prefix && (unique || long) ? `substr(${name}, 1, ${prefix})` : name) + direction;
  }

  #index(index: PortableIndex): IndexDefinition {
    const { kind, parts, where, comment } = index;
    const [unique, plain] = [kind !== 'plain', plainColumns(index)];
    const ending = kind === 'primary' ? 'pkey' : [...(plain ?? ['expr']), unique ? 'key' : 'idx'].join('_');
    const given = kind === 'primary' ? undefined : index.name;
    const name = this.#unique(given?.startsWith(this.#named('')) ? given : this.#named(given ?? ending));
    const loose = ({ name: own, ignoresCase }: PortableColumn) => ignoresCase && plain?.includes(own);
    if (unique && this.portable.columns.some(loose)) this.design.leave(`that ${titleOf(index)} ignores case`);
    // A key must hold its columns whole and in rising order, which only makes it stricter or slower.
    const isKey = kind === 'primary' || (unique && plain && parts.every((part) => !part.prefix && !part.descending));
    const list = isKey
      ? (plain ?? []).map((column) => dialect.quote(column))
      : parts.map((part) => this.#part(part, unique));
    const sql = `${kind === 'primary' ? 'PRIMARY KEY' : 'UNIQUE'} (${list.join(', ')})`;
    return {
      ...{ name, comment, unique, clustered: false, replicaIdentity: false, settings: [] },
      sql: `USING btree (${list.join(', ')})${where ? ` WHERE ${this.#speller.spell(where)}` : ''}`,
      constraint: isKey ? { sql, exclusion: false } : undefined,
    };
  }
}
