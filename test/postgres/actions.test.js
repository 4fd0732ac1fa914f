import { expect, test } from 'vitest';
import { usePostgres } from '../support/postgres.js';
import { copy } from '../support/steps.js';

const db = await usePostgres();

test('preactions find the new table in place, which still gets its indexes, and a failure keeps the old', async () => {
  const from = await db.table('(id int PRIMARY KEY)', 'INSERT INTO $t VALUES (2)');
  const to = await db.table('(id int, old text)', 'INSERT INTO $t VALUES (1)');
  const options = { mode: 'overwrite', copyIndexes: true, preactions: 'ALTER TABLE %s ADD added int DEFAULT 7' };
  await expect(copy(db.side(from), db.side(to, { ...options, postactions: 'SELECT 1 / 0' }))).rejects.toThrow(
    /postactions/,
  );
  expect(await db.rows(`SELECT * FROM ${to}`)).toEqual([['1', null]]);
  await copy(db.side(from), db.side(to, options));
  expect(await db.rows(`SELECT * FROM ${to}`)).toEqual([['2', '7']]);
  await expect(db.rows(`INSERT INTO ${to} VALUES (2)`)).rejects.toThrow(/duplicate key/);
});
