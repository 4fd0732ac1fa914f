// Fits a MySQL or MariaDB source's definition to the target, under the target's names for its columns.
import type { TargetColumn } from '../../contract.js';
import { ifSure, unsure } from '../../schema/unsure.js';
import type { Design } from '../../sql/design.js';
import type { NewColumn } from '../../sql/publish/parts.js';
import { dialect } from '../dialect.js';
import { nearestCollation } from '../new-columns.js';
import { requireAlike } from './differences.js';
import {
  type Check,
  type ColumnDefinition,
  type Copied,
  type IndexDefinition,
  indexTitle,
  type Shape,
  titleOf,
} from './model.js';
import { columnsIn, isJsonCheck, NAME, STRING, sequencesIn, splitOutline, withColumns, withSequences } from './text.js';

const COLLATION = / COLLATE (\w+)$/;
const INTRODUCERS = new RegExp(`(${NAME}|${STRING})|\\b_utf8(?:mb[34])?(?=')`, 'gs');
const CASED = new RegExp(String.raw`^(?:lower|upper)\(${NAME}\)$`);
const COMMON_OPTION = /^(ROW_FORMAT=(?!PAGE)|KEY_BLOCK_SIZE|STATS_|M(IN|AX)_ROWS|AVG_ROW_LENGTH|PACK_KEYS|CHECKSUM)/;

export class Adaptation {
  readonly #foreign: boolean;

  /** `collations` are the target's. */
  constructor(
    private readonly design: Design,
    private readonly copied: Copied,
    private readonly mariadb: boolean,
    private readonly collations: ReadonlySet<string | null>,
  ) {
    this.#foreign = copied.mariadb !== mariadb;
  }

  /** The two engines have the same Unicode collations, but for their version, under different names. */
  collation(wanted: string): string {
    const twin = wanted.includes('_0900_')
      ? wanted.replace('_0900_', '_uca1400_nopad_')
      : wanted.replace(/_uca1400(_nopad)?_/, '_0900_');
    const general = `${wanted.split('_')[0]}_general_ci`;
    const has = (name: string) => this.collations.has(name);
    const nearest = [wanted, twin].find(has) ?? nearestCollation(wanted, this.collations);
    return nearest ?? (has(general) ? general : 'utf8mb4_general_ci');
  }

  /** With collations that the target has. */
  wanted(given: readonly NewColumn[]): NewColumn[] {
    return given.map((one) => {
      const { native } = one.column;
      const name = native?.name.replace(COLLATION, (_, own) => ` COLLATE ${this.#noted(own)}`);
      return native && name ? { ...one, column: { ...one.column, native: { ...native, name } } } : one;
    });
  }

  shape(given: readonly NewColumn[], typed: readonly TargetColumn[], upserts: boolean): Shape {
    const { copied, design } = this;
    const collation = this.#noted(copied.collation);
    // The job reads invisible columns last.
    const columns = copied.columns.flatMap((own) => {
      const at = typed.findIndex(({ name }) => name === design.column(own.name));
      if (!typed[at]) return [];
      const { name, typeName } = typed[at];
      const same = !this.#foreign && collation === copied.collation && typeName === given[at]?.column.native?.name;
      return { ...this.#column(own), name, type: same ? own.type : this.#collated(typeName, own) };
    });
    const used = new Set(columns.flatMap((column) => sequencesIn(column.default)).map((name) => dialect.table(name)));
    const sequences = copied.sequences
      .map((one) => ({ ...one, ...design.beside(one), column: one.column && design.column(one.column) }))
      .filter((sequence) => used.has(dialect.table(sequence)));
    return {
      ...this.#counted(columns),
      indexes: copied.indexes.flatMap((index) => this.#try(indexTitle(index), () => this.#index(index, typed)) ?? []),
      checks: this.#checks(),
      keys: copied.keys,
      ...{ sequences, collation, comment: copied.comment },
      ...this.#engine(upserts),
      partitions: this.#try('its partitions', () => this.#partitions()),
    };
  }

  #noted(wanted: string): string {
    const found = this.collation(wanted);
    if (found.replace('mb3', '') !== wanted.replace('mb3', ''))
      this.design.leave(`collation ${wanted}`, `it becomes ${found}`);
    return found;
  }

  /** A masked column comes without its own type, and its keys need the collation that it had. */
  #collated(typeName: string, { type, masked }: ColumnDefinition): string {
    const [, own] = (masked && /^(\w*char\(\d+\)|\w*text)$/.test(typeName) && COLLATION.exec(type)) || [];
    return own ? `${typeName} COLLATE ${this.#noted(own)}` : typeName;
  }

  #try<Result>(title: string, translate: () => Result): Result | undefined {
    return ifSure(translate, (reason) => this.design.leave(title, reason));
  }

  /** An expression may spell a column in another case. */
  #source(name: string): string | undefined {
    return this.copied.columns.find((column) => column.name.toLowerCase() === name.toLowerCase())?.name;
  }

  #name(source: string): string {
    return this.design.column(this.#source(source) ?? source) ?? unsure('its columns are not all copied');
  }

  #spell(sql: string): string {
    if (!this.mariadb && sequencesIn(sql).length > 0) unsure('MySQL has no sequences');
    if (this.#foreign) requireAlike(sql, this.copied.columns);
    const moved = withSequences(sql, (sequence) => dialect.table(this.design.beside(sequence)));
    // MariaDB drops the backslashes of a string that has its character set before it.
    return withColumns(this.mariadb ? moved.replace(INTRODUCERS, '$1') : moved, (name) =>
      dialect.quote(this.#name(name)),
    );
  }

  #column(own: ColumnDefinition): ColumnDefinition {
    const { name, more, check } = own;
    const spelled = (part: string, sql?: string) => sql && this.#try(`the ${part} ${name}`, () => this.#spell(sql));
    if (more && this.#foreign) this.design.leave(`${more} of ${name}`);
    return {
      ...own,
      default: this.#sequenceToCount?.column === name ? undefined : spelled('default of', own.default),
      formula: spelled('formula of', own.formula),
      check: this.#foreign ? undefined : spelled('check on', check),
      more: this.#foreign ? undefined : more,
    };
  }

  /** On MySQL, AUTO_INCREMENT can stand in for one sequence. */
  get #sequenceToCount() {
    const { columns, sequences } = this.copied;
    const free = !this.mariadb && !columns.some(({ counts }) => counts);
    return free ? sequences.find(({ column }) => column && this.design.column(column)) : undefined;
  }

  #counted(columns: readonly ColumnDefinition[]): Pick<Shape, 'columns' | 'counter'> {
    const { name, column, next } = this.#sequenceToCount ?? {};
    if (!column) return { columns, counter: this.copied.counter };
    this.design.leave(`sequence ${name}`, `${column} gets a counter of its own`);
    const counts = (one: ColumnDefinition) =>
      one.name === this.#name(column) ? { ...one, counts: true, notNull: true } : one;
    return { columns: columns.map(counts), counter: next };
  }

  #index(index: IndexDefinition, typed: readonly TargetColumn[]): IndexDefinition {
    if (this.#foreign && index.options?.includes('WITH PARSER')) unsure('it has a parser of its own');
    const parts = index.parts.map(({ column, expression = '', ...part }) => {
      if (column) return { ...part, column: this.#name(column) };
      const spelled = this.#spell(expression);
      const type = CASED.test(spelled) ? typed.find(({ name }) => name === columnsIn(spelled)[0])?.typeName : undefined;
      if (this.mariadb && !type) unsure('MariaDB indexes no expression');
      return { ...part, expression: spelled, type };
    });
    return { ...index, parts, options: this.#foreign ? undefined : index.options };
  }

  #checks(): Check[] {
    const ofColumns = (this.#foreign ? this.copied.columns : []).flatMap((column) =>
      column.check && !isJsonCheck(column) ? { title: `the check on ${column.name}`, condition: column.check } : [],
    );
    const all: readonly Check[] = [...ofColumns, ...this.copied.checks];
    return all.flatMap((check) => {
      const title = titleOf('check', check);
      const condition = this.#try(title, () =>
        check.unenforced && this.mariadb ? unsure('it is not enforced') : this.#spell(check.condition),
      );
      const madeUp = this.#foreign && /^CONSTRAINT_\d+$/.test(check.name ?? '');
      return condition ? { ...check, title, condition, name: madeUp ? undefined : check.name } : [];
    });
  }

  #engine(upserts: boolean): Pick<Shape, 'engine' | 'options'> {
    const { engine, options } = this.copied;
    if (engine && (upserts || !(engine === 'MyISAM' || (engine === 'Aria' && this.mariadb)))) {
      this.design.leave(`the engine ${engine}`, 'the table is InnoDB');
      return { options: [] };
    }
    const kept = options.filter((option) => !this.#foreign || COMMON_OPTION.test(option));
    for (const option of options.filter((one) => !kept.includes(one))) this.design.leave(`its ${option}`);
    return { engine, options: kept };
  }

  /** MySQL does not quote the columns in a list of them. */
  #partitions(): string | undefined {
    const { partitions } = this.copied;
    if (!partitions) return undefined;
    if (/\bSYSTEM_TIME\b| DIRECTORY = |\bTABLESPACE = /.test(partitions)) unsure('they depend on the server');
    const quoted = (list: string) =>
      list.replace(new RegExp(`${NAME}|([^,\\s]+)`, 'g'), (name, bare) => (bare ? dialect.quote(name) : name));
    const [head = '', ...lists] = splitOutline(partitions, /\n\(/);
    const own = head.replace(
      /\b((?:COLUMNS|KEY)(?: ALGORITHM = \d)? ?\()([^)]*)/g,
      (_, start, list) => start + quoted(list),
    );
    return [this.#spell(own), ...lists].join('\n');
  }
}
