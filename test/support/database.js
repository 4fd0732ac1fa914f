import { randomBytes } from 'node:crypto';

export const uniqueName = (prefix) => `${prefix}_${randomBytes(5).toString('hex')}`;

/** What tests do with any engine, given its `url`, and `rows` to run a statement with the engine's own client. */
export function database({ url, rows, quote, tables, ...rest }) {
  const column = async (sql) => (await rows(sql)).map(([value]) => value);
  const side = (dbtable, options) => ({ url, dbtable, ...options });
  const exists = async (table) => (await column(tables)).includes(table);
  const ids = async (table) => (await column(`SELECT id FROM ${table} ORDER BY id`)).map(Number);
  const staging = rest.staging ?? (async () => (await column(tables)).filter((name) => name.startsWith('rf_')));
  return {
    url,
    rows,
    quote,
    column,
    side,
    exists,
    ids,
    staging,
    value: async (sql) => (await column(sql))[0],
    /** Creates a table with a new name from the rest of its CREATE statement; `$t` in further statements is that name. */
    async table(definition, ...statements) {
      const table = uniqueName('t');
      for (const sql of [`CREATE TABLE $t ${definition}`, ...statements]) await rows(sql.replaceAll('$t', table));
      return table;
    },
    /** For the conformance suite. */
    subject: {
      sql: true,
      write: (table) => side(quote(table)),
      read: (table) => side(quote(table)),
      ids: async (table) => ((await exists(table)) ? ids(quote(table)) : undefined),
      leftovers: staging,
    },
    ...rest,
  };
}
