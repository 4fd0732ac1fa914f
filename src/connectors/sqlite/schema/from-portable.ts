// Says another engine's definition in SQLite's words, as if a SQLite source had it.
import type { TargetColumn } from '../../contract.js';
import {
  type Expression,
  type PortableIndex,
  type PortableTable,
  plainColumns,
  titleOf,
} from '../../schema/portable.js';
import { ifSure, unsure } from '../../schema/unsure.js';
import type { Design } from '../../sql/design.js';
import type { NewColumn } from '../../sql/publish/parts.js';
import { dialect } from '../dialect.js';
import { logicalType } from '../types.js';
import { caseCaveat, dependsOnCase } from './casing.js';
import type { Copied } from './model.js';
import { isRetyped, type Placed, SqliteSpeller, SURE_DIGITS } from './speller.js';

const quote = (name: string) => dialect.quote(name);
const named = (name: string | undefined) => (name ? `CONSTRAINT ${quote(name)} ` : '');

const isDigits = ({ typeName }: TargetColumn) => typeName.startsWith('DECIMAL_TEXT');

/** An application compares and sorts its decimals, so those that a float holds exactly are not kept as text. */
function asNumber({ type, typeName, declared }: TargetColumn): string {
  const fits = type.kind === 'decimal' && Math.max(type.precision ?? Infinity, type.scale ?? 0) <= SURE_DIGITS;
  return fits && !declared ? typeName.replace('_TEXT', '') : typeName;
}

interface Made extends Placed {
  readonly target: TargetColumn;
  readonly required: boolean;
}

export class Conversion {
  /** The new table's, in the order that they were given. */
  readonly columns: TargetColumn[];
  readonly #made: Made[];
  readonly #speller: SqliteSpeller;
  readonly #primary: PortableIndex | undefined;
  /** The column that numbers new rows. Only a primary key of one integer can. */
  readonly #rowid: Made | undefined;
  readonly #names = new Set<string>();

  constructor(
    private readonly design: Design,
    private readonly portable: PortableTable,
    given: readonly NewColumn[],
    typed: readonly TargetColumn[],
    encoding: string,
  ) {
    this.#primary = portable.indexes.find(({ kind }) => kind === 'primary');
    const keyed = (this.#primary && plainColumns(this.#primary)) ?? [];
    const sources = new Map(portable.columns.map((column) => [design.column(column.name), column]));
    this.#made = typed.map((plain, at): Made => {
      const { column, declaration } = given[at] as NewColumn;
      const source = sources.get(plain.name) ?? column;
      const isKey = keyed.length === 1 && keyed[0] === source.name;
      const counts = isKey && 'counter' in source && source.counter && column.type.kind === 'integer' && !declaration;
      const numbers =
        counts || ('counted' in source && source.counted && column.type.kind === 'integer' && !declaration);
      const wanted = numbers ? 'INTEGER' : asNumber(plain);
      // Under the very name INTEGER a primary key makes up its values, whether or not the source's does.
      const typeName = isKey && wanted === 'INTEGER' && !('counter' in source && source.counter) ? 'BIGINT' : wanted;
      const target = { ...plain, typeName, type: numbers ? logicalType(typeName) : plain.type };
      // Unless it is told, SQLite lets NULL into a primary key.
      const required = !column.nullable || keyed.includes(source.name);
      return { ...source, target, stored: target.type, required };
    });
    this.columns = this.#made.map(({ target }) => target);
    this.#rowid = this.#made.find(
      ({ name, counter, target }) =>
        counter && target.typeName === 'INTEGER' && keyed.length === 1 && keyed[0] === name,
    );
    this.#speller = new SqliteSpeller(this.#made, encoding);
  }

  copied(): Copied {
    const { checks, indexes, foreignKeys } = this.portable;
    const keys = foreignKeys.filter((key) => this.#try(titleOf(key), () => this.#list(key.columns)));
    const primary = this.#rowid ? undefined : this.#primary;
    const items = [
      ...this.#made.map((column) => this.#column(column)),
      primary && this.#try(titleOf(primary), () => this.#primaryKey(primary)),
      ...this.#made.flatMap((column) => this.#implied(column)),
      ...checks.map((check) =>
        this.#try(titleOf(check), (title) => `${named(check.name)}CHECK ${this.#condition(check.condition, title)}`),
      ),
      ...keys.map(({ name, columns, referenced, referencedColumns, onDelete, onUpdate, deferred }) => {
        const actions = Object.entries({ DELETE: onDelete, UPDATE: onUpdate }).filter(
          ([, action]) => action !== 'NO ACTION',
        );
        const tail = [
          ...actions.map(([event, action]) => ` ON ${event} ${action}`),
          deferred ? ' DEFERRABLE INITIALLY DEFERRED' : '',
        ];
        return `${named(name)}FOREIGN KEY ${this.#list(columns)} REFERENCES ${quote(referenced.name)} (${referencedColumns.map(quote).join(', ')})${tail.join('')}`;
      }),
    ];
    const next = this.#rowid?.counter?.next;
    this.#leaveComments();
    return {
      sql: `CREATE TABLE ${quote(this.design.schema.table.name)} (\n  ${items.filter(Boolean).join(',\n  ')}\n)`,
      indexes: indexes.flatMap(
        (index) => (index !== this.#primary && this.#try(titleOf(index), () => this.#index(index))) || [],
      ),
      referenced: keys.map(({ referenced: table, referencedColumns: columns, orphans }) => ({
        table,
        columns,
        orphans,
      })),
      sequence: next && BigInt(next) > 1n && BigInt(next) <= 2n ** 63n ? String(BigInt(next) - 1n) : undefined,
    };
  }

  #try<Result>(title: string, translate: (title: string) => Result): Result | undefined {
    return ifSure(
      () => translate(title),
      (reason) => this.design.leave(title, reason),
    );
  }

  #list(names: readonly string[]): string {
    return `(${names.map((name) => quote(this.#speller.placed(name).name)).join(', ')})`;
  }

  /** With `title`, it decides which rows the table takes. */
  #condition(condition: Expression, title?: string): string {
    const sql = this.#speller.spell(condition);
    if (title && dependsOnCase(condition)) this.design.leave(caseCaveat(title));
    return 'op' in condition && sql.startsWith('(') ? sql : `(${sql})`;
  }

  #column(column: Made): string {
    const { name, type, target, counter, generated, default: fills } = column;
    if (counter && column !== this.#rowid)
      this.design.leave(`the sequence of ${name}`, 'SQLite numbers only a primary key of one integer');
    else if (counter?.always) this.design.leave(`that ${name} refuses a number which it did not give`);
    if (isDigits(target) && !target.declared)
      this.design.leave(
        `that ${name} sorts as a number`,
        `it is text, to keep all its digits: createTableColumnTypes can make it ${type.kind === 'integer' ? 'BIGINT' : 'DOUBLE'}`,
      );
    const ofSameType = (spell: () => string) => () =>
      isRetyped(column) ? unsure('the column gets another type') : spell();
    const formula =
      generated &&
      this.#try(
        `the formula of ${name}`,
        ofSameType(() => this.#speller.formula(generated.formula, target.type)),
      );
    const value =
      fills &&
      this.#try(
        `the default of ${name}`,
        ofSameType(() => this.#speller.defaultOf(fills, target.type)),
      );
    const padded = type.kind === 'text' && type.fixed;
    return [
      `${quote(name)} ${target.typeName}`,
      (column.required || column.notNull) && 'NOT NULL',
      column === this.#rowid && 'PRIMARY KEY AUTOINCREMENT',
      column.ignoresCase ? 'COLLATE NOCASE' : padded && 'COLLATE RTRIM',
      value && `DEFAULT ${value}`,
      formula && `GENERATED ALWAYS AS (${formula}) ${generated?.stored ? 'STORED' : 'VIRTUAL'}`,
    ]
      .filter(Boolean)
      .join(' ');
  }

  /** The checks that stand for what the source's type allows. */
  #implied(column: Made): string[] {
    const { name, type, labels, target } = column;
    if (target.declared || isRetyped(column)) return [];
    const [quoted, length] = [quote(name), 'length' in type ? type.length : undefined];
    const test = labels
      ? `${quoted}${column.ignoresCase ? ' COLLATE BINARY' : ''} IN (${labels.map((label) => dialect.string(label)).join(', ')})`
      : length === undefined
        ? type.kind === 'integer' && type.unsigned && `${this.#speller.spell({ column: name, type })} >= 0`
        : `length(${quoted}) <= ${length}`;
    return test
      ? [`${named(`${name}_${labels ? 'labels' : length === undefined ? 'unsigned' : 'length'}`)}CHECK (${test})`]
      : [];
  }

  #isText(decimal: string): boolean {
    return this.#made.some(({ name, target }) => name === decimal && isDigits(target));
  }

  /** Says where a key takes for two values what the source takes for one. */
  #leaveLooseness(index: PortableIndex): void {
    const title = titleOf(index);
    for (const { key } of index.parts) {
      const column = 'column' in key ? this.#speller.placed(key.column) : undefined;
      if (column?.ignoresCase || dependsOnCase(key)) this.design.leave(caseCaveat(title));
      if (column?.type.kind === 'decimal' && column.type.scale !== 0 && this.#isText(column.name))
        this.design.leave(`that ${title} takes 1.5 and 1.50 for one value`);
    }
  }

  #primaryKey(index: PortableIndex): string {
    const list = this.#list(plainColumns(index) ?? unsure('it is on an expression'));
    if (index.parts.some(({ prefix }) => prefix)) this.design.leave(`that ${titleOf(index)} looks at a prefix only`);
    this.#leaveLooseness(index);
    return `${named(index.name)}PRIMARY KEY ${list}`;
  }

  /** A file's tables and indexes share their names, so an index gets its table's name, and a word that no table ends in. */
  #nameOf(index: PortableIndex): string {
    const [prefix, given] = [
      `${this.design.schema.table.name}_`,
      index.name ?? (plainColumns(index) ?? ['expr']).join('_'),
    ];
    const wanted = given.startsWith(prefix) ? given : `${prefix}${given}${/idx|index/i.test(given) ? '' : '_idx'}`;
    let name = wanted;
    for (let count = 1; this.#names.has(name); count++) name = `${wanted}${count}`;
    this.#names.add(name);
    return name;
  }

  #index(index: PortableIndex): string {
    const unique = index.kind !== 'plain';
    const parts = index.parts.map(({ key, prefix, descending }) => {
      const whole = this.#speller.key(key);
      const collation = 'column' in key && this.#speller.placed(key.column).ignoresCase ? ' COLLATE NOCASE' : '';
      return (prefix && unique ? `substr(${whole}, 1, ${prefix})${collation}` : whole) + (descending ? ' DESC' : '');
    });
    const where = index.where ? ` WHERE ${this.#condition(index.where, unique ? titleOf(index) : undefined)}` : '';
    if (unique) this.#leaveLooseness(index);
    const on = `${quote(this.design.schema.table.name)} (${parts.join(', ')})`;
    return `CREATE ${unique ? 'UNIQUE ' : ''}INDEX ${quote(this.#nameOf(index))} ON ${on}${where}`;
  }

  #leaveComments(): void {
    const { comment, indexes } = this.portable;
    const commented = [
      ...(comment ? ['the table'] : []),
      ...this.#made.flatMap((column) => (column.comment ? column.name : [])),
      ...indexes.flatMap((index) => (index.comment ? titleOf(index) : [])),
    ];
    if (commented.length > 0) this.design.leave(`the comments on ${commented.join(', ')}`, 'SQLite has none');
  }
}
