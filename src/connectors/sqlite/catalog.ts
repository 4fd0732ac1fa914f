import { invalidJob } from '../../job/errors.js';
import type { TableName } from '../sql/dialect.js';
import type { Catalog, Referrer } from '../sql/publish/parts.js';
import type { ExistingTable } from '../sql/table-plan.js';
import { dialect } from './dialect.js';
import { mayReferTo } from './foreign-keys.js';
import { objectsWhere, ofTable, type SchemaObject } from './schema/objects.js';
import type { SqliteLink } from './state.js';
import { isUntyped, logicalType } from './types.js';

export interface SqliteTable extends ExistingTable {
  /** `table`, `view`, `virtual`, or `shadow` for one in which a virtual table keeps its data. */
  readonly kind: string;
  readonly strict: boolean;
}

/** A table with its triggers, and the indexes that are not part of its own text, in the order of the schema. */
export const objectsOf = (link: SqliteLink, table: TableName): Promise<SchemaObject[]> =>
  objectsWhere(link, ofTable(table.name));

export async function encodingOf(link: SqliteLink): Promise<string> {
  return String((await link.once('encoding', () => link.query('PRAGMA encoding')))[0]?.[0]);
}

/** In lower case, and as the job will find it: a plan does not set it. */
export async function journalModeOf(link: SqliteLink): Promise<string> {
  return String(link.options.journal_mode ?? (await link.query('PRAGMA main.journal_mode'))[0]?.[0]).toLowerCase();
}

export async function referrersOf(link: SqliteLink, table: TableName): Promise<Referrer[]> {
  const name = `${dialect.string(table.name)} COLLATE NOCASE`;
  const rows = await link.query(`
    SELECT DISTINCT t.name, t.name = ${name}, k.on_delete IN ('CASCADE', 'SET NULL', 'SET DEFAULT') AND foreign_keys
    FROM sqlite_schema t, pragma_foreign_key_list(t.name) k, pragma_foreign_keys
    WHERE ${mayReferTo(table.name)} AND k."table" = ${name}`);
  return rows.map(([other, own, cascades]) => ({ table: String(other), own: own === '1', cascades: cascades === '1' }));
}

/** The column that is the row's id, and so makes up a value for NULL: a primary key without an index of its own. */
export async function rowidOf(link: SqliteLink, table: TableName): Promise<string | undefined> {
  const name = dialect.string(table.name);
  const [[column] = []] = await link.query(`
    SELECT name FROM pragma_table_info(${name}, 'main')
    WHERE pk AND NOT EXISTS (SELECT 1 FROM pragma_index_list(${name}, 'main') WHERE origin = 'pk')`);
  return column ?? undefined;
}

export const catalogOf = (link: SqliteLink, path: () => string): Catalog<SqliteTable> => ({
  ignoresCase: async () => true,

  async resolve(parts) {
    const [name = '', schema = 'main'] = [...parts].reverse();
    if (schema.toLowerCase() !== 'main') throw invalidJob('option dbtable: a SQLite file has no schema but main');
    return { schema: 'main', name };
  },

  async describe({ schema, name }) {
    // The parent of a source's foreign key may be in another schema.
    if (schema !== 'main') return undefined;
    const table = dialect.string(name);
    const rows = await link.query(`
      SELECT c.name, c.type, c."notnull" AND c.dflt_value IS NULL AND (t.wr OR NOT c.pk), c.hidden > 1, t.type, t.strict,
        c."notnull"
      FROM pragma_table_xinfo(${table}, 'main') c, pragma_table_list(${table}) t WHERE t.schema = 'main'`);
    const columns = rows.map(([column, declared, required, generated, , , notNull]) => {
      const typeName = declared ?? '';
      const type = isUntyped(typeName) ? ({ kind: 'text' } as const) : logicalType(typeName);
      return {
        name: String(column),
        type,
        typeName,
        nullable: notNull === '0',
        required: required === '1' && generated === '0',
        generated: generated === '1',
      };
    });
    const [kind, strict] = rows[0]?.slice(4) ?? [];
    return kind ? { columns, kind, strict: strict === '1', identity: `${path()}/${name.toLowerCase()}` } : undefined;
  },

  referrers: (table) => referrersOf(link, table),
});
