// What other engines can take of a MySQL table's definition.
import type { Column } from '../../../job/types/logical.js';
import { type Collated, foldedColumnsOf } from '../../schema/collations.js';
import { type Grammar, Meanings } from '../../schema/meaning.js';
import type { TableSchema } from '../../schema/model.js';
import type {
  Action,
  Expression,
  PortableCheck,
  PortableColumn,
  PortableIndex,
  PortableKey,
  PortableTable,
} from '../../schema/portable.js';
import { Tokens } from '../../schema/tokens.js';
import { ifSure, unsure } from '../../schema/unsure.js';
import type { MysqlSession } from '../session.js';
import { Inspection } from './inspect.js';
import { type ColumnDefinition, type Copied, type IndexDefinition, indexTitle } from './model.js';
import { isJsonCheck, STRING, textOf } from './text.js';

const GRAMMAR: Grammar = {
  backslashes: true,
  likeEscapes: true,
  looseNames: true,
  textualChoices: true,
  functions: {
    char_length: 'length',
    character_length: 'length',
    length: 'bytes',
    octet_length: 'bytes',
    lcase: 'lower',
    ucase: 'upper',
    concat: 'concat',
    if: 'case',
    ifnull: 'coalesce',
  },
  fresh: [
    [/^(current_timestamp|now)(\(0?\))?$/, 'localNow'],
    [/^utc_timestamp\(0?\)$/, 'utcNow'],
    [/^curdate\(\)$/, 'localNow', 'day'],
    [/^utc_date\(\)$/, 'utcNow', 'day'],
    [/^uuid(_v[47])?\(\)$/, 'uuid'],
  ],
};

const labelsOf = (type: string) =>
  type.startsWith('enum(') ? type.match(new RegExp(STRING, 'gs'))?.map(textOf) : undefined;

class Translation {
  readonly behind: string[] = [];
  readonly #columns: (Collated & PortableColumn & { readonly own: ColumnDefinition })[];
  readonly #meanings: Meanings;

  constructor(
    private readonly copied: Copied,
    described: readonly Column[],
    private readonly name: string,
    private readonly inspection: Inspection,
  ) {
    this.#columns = described.flatMap(({ name, type, native, nullable }) => {
      const own = copied.columns.find((column) => column.name === name);
      if (!own) return [];
      const [, collation] = / COLLATE (\w+)$/.exec(native?.name ?? '') ?? [];
      const pads = collation !== undefined && !/_0900_|_nopad_/.test(collation);
      const ignoresCase = collation?.endsWith('_ci') || undefined;
      const labels = labelsOf(own.type);
      // An enum that is NOT NULL has its first label for a default, though the server does not say so.
      const first = labels && !nullable && !own.formula ? { value: String(labels[0]), type } : undefined;
      return { name, type, own, collation, pads, ignoresCase, labels, default: first };
    });
    this.#meanings = new Meanings(GRAMMAR, this.#columns);
  }

  async table(): Promise<PortableTable> {
    const { comment, indexes, partitions } = this.copied;
    if (partitions) this.behind.push('its partitions (their rows go into one table)');
    const [foreignKeys, columns] = [await this.#keys(), [] as PortableColumn[]];
    for (const { own, collation, pads, ...column } of this.#columns)
      columns.push({ ...this.#column(column, own), counted: (await this.#isCounted(column, own)) || undefined });
    return {
      ...{ comment, columns, foreignKeys },
      indexes: indexes.flatMap((index) => this.#try(indexTitle(index), () => this.#index(index)) ?? []),
      checks: await this.#checks(),
    };
  }

  async #keys(): Promise<PortableKey[]> {
    const keys: PortableKey[] = [];
    for (const { onDelete = 'NO ACTION', onUpdate = 'NO ACTION', ...key } of this.copied.keys) {
      if (!(await this.inspection.refersToUnique(key))) {
        this.behind.push(`foreign key ${key.name} (it refers to no unique key that the account can see)`);
        continue;
      }
      const orphans = (await this.inspection.hasOrphans(key)) || undefined;
      if (orphans)
        this.behind.push(
          `that foreign key ${key.name} holds for the copied rows (some of ${this.name} have no row of ` +
            `${key.referenced.name} with just that value: mend them, and copy again)`,
        );
      keys.push({ ...key, orphans, onDelete: onDelete as Action, onUpdate: onUpdate as Action });
    }
    return keys;
  }

  /** It matters only for the one type that has more than 63 bits. */
  async #isCounted({ name, type }: PortableColumn, { counts }: ColumnDefinition): Promise<boolean> {
    if (type.kind !== 'integer' || type.bits < 64 || !type.unsigned) return false;
    return (
      counts || (this.copied.keys.some(({ columns }) => columns.includes(name)) && this.inspection.isCounted(name))
    );
  }

  #try<Result>(title: string, translate: () => Result): Result | undefined {
    return ifSure(translate, (reason) => this.behind.push(`${title} (${reason})`));
  }

  #column(column: PortableColumn, own: ColumnDefinition): PortableColumn {
    const [{ name, type }, { formula: computed, default: sql, stored = false }] = [column, own];
    if (own.onUpdate) this.behind.push(`ON UPDATE CURRENT_TIMESTAMP of ${name}`);
    if (own.invisible) this.behind.push(`that ${name} is invisible`);
    if (own.type.startsWith('set(')) this.behind.push(`the labels of set ${name}`);
    if (own.more?.includes('SRID')) this.behind.push(`the SRID of ${name}`);
    const formula = computed
      ? this.#try(`the formula of ${name}`, () => this.#meanings.formula(computed, type))
      : undefined;
    const sequence = this.copied.sequences.find((one) => one.column === name);
    const fills = sql && !sequence;
    return {
      ...column,
      comment: own.comment,
      default: fills ? this.#try(`the default of ${name}`, () => this.#meanings.defaultOf(sql, type)) : column.default,
      generated: formula && { formula, stored },
      counter: this.#try(`the counter of ${name}`, () => {
        if (!own.counts && !sequence) return undefined;
        if (type.kind !== 'integer') unsure('the column is no integer');
        if (sequence) this.behind.push(`sequence ${sequence.name} (${name} gets a counter of its own)`);
        return { next: sequence?.next ?? this.copied.counter };
      }),
    };
  }

  async #checks(): Promise<PortableCheck[]> {
    const ofColumns = this.#columns.flatMap(({ name, own }) =>
      own.check && !isJsonCheck(own) ? { title: `the check on ${name}`, condition: own.check } : [],
    );
    const all: Copied['checks'] = [...ofColumns, ...this.copied.checks];
    const checks: PortableCheck[] = [];
    for (const { name, title = `check ${name}`, condition: sql, unenforced } of all) {
      const condition = this.#try(title, () =>
        unenforced ? unsure('it is not enforced') : this.#meanings.condition(sql),
      );
      if (condition && (await this.#holds(condition, title)))
        checks.push({ name: /^CONSTRAINT_\d+$/.test(name ?? '') ? undefined : name, condition });
    }
    return checks;
  }

  /** A collation that ignores case overlooks more than `lower` does, so the rows may fail the check elsewhere. */
  async #holds(condition: Expression, title: string): Promise<boolean> {
    const names = foldedColumnsOf(condition);
    const loose = this.#columns.filter(({ name, ignoresCase }) => ignoresCase && names.includes(name));
    if (loose.length > 0 && (await this.inspection.breaks(condition))) {
      this.behind.push(
        `${title} (some rows of ${this.name} pass it only by their collation: mend them, and copy again)`,
      );
      return false;
    }
    if (loose.some(({ labels, collation }) => !labels && !collation?.endsWith('_as_ci')))
      this.behind.push(`that ${title} overlooks accents`);
    return true;
  }

  #index({ kind, name, parts, comment }: IndexDefinition): PortableIndex {
    if (!/^(PRIMARY|UNIQUE|)$/.test(kind)) unsure(`it is a ${kind.toLowerCase()} index`);
    return {
      name: kind === 'PRIMARY' ? undefined : name,
      kind: kind === 'PRIMARY' ? 'primary' : kind ? 'unique' : 'plain',
      comment,
      parts: parts.map(({ column, expression = '', prefix, descending }) => {
        const tokens = new Tokens(expression, GRAMMAR);
        const key = column ? this.#meanings.column(column) : this.#meanings.key(tokens);
        return tokens.peek() ? tokens.refuse() : { key, prefix, descending };
      }),
    };
  }
}

/** `columns` are as the source describes them. */
export async function toPortable(
  session: MysqlSession,
  { table, behind, native }: TableSchema & { readonly native: Copied },
  columns: readonly Column[],
): Promise<TableSchema> {
  const translation = new Translation(native, columns, table.name, new Inspection(session, table, columns));
  const portable = await translation.table();
  return { table, portable, behind: [...behind, ...translation.behind] };
}
