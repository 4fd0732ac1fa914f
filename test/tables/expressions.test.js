// Generates checks, defaults, formulas and partial indexes, and copies them between each two engines. Each must be listed
// as left behind, or take, refuse and compute the same rows at both ends. SEED and ROUNDS search further.
import { expect, test } from 'vitest';
import { useMysqlServers } from '../support/mysql.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { useSqlite } from '../support/sqlite.js';
import { useTemporal } from '../support/temporal.js';
import { copyTables } from './copy-tables.js';
import { Generator } from './expressions.js';

const [SEED, ROUNDS] = [Number(process.env.SEED ?? 1), Number(process.env.ROUNDS ?? 6)];
const temporal = await useTemporal();

/** Where engines are known to differ, and a few rounds would seldom look. */
const TRAPS = [
  "upper(loose) IN ('a', 'A', 'ab', 'é')",
  "'a' IN (loose, 'ab') OR loose = 'b'",
  "nullif(s, 'a') IS NOT NULL AND s <> ' '",
  "coalesce(nullif(tm, '09:59:59'), '10:00:00') <= '10:00:00'",
];

/**
 * An engine has the `types` of the columns that it can have, `forms` and `literals` beside the common ones, and
 * `outOfRange` for the errors of its narrower arithmetic. `stored` spells a row's value as its applications would.
 */
const ENGINES = {
  PostgreSQL: {
    // Under the locale C, it would know the case of ASCII letters only.
    db: await usePostgres(undefined, "TEMPLATE template0 LC_CTYPE 'C.UTF-8'"),
    setUp: "CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('a', 'B', 'ab'); SET timezone = 'UTC'",
    types: {
      ...{ i: 'int', j: 'bigint', n: 'numeric(8,2)', wide: 'numeric', f: 'float8', single: 'real', b: 'boolean' },
      ...{ s: 'text', v: 'varchar(3)', padded: 'char(3)', loose: 'citext', label: 'mood' },
      ...{ d: 'date', ts: 'timestamp', instant: 'timestamptz', tm: 'time' },
    },
    forms: {
      boolean: [
        "{text} ILIKE 'a%'",
        '{integer} IS DISTINCT FROM {integer}',
        '{instant} < {date}',
        '{boolean} > {boolean}',
      ],
      integer: ['octet_length({text})', '{decimal}::int', '{integer}::bigint', 'char_length({text})'],
      float: ['{integer}::float8', '{decimal}::real'],
      text: ['btrim({text})', '{text}::text', '{text}::citext', '{text}::varchar(1)'],
    },
    outOfRange: /out of range/,
    stored: (kind, value) => (kind === 'boolean' ? `'${value}'` : undefined),
  },
  SQLite: {
    db: useSqlite(),
    setUp: '/* No wait for the disk. */ PRAGMA synchronous = OFF',
    types: {
      ...{ i: 'INT', j: 'INTEGER', n: 'DECIMAL(8,2)', wide: 'DECIMAL_TEXT', f: 'REAL', b: 'BOOLEAN' },
      ...{ s: 'TEXT', v: 'VARCHAR(3)', padded: 'TEXT COLLATE RTRIM', loose: 'TEXT COLLATE NOCASE' },
      ...{ d: 'DATE', ts: 'DATETIME', instant: 'TIMESTAMPTZ', tm: 'TIME' },
    },
    forms: {
      boolean: [
        '{integer}',
        '{integer} IS TRUE',
        "{integer} > '1'",
        '{text} = 1',
        "{text} GLOB 'a*'",
        '{boolean} == 1',
      ],
      integer: ['ifnull({integer}, {integer})', 'iif({boolean}, {integer}, {integer})', '{boolean}', '+{integer}'],
      text: ['{text} COLLATE NOCASE'],
    },
    stored: (kind, value) => (kind === 'instant' ? `'${value}+00:00'` : undefined),
  },
};
for (const [name, db] of await useMysqlServers()) {
  if (!db) continue;
  ENGINES[name] = {
    db,
    // MariaDB reads the strings of a formula in its table's character set.
    setUp: `SET sql_mode = 'STRICT_ALL_TABLES,PIPES_AS_CONCAT'; ALTER DATABASE ${db.name} CHARACTER SET utf8mb4`,
    types: {
      ...{ i: 'int', j: 'bigint', n: 'decimal(8,2)', wide: 'decimal(40,20)', f: 'double', single: 'float' },
      ...{ b: 'boolean', s: 'varchar(40) CHARSET utf8mb4 COLLATE utf8mb4_bin' },
      ...{ v: 'varchar(3) CHARSET utf8mb4 COLLATE utf8mb4_bin', label: "enum('a', 'B', 'ab')" },
      ...{ padded: 'char(3) COLLATE utf8mb4_bin', loose: 'varchar(40) COLLATE utf8mb4_general_ci' },
      ...{ d: 'date', ts: 'datetime(6)', instant: 'timestamp(6) NULL', tm: 'time(6)' },
    },
    forms: {
      boolean: ['{integer} <=> {integer}', '{integer}', '{boolean} XOR {boolean}'],
      integer: ['char_length({text})', 'ifnull({integer}, {integer})', 'if({boolean}, {integer}, {integer})'],
      text: ['concat({text}, {text})'],
    },
    outOfRange: /out of range/i,
    stored: () => undefined,
  };
}
for (const { db, setUp } of Object.values(ENGINES)) if (setUp) await db.rows(setUp);

/** One spelling for a value that engines spell differently. */
function plain(kind, value) {
  if (value === null) return null;
  if (kind === 'boolean') return /^[t1]/.test(value);
  if (/integer|decimal|float/.test(kind)) return Number(value) + 0;
  if (kind === 'timestamp' && value.length < 19) return value + '0000-00-00 00:00:00'.slice(value.length);
  return /stamp|instant|time/.test(kind)
    ? value.replace(/\+00(:00)?$/, '').replace(/\.0+$|(\.\d*[1-9])0+$/, '$1')
    : value;
}

/** What becomes of each row, in turn: `refused`, or the value that the table gives it. */
async function fates({ db, stored, outOfRange }, table, { columns, result }, rows) {
  const refusals = [];
  for (const [id, row] of rows.entries()) {
    const values = columns.map(({ name, kind }) => {
      const value = row[name];
      return value === null ? 'NULL' : (stored(kind, value) ?? (typeof value === 'number' ? value : `'${value}'`));
    });
    const names = ['id', ...columns.map(({ name }) => name)];
    const error = await db.rows(`INSERT INTO ${table} (${names}) VALUES (${[id, ...values]})`).then(
      () => {},
      (cause) => cause,
    );
    refusals.push(error && (outOfRange?.test(error.message) ? 'out of range' : 'refused'));
  }
  const values = new Map(result ? await db.rows(`SELECT id, r FROM ${table}`) : []);
  return refusals.map((refusal, id) => refusal ?? (result ? plain(result, values.get(String(id))) : 'taken'));
}

/** Those that the source itself takes, by their tables. */
async function define({ db }, generator, prefix) {
  const definitions = new Map();
  const all = [
    ...TRAPS.map((trap) => generator.check(trap)),
    ...Array.from({ length: ROUNDS }, () => generator.definition()),
  ];
  for (const [round, definition] of all.entries()) {
    const table = `${prefix}_${round}`;
    try {
      for (const sql of definition.statements) await db.rows(sql.replaceAll('$t', table));
      definitions.set(table, definition);
    } catch {
      await db.rows(`DROP TABLE IF EXISTS ${table}`);
    }
  }
  return definitions;
}

/** The first row that fares otherwise in the copy. */
async function difference(from, to, table, definition, rows) {
  const [expected, got] = [await fates(from, table, definition, rows), await fates(to, table, definition, rows)];
  // A row that only one of them has taken may keep others out of a unique index.
  const overflow = expected.indexOf('out of range');
  const at = expected.slice(0, overflow < 0 ? undefined : overflow).findIndex((fate, place) => fate !== got[place]);
  return at < 0
    ? []
    : `${definition.statements.join('; ')} with ${JSON.stringify(rows[at])}: ${expected[at]}, but ${got[at]}`;
}

const pairs = Object.keys(ENGINES).flatMap((from) =>
  Object.keys(ENGINES).flatMap((to) => (from === to ? [] : [[from, to]])),
);

test.each(pairs.map((pair, at) => [...pair, SEED * pairs.length + at]))(
  'from %s to %s, a definition is left behind or means the same (%i)',
  { timeout: 120_000 + 2000 * ROUNDS },
  async (fromName, toName, seed) => {
    const [from, to] = [ENGINES[fromName], ENGINES[toName]];
    const [generator, prefix] = [new Generator(seed, from), uniqueName('t')];
    const definitions = await define(from, generator, prefix);
    const { tables } = await copyTables(temporal, {
      read: { url: from.db.url },
      write: { url: to.db.url, copySchema: true },
      tables: { include: [`${prefix}_*`] },
      maxConnections: 2,
    });
    const warnings = new Map(tables.map((result) => [result.table.split('.').at(-1), result.warnings]));
    const found = [];
    for (const [table, definition] of definitions) {
      const listed = warnings
        .get(table)
        .flatMap((text) => text.split('copySchema leaves behind: ')[1]?.split('; ') ?? []);
      // These say what differs, and so leave the rest to be compared.
      if (listed.some((part) => !/(beyond ASCII|overlooks accents)$|^(the )?collation |sorts as a number/.test(part)))
        continue;
      const rows = generator.rows(
        definition.columns,
        listed.some((part) => /ASCII$|accents$/.test(part)),
      );
      found.push(await difference(from, to, table, definition, rows));
    }
    expect(found.flat()).toEqual([]);
    // Leaving all behind would pass too.
    expect(found.length).toBeGreaterThan(definitions.size / 3);
  },
);
