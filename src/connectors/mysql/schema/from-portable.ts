// Says another engine's definition in MySQL's words, under the target's names for its columns.
import { isSameName } from '../../../job/place.js';
import type { TargetColumn } from '../../contract.js';
import {
  columnsOf,
  type Expression,
  type PortableColumn,
  type PortableIndex,
  type PortableKey,
  type PortableTable,
  titleOf,
} from '../../schema/portable.js';
import { ifSure, unsure } from '../../schema/unsure.js';
import type { Design } from '../../sql/design.js';
import { dialect } from '../dialect.js';
import { lookUpIndex } from '../keys.js';
import { typeNameFor } from '../types.js';
import type { Check, ColumnDefinition, IndexDefinition, IndexPart, Key, Shape } from './model.js';
import { canIndex } from './portable-columns.js';
import { MysqlSpeller } from './speller.js';
import { literal } from './text.js';

const KINDS = { primary: 'PRIMARY', unique: 'UNIQUE', plain: '' };

export class Conversion {
  readonly #speller: MysqlSpeller;

  constructor(
    private readonly design: Design,
    private readonly portable: PortableTable,
    private readonly typed: readonly TargetColumn[],
    private readonly collation: string,
  ) {
    this.#speller = new MysqlSpeller((name) => design.column(name), portable.columns, collation);
  }

  shape(): Shape {
    const { comment, columns, indexes, checks, foreignKeys } = this.portable;
    const [counted, ...others] = columns.filter(({ name, counter }) => counter && this.#typed(name));
    for (const { name } of others) this.design.leave(`the counter of ${name}`, 'a table has only one');
    if (counted?.counter?.always) this.design.leave(`that ${counted.name} refuses a number that it is given`);
    const next = counted?.counter?.next;
    const own = checks.flatMap(
      (check) =>
        this.#try(titleOf(check), (): Check => {
          return { name: check.name, title: titleOf(check), condition: this.#speller.condition(check.condition) };
        }) ?? [],
    );
    return {
      columns: this.typed.map(({ name, typeName }) => {
        const source = columns.find((column) => this.design.column(column.name) === name);
        return { name, type: typeName, ...(source && this.#column(source, source === counted)) };
      }),
      indexes: indexes.flatMap((index) => this.#try(titleOf(index), () => this.#index(index)) ?? []),
      checks: [...own, ...columns.flatMap((column) => this.#labelCheck(column))],
      keys: foreignKeys.flatMap((key) => this.#try(titleOf(key), () => this.#key(key)) ?? []),
      counter: next && BigInt(next) > 1n ? next : undefined,
      ...{ collation: this.collation, comment, options: [], sequences: [] },
    };
  }

  #try<Result>(title: string, translate: () => Result): Result | undefined {
    return ifSure(translate, (reason) => this.design.leave(title, reason));
  }

  #typed(source: string): TargetColumn | undefined {
    return this.typed.find(({ name }) => name === this.design.column(source));
  }

  #column(column: PortableColumn, counts: boolean): Partial<ColumnDefinition> {
    const { name, type, comment, notNull, generated, default: given } = column;
    if (given === 'uuid') this.design.leave(`that the default of ${name} is random`, 'uuid() is made from the time');
    return {
      comment,
      notNull: notNull || counts,
      counts: counts || undefined,
      default: given && this.#try(`the default of ${name}`, () => this.#speller.defaultOf(given, type)),
      formula:
        generated &&
        this.#try(`the formula of ${name}`, () =>
          this.#speller.formula(generated.formula, this.#typed(name)?.type ?? type),
        ),
      stored: generated?.stored,
    };
  }

  #labelCheck({ name, labels }: PortableColumn): Check[] {
    const column = this.#typed(name);
    if (!labels?.length || !column || column.declared || column.typeName.startsWith('enum(')) return [];
    const condition = `${dialect.quote(column.name)} IN (${labels.map(literal).join(', ')})`;
    return [{ title: `the labels of ${name}`, condition }];
  }

  /** The most characters that a text can have. */
  #length(text: Expression): number {
    if ('value' in text) return text.value?.length ?? 0;
    const type = 'column' in text ? this.#typed(text.column)?.type : undefined;
    if (!('args' in text)) return (type?.kind === 'text' && type.length) || unsure('its text is too long for an index');
    const lengths = text.args.filter((arg) => arg.type.kind === 'text').map((arg) => this.#length(arg));
    return text.op === 'concat' ? lengths.reduce((sum, length) => sum + length) : Math.max(...lengths, 1);
  }

  #computed(key: Expression): IndexPart {
    const expression = this.#speller.compared(key);
    return {
      expression,
      type: key.type.kind === 'text' ? `varchar(${this.#length(key)})` : typeNameFor(key.type, true),
    };
  }

  #index(index: PortableIndex): IndexDefinition {
    const { name, kind, where, comment } = index;
    const columns = index.parts
      .flatMap(({ key }) => columnsOf(key))
      .map((source) => this.#typed(source) ?? unsure('its columns are not all copied'));
    const unfit = columns.find((column) => !canIndex(column));
    if (unfit) unsure(`MySQL cannot index ${unfit.name}`);
    const names = columns.map((column) => column.name);
    const prefixes = new Map(kind === 'plain' ? Object.entries(lookUpIndex(names, columns).prefixes ?? {}) : []);
    const parts = index.parts.map(({ key, prefix, descending }): IndexPart => {
      if (!('column' in key)) return { ...this.#computed(key), descending };
      const column = String(this.design.column(key.column));
      return { column, prefix: prefixes.get(column) ?? prefix, descending };
    });
    // A key with a NULL in it equals no other, so the rows that fail the condition are not held to it.
    if (where && kind === 'unique')
      parts.push({ expression: `CASE WHEN ${this.#speller.condition(where)} THEN 1 END`, type: 'tinyint' });
    else if (where) this.design.leave(`the condition of ${titleOf(index)}`, 'it holds all rows');
    return { name, title: titleOf(index), kind: KINDS[kind], parts, comment };
  }

  /** Its columns keep the source's names until its parent is found. */
  #key(key: PortableKey): Key {
    const { name, columns, referenced, referencedColumns } = key;
    if (key.orphans) unsure('some rows have no parent');
    if (key.deferred) this.design.leave(`that ${titleOf(key)} is deferred`);
    const isOwn = isSameName(referenced, this.design.schema.table);
    if (isOwn && /^(CASCADE|SET NULL)$/.test(key.onUpdate))
      this.design.leave(`ON UPDATE ${key.onUpdate} of ${titleOf(key)}`, 'within one table, InnoDB refuses instead');
    if (isOwn && key.onDelete === 'CASCADE')
      this.design.leave(`that ${titleOf(key)} cascades to any depth`, 'InnoDB refuses beyond 15 levels');
    const action = (given: string) => (given === 'NO ACTION' ? undefined : given);
    const [onDelete, onUpdate] = [action(key.onDelete), action(key.onUpdate)];
    return { name, title: titleOf(key), columns, referenced, referencedColumns, onDelete, onUpdate };
  }
}
