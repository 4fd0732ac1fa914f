// The catalog queries that answer for all tables at once. Only MariaDB runs what stands in a comment that starts with M!.
const isUsers = (schema: string) => `${schema} NOT IN ('mysql', 'information_schema', 'performance_schema', 'sys')`;

export const TABLES = `
  SELECT table_schema, table_name, data_length, table_schema = DATABASE() FROM information_schema.tables
  WHERE table_type IN ('BASE TABLE', 'SYSTEM VERSIONED') AND ${isUsers('table_schema')}`;

/** Without sizes, the server need not open any table. */
export const REACHABLE = `
  SELECT table_schema, table_name, 0, table_schema = DATABASE() FROM information_schema.tables WHERE ${isUsers('table_schema')}`;

export const TIES = `
  SELECT constraint_schema, table_name, unique_constraint_schema, referenced_table_name, 0
  FROM information_schema.referential_constraints WHERE ${isUsers('constraint_schema')}`;

/** The catalog's columns have several collations, which a UNION cannot mix. */
const select = (...list: string[]) =>
  `SELECT ${list.map((item) => `CONVERT(${item} USING utf8mb4) COLLATE utf8mb4_bin`)}`;

const NO_NAME = 'SPACE(0)';
const INDEX_KIND = `IF(index_name = 'PRIMARY', 'primary key',
  IF(MAX(sub_part IS NOT NULL OR column_name IS NULL OR index_type <> 'BTREE'), 'index', 'plain index'))`;
const COLUMN_KIND = `IF(extra LIKE '%auto_increment%', 'sequence', IF(LENGTH(generation_expression), 'generated column', 'default'))`;
const HAS_EXTRA = `extra LIKE '%auto_increment%' OR LENGTH(generation_expression) OR column_default <> 'NULL'`;

const FREE_SEQUENCES = `${select('table_schema', NO_NAME, "'free sequence'", 'table_name')}
  FROM information_schema.tables s WHERE table_type = 'SEQUENCE' AND ${isUsers('table_schema')} AND NOT EXISTS (
    SELECT 1 FROM information_schema.columns
    WHERE LOCATE(CONCAT('val(\`', s.table_schema, '\`.\`', s.table_name, '\`'), column_default))`;

/** The SQL for one table's database and name, and for that name as a view's definition spells it. */
export interface OneTable {
  readonly schema: string;
  readonly name: string;
  readonly quoted: string;
}

export function extrasQuery(one?: OneTable): string {
  const from = (view: string, schema = 'table_schema', name = 'table_name') =>
    `FROM information_schema.${view} WHERE ${one ? `${schema} = ${one.schema} AND ${name} = ${one.name}` : isUsers(schema)}`;
  const of = (kind: string, name: string, schema = 'table_schema', table = 'table_name') =>
    select(schema, table, kind, name);
  const views = `${of("'view'", 'table_name', 'table_schema', NO_NAME)} FROM information_schema.views WHERE`;
  const standing = (view: string, schema: string, name: string) =>
    `${of("'routine'", name, schema, NO_NAME)} FROM information_schema.${view} WHERE ${isUsers(schema)}`;
  const constraints = (kind: string) =>
    `${of(`'${kind}'`, 'constraint_name')} ${from('table_constraints')} AND constraint_type = '${kind.toUpperCase()}'`;
  return [
    `${of(INDEX_KIND, 'index_name')} ${from('statistics')} GROUP BY BINARY table_schema, BINARY table_name, table_schema, table_name, index_name`,
    `${of(COLUMN_KIND, 'column_name')} ${from('columns')} AND (${HAS_EXTRA})`,
    `${of("'comment'", 'column_name')} ${from('columns')} AND LENGTH(column_comment)`,
    `${of("'comment'", NO_NAME)} ${from('tables')} AND table_type <> 'VIEW' AND LENGTH(table_comment)`,
    constraints('foreign key'),
    // MariaDB's JSON is text with a check, which a plain copy has too.
    `${constraints('check')} /*M! AND FALSE UNION ALL ${of("'check'", 'constraint_name', 'constraint_schema')}
      ${from('check_constraints', 'constraint_schema')} AND check_clause NOT LIKE 'json_valid(%' */`,
    `${of("'trigger'", 'trigger_name', 'event_object_schema', 'event_object_table')}
      ${from('triggers', 'event_object_schema', 'event_object_table')}`,
    ...(one
      ? [`${views} table_schema = ${one.schema} AND LOCATE(${one.quoted}, view_definition)`]
      : [
          `${views} ${isUsers('table_schema')}`,
          `${standing('routines', 'routine_schema', 'routine_name')} /*M! UNION ALL ${FREE_SEQUENCES} */`,
          standing('events', 'event_schema', "CONCAT(event_name, ' (an event)')"),
        ]),
  ].join('\nUNION ALL ');
}
