// Asks a source what a table's own definition does not tell: whether its rows hold to it in another engine, and what its
// foreign keys lead to.
import { columnsOf, type Expression, type PortableColumn } from '../../schema/portable.js';
import type { TableName } from '../../sql/dialect.js';
import { indexesFrom } from '../../sql/indexes.js';
import { ifReadable } from '../../sql/unseen.js';
import { dialect } from '../dialect.js';
import { keysOf, orphanCheck } from '../foreign-keys.js';
import { collationsOf, exactCollation } from '../new-columns.js';
import type { MysqlSession } from '../session.js';
import type { Key } from './model.js';
import { MysqlSpeller } from './speller.js';

const quote = (name: string) => dialect.quote(name);
/** Keys may lead in a circle. */
const MOST_HOPS = 8;

export class Inspection {
  constructor(
    private readonly session: MysqlSession,
    private readonly table: TableName,
    private readonly columns: readonly Pick<PortableColumn, 'name' | 'type'>[],
  ) {}

  /** InnoDB lets a foreign key refer to the start of any index. */
  async refersToUnique({ referenced, referencedColumns }: Key): Promise<boolean> {
    const indexes = indexesFrom(await this.session.query(dialect.indexesQuery([referenced.schema, referenced.name])));
    return indexes.some(
      ({ unique, columns }) => unique && columns.toSorted().join() === referencedColumns.toSorted().join(),
    );
  }

  /** A row may have come in with `foreign_key_checks` off, or match its parent only by their collation. */
  hasOrphans({ name = '', columns, referenced: parent, referencedColumns: referenced }: Key): Promise<boolean> {
    const child = this.table;
    if (!columns.some((column) => this.#isText(column)))
      return this.#finds(orphanCheck({ name, child, columns, parent, referenced, way: 'out' }, { parent }).sql);
    const matches = columns.map((column, at) => {
      const [own, theirs] = [`c.${quote(column)}`, `p.${quote(String(referenced[at]))}`];
      return `${theirs} = ${own}${this.#isText(column) ? ` AND CAST(${theirs} AS BINARY) = CAST(${own} AS BINARY)` : ''}`;
    });
    return this.#finds(`
      SELECT 1 FROM ${dialect.table(child)} c WHERE ${columns.map((column) => `c.${quote(column)} IS NOT NULL`).join(' AND ')}
      AND NOT EXISTS (SELECT 1 FROM ${dialect.table(parent)} p WHERE ${matches.join(' AND ')}) LIMIT 1`);
  }

  /** Whether a row fails the condition when text is compared exactly. */
  async breaks(condition: Expression): Promise<boolean> {
    const exact = exactCollation(await collationsOf(this.session));
    const list = columnsOf(condition).map((name) =>
      this.#isText(name) ? `CONVERT(${quote(name)} USING utf8mb4) COLLATE ${exact} AS ${quote(name)}` : quote(name),
    );
    const test = new MysqlSpeller((name) => name, [], exact).condition(condition);
    return this.#finds(
      `SELECT 1 FROM (SELECT ${list} FROM ${dialect.table(this.table)}) t WHERE NOT (${test}) LIMIT 1`,
    );
  }

  /** Whether the column has AUTO_INCREMENT, or foreign keys lead from it to one that has. */
  async isCounted(column: string, table = this.table, hops = 0): Promise<boolean> {
    const counts = await this.#finds(`
      SELECT 1 FROM information_schema.columns WHERE ${dialect.isTable([table.schema, table.name])}
      AND column_name = ${dialect.string(column)} AND extra LIKE '%auto_increment%'`);
    if (counts || hops === MOST_HOPS) return counts;
    for (const { columns, parent, referenced } of await keysOf(this.session, table)) {
      const next = referenced[columns.indexOf(column)];
      if (next && (await this.isCounted(next, parent, hops + 1))) return true;
    }
    return false;
  }

  #isText(column: string): boolean {
    return this.columns.some(({ name, type }) => name === column && type.kind === 'text');
  }

  async #finds(sql: string): Promise<boolean> {
    return Boolean((await ifReadable(this.session, sql))?.length);
  }
}
