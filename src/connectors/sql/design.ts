// What an engine is given to make a new table after the source's, with `copySchema`.
import { createHash } from 'node:crypto';
import { inCase } from '../../job/name-case.js';
import { isSameName } from '../../job/place.js';
import { matchColumn } from '../../job/types/columns.js';
import type { TableSchema } from '../schema/model.js';
import type { TableName } from './dialect.js';
import { indexesOf } from './indexes.js';
import type { Link } from './link.js';
import type { ExistingTable, Names } from './table-plan.js';

/** The far end of a foreign key, in the target. */
export interface Parent {
  readonly table: TableName;
  readonly columns: readonly string[];
}

interface Lookup {
  readonly link: Link;
  readonly catalog: { describe(table: TableName): Promise<ExistingTable | undefined> };
}

export class Design {
  readonly #behind: Set<string>;

  /** `copied` has the source's columns that the job reads, each with its alias or its own name. */
  constructor(
    private readonly parts: Lookup,
    readonly schema: TableSchema,
    readonly names: Names,
    private readonly copied: ReadonlyMap<string, string>,
  ) {
    this.#behind = new Set(schema.behind);
  }

  get behind(): string[] {
    return [...this.#behind];
  }

  /** Says that a part is not carried. `part` is as in `check orders_total_check`, with the source's name. */
  leave(part: string, reason?: string): void {
    this.#behind.add(reason ? `${part} (${reason})` : part);
  }

  /** For the name of a constraint, which only its own table must tell from others. */
  cased(name: string): string {
    return this.fitting(this.#inCase(name));
  }

  /** The new table's name for a column of the source, if it gets that column. */
  column(name: string): string | undefined {
    const alias = this.copied.get(name);
    return alias === undefined ? undefined : this.#inCase(alias);
  }

  /**
   * The name for an index, constraint, sequence or partition. One that starts with the source table's name starts with
   * the target's. Where names are shared by a schema, any other gets that before it, if `apart` or if the two differ.
   */
  part(
    name: string,
    shared: boolean,
    apart = false,
    from = this.schema.table.name,
    to = this.names.target.name,
  ): string {
    if (name.startsWith(`${from}_`)) return this.fitting(`${to}_${this.#inCase(name.slice(from.length + 1))}`);
    const prefixed = shared && (apart || this.#inCase(from) !== to);
    return this.fitting(prefixed ? `${to}_${this.#inCase(name)}` : this.#inCase(name));
  }

  /** As `part`, for one of another table that the job makes. */
  partOf(table: TableName, name: string): TableName | undefined {
    const built = this.built(table);
    return built && { schema: built.schema, name: this.part(name, true, false, table.name, built.name) };
  }

  /** A name that is too long for the engine is cut, and ends in a hash of the whole. */
  fitting(name: string): string {
    const hash = createHash('sha256').update(name).digest('hex').slice(0, 6);
    let [fitted, letters] = [name, [...name]];
    for (; this.parts.link.dialect.nameProblem(fitted) && letters.length > 0; letters = letters.slice(0, -1))
      fitted = `${letters.join('')}_${hash}`;
    return fitted;
  }

  /** Where another of the source's objects goes: those beside the table go with it, and all others keep their schema. */
  beside({ schema, name }: TableName): TableName {
    return {
      schema: schema === this.schema.table.schema ? this.names.target.schema : schema,
      name: this.#inCase(name),
    };
  }

  /** The target that the same job makes of this source table with `copySchema`, no later than this one. */
  built(table: TableName): TableName | undefined {
    if (isSameName(table, this.schema.table)) return this.names.target;
    return this.#peer(table)?.built ? this.#peer(table)?.target : undefined;
  }

  /** Nothing if the target will have no such table, or no key on these columns of it. */
  async parent(table: TableName, own: readonly string[]): Promise<Parent | undefined> {
    const columns = own.flatMap((name) => this.#aliasIn(table, name) ?? []);
    if (columns.length < own.length) return undefined;
    const built = this.built(table);
    if (built) return { table: built, columns: columns.map((name) => this.#inCase(name)) };
    const peer = this.#peer(table);
    if (peer?.effect === 'create' || peer?.effect === 'recreate') return undefined;
    const target = peer?.target ?? this.beside(table);
    if (!peer && this.parts.link.context.place?.namesakes?.some((other) => isSameName(other, target))) return undefined;
    const present = (await this.parts.catalog.describe(target))?.columns;
    if (!present) return undefined;
    const found = columns.flatMap(
      (name) => (matchColumn(present, this.#inCase(name)) ?? matchColumn(present, name))?.name ?? [],
    );
    const keyed = (await indexesOf({ link: this.parts.link }, target)).some(
      (index) =>
        index.unique && index.columns.length === columns.length && index.columns.every((name) => found.includes(name)),
    );
    return keyed ? { table: target, columns: found } : undefined;
  }

  /** Nothing for a column that the job does not copy. */
  #aliasIn(table: TableName, column: string): string | undefined {
    const shape = this.parts.link.context.place?.shapes?.find((one) => isSameName(one.table, table));
    const names = isSameName(table, this.schema.table) ? [...this.copied] : shape?.names;
    const named = names?.map(([name, alias]) => ({ name, alias }));
    return named ? matchColumn(named, column)?.alias : column;
  }

  #inCase(name: string): string {
    return inCase(name, this.parts.link.options.nameCase);
  }

  #peer(table: TableName) {
    return this.parts.link.context.place?.peers?.find(({ source }) => isSameName(source, table));
  }
}
