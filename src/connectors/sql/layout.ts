// Which columns a write fills: those of a new table, or those of one that exists.
import { invalidJob } from '../../job/errors.js';
import { inCase } from '../../job/name-case.js';
import { matchColumn } from '../../job/types/columns.js';
import { byColumn, type Declaration, parseDeclarations } from '../../job/types/ddl.js';
import type { Column } from '../../job/types/logical.js';
import type { Offer, TargetColumn } from '../contract.js';
import type { Index } from '../roles.js';
import { leavesBehind, neverCarried, withoutSchema } from '../schema/left-behind.js';
import { Design } from './design.js';
import { refuseBadName } from './names.js';
import type { NewColumn, PlanningParts } from './publish/parts.js';
import {
  byPosition,
  type ExistingTable,
  matchColumns,
  type Names,
  type TablePlan,
  type TableState,
} from './table-plan.js';

export type Layout = Pick<TablePlan, 'columns'> &
  Pick<TableState, 'notNull' | 'added' | 'built'> & {
    /** The keys and plain indexes that `copySchema` builds. */
    readonly keys?: readonly Index[];
  };

/** Source columns under the names that they have in the target. */
class Renamed {
  readonly columns: Column[];
  readonly #sources = new Map<string, string>();

  constructor(offered: readonly Column[], nameOf: (name: string) => string) {
    this.columns = offered.map((column) => {
      const name = nameOf(column.name);
      const rival = this.#sources.get(name);
      if (rival)
        throw invalidJob(`option nameCase: source columns "${rival}" and "${column.name}" both become "${name}"`);
      this.#sources.set(name, column.name);
      return { ...column, name };
    });
  }

  sourceOf(name: string): string {
    return this.#sources.get(name) ?? name;
  }

  restore(columns: readonly TargetColumn[]): TargetColumn[] {
    return columns.map((column) => ({ ...column, source: this.sourceOf(column.source) }));
  }
}

export class Layouts<Table extends ExistingTable, State extends TableState> {
  readonly #declarations: readonly Declaration[];

  constructor(private readonly parts: PlanningParts<Table, State>) {
    const types = parts.link.options.createTableColumnTypes;
    this.#declarations = types === undefined ? [] : parseDeclarations(types, 'createTableColumnTypes');
  }

  async ofNewTable(offer: Offer, names: Names): Promise<Layout> {
    const { link, reviewer } = this.parts;
    const { options, context } = link;
    const schema = options.copySchema ? await offer.schema?.(link.dialect.title) : undefined;
    if (options.copySchema && !schema)
      context.warn('copySchema carries only columns, since it cannot read a definition from this source');
    const extras = reviewer.design ? ((await offer.extras?.()) ?? []) : [];
    if (!schema || !reviewer.design) {
      const lacking = extras.filter(({ kind }) => kind !== 'primary key' || options.mode !== 'upsert');
      const lost = !options.copySchema && withoutSchema(lacking, options.copyIndexes, 'the new table');
      if (lost) context.warn(lost);
      return this.#layOut(offer.columns, offer.columns, (wanted) => this.#plainly(wanted));
    }
    const copied = offer.names ?? new Map(offer.columns.map(({ name }) => [name, name]));
    const design = new Design(this.parts, schema, names, copied);
    const layout = await this.#layOut(offer.columns, offer.columns, reviewer.design.bind(reviewer, design));
    const behind = [...design.behind, ...neverCarried(extras)];
    if (behind.length > 0) context.warn(leavesBehind(behind));
    return layout;
  }

  async ofTable(whole: Table, offered: readonly Column[]): Promise<Layout> {
    const { options, context } = this.parts.link;
    const mark = options.deletedColumn && matchColumn(whole.columns, options.deletedColumn);
    const filled = options.deletedColumn && matchColumn(offered, options.deletedColumn);
    if (filled)
      throw invalidJob(`option deletedColumn: the source has "${filled.name}" too; leave it out with columns`);
    const table = { columns: whole.columns.filter((column) => column !== mark) };
    if (options.byPosition) return { columns: byPosition(offered, table, context.warn), notNull: [] };
    const has = (name: string) => matchColumn(table.columns, name) !== undefined;
    const extra = options.addColumns ? offered.filter(({ name }) => !has(name) && !has(this.#cased(name))) : [];
    const others = offered.filter((column) => !extra.includes(column));
    const renamed = new Renamed(others, (name) => (has(this.#cased(name)) ? this.#cased(name) : name));
    const matched = renamed.restore(matchColumns(renamed.columns, table, context.warn));
    if (extra.length === 0) return { columns: matched, notNull: [] };
    // The rows that are there have no value for a new column.
    const optional = extra.map((column) => ({ ...column, nullable: true }));
    const { columns } = await this.#layOut(optional, offered, (wanted) => this.#plainly(wanted));
    return { columns: [...matched, ...columns], notNull: [], added: columns.map(({ name }) => name) };
  }

  #cased(name: string): string {
    return inCase(name, this.parts.link.options.nameCase);
  }

  async #plainly(wanted: readonly NewColumn[]): Promise<Omit<Layout, 'notNull'>> {
    return { columns: await this.parts.reviewer.newColumns(wanted) };
  }

  async #layOut(
    offered: readonly Column[],
    all: readonly Column[],
    typed: (wanted: readonly NewColumn[]) => Promise<Omit<Layout, 'notNull'>>,
  ): Promise<Layout> {
    const asInSource = (name: string) => all.find((column) => this.#cased(column.name) === name)?.name ?? name;
    const declarations = this.#declarations.map((entry) => ({ ...entry, name: asInSource(entry.name) }));
    const declared = byColumn(declarations, all, 'createTableColumnTypes');
    const renamed = new Renamed(offered, (name) => this.#cased(name));
    for (const { name } of renamed.columns) refuseBadName(name, this.parts.link.dialect, 'a source column');
    const wanted = renamed.columns.map((column) => ({
      column,
      declaration: declared.get(renamed.sourceOf(column.name)),
    }));
    const required = new Set(
      wanted
        .filter(({ column, declaration }) => !column.nullable || declaration?.notNull)
        .map(({ column }) => column.name),
    );
    const { columns, ...rest } = await typed(wanted);
    const notNull = columns.flatMap(({ source }, at) => (required.has(source) ? at : []));
    return { ...rest, columns: renamed.restore(columns), notNull };
  }
}
