import pg from 'pg';
import { describeConformance } from '../support/conformance.js';
import { usePostgres } from '../support/postgres.js';

const db = await usePostgres();
const side = (table) => db.side(pg.escapeIdentifier(table));

describeConformance('PostgreSQL', {
  sql: true,
  write: side,
  read: side,
  ids: async (table) =>
    (await db.exists(pg.escapeIdentifier(table))) ? db.ids(pg.escapeIdentifier(table)) : undefined,
  leftovers: db.staging,
  refuses: ['NUL in text', 'nanoseconds'],
});
