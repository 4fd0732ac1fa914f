import { expect, test } from 'vitest';
import { dialect as mysql } from '../../dist/connectors/mysql/dialect.js';
import { dialect as postgres } from '../../dist/connectors/postgres/dialect.js';
import { Actions } from '../../dist/connectors/sql/actions.js';

const split = (script, dialect = postgres) =>
  new Actions('preactions', script, dialect).statements({ schema: 's', name: "o'k" });

test.each([
  ["SELECT 'a;''b'", postgres],
  ['SELECT "a;b" /* ; */', postgres],
  ["SELECT 'a\\'", postgres],
  ["SELECT E'a''\\';'", postgres],
  ['DO $x$ BEGIN PERFORM $$;$$; END $x$', postgres],
  ["SELECT 1 WHERE 'x' LIKE '%sale%'", postgres],
  ["SELECT 'a\\';', `b;c`", mysql],
])('%s stays whole', (sql, dialect) => {
  expect(split(`${sql}; SELECT 2;; -- the end`, dialect)).toEqual([sql, 'SELECT 2']);
});

test('%s is the table, and a literal of only that is its name', () => {
  expect(split("SELECT '%s' FROM %s")).toEqual([`SELECT '"s"."o''k"' FROM "s"."o'k"`]);
});

test('refuses an open quote, and what would commit', () => {
  expect(() => split("SELECT 'a")).toThrow("a ' is not closed");
  expect(() => split('/* first */ truncate %s', mysql)).toThrow(/TRUNCATE would end .* Use DELETE/);
  expect(split('TRUNCATE %s')).toHaveLength(1);
});
