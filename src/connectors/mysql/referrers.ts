// The foreign keys that refer to a table, as far as the account can see them.
import { groupedBy } from '../../job/grouped.js';
import type { Row } from '../rows/copy-text.js';
import type { TableName } from '../sql/dialect.js';
import type { Referrer } from '../sql/publish/parts.js';
import { dialect } from './dialect.js';
import { type ForeignKey, KEY_COLUMNS, keysFrom, keysOf } from './foreign-keys.js';
import type { MysqlLink } from './state.js';

export interface Child extends Referrer {
  readonly name: TableName;
}

/**
 * The rows of `select`, whose first two columns name a parent, for one parent. To find them, MariaDB opens every table
 * that it has, so there one answer serves all the tables of an activity.
 */
async function rowsAbout(link: MysqlLink, parent: TableName, select: (where: string) => string, schemaColumn: string) {
  const session = await link.session.get();
  if (!session.mariadb)
    return link.query(select(dialect.isTable([parent.schema, parent.name], schemaColumn, 'referenced_table_name')));
  const sql = select('referenced_table_name IS NOT NULL');
  const parentOf = ([schema, name]: Row) => session.idOf({ schema: String(schema), name: String(name) });
  const all = await link.once(sql, async () => groupedBy(await link.query(sql), parentOf));
  return all.get(session.idOf(parent)) ?? [];
}

export async function referrersOf(link: MysqlLink, parent: TableName): Promise<Child[]> {
  const select = (where: string) => `
    SELECT unique_constraint_schema, referenced_table_name, constraint_schema, table_name, delete_rule
    FROM information_schema.referential_constraints WHERE ${where} ORDER BY table_name`;
  const session = await link.session.get();
  return (await rowsAbout(link, parent, select, 'unique_constraint_schema')).map(([, , schema, table, rule]) => {
    const name = { schema: String(schema), name: String(table) };
    const own = session.idOf(name) === session.idOf(parent);
    return { table: name.name, name, own, cascades: /^(CASCADE|SET)/.test(rule ?? '') };
  });
}

/** The table's own keys, and then those that refer to it. */
export async function foreignKeysAround(link: MysqlLink, table: TableName): Promise<ForeignKey[]> {
  const inward = keysFrom(await rowsAbout(link, table, KEY_COLUMNS, 'referenced_table_schema'), 'in');
  return [...(await keysOf(await link.session.get(), table)), ...inward.filter(({ way }) => way === 'in')];
}
