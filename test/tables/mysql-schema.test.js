// `copySchema` to and from MySQL and MariaDB, judged by SHOW CREATE TABLE and by what an application then meets.
import { readFileSync } from 'node:fs';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { inCase } from '../../dist/job/name-case.js';
import { startMariaDb } from '../../scripts/services/mariadb.js';
import { accountWith, sessionOn, useMysqlServers } from '../support/mysql.js';
import { needs } from '../support/needs.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { sqliteFiles } from '../support/sqlite.js';
import { copy } from '../support/steps.js';
import { useTemporal } from '../support/temporal.js';
import { shopOf } from './mysql-shop.js';

const [postgres, temporal] = [await usePostgres(), await useTemporal()];
const servers = (await useMysqlServers()).filter(([, db]) => db);

/** Any ALTER TABLE of MySQL's respells a string in the character set of the column beside it. */
const RESPELLED = /_(latin1|utf8mb4)'[ü?]'/g;

/** A database that lasts for one test, and a strict session in it. Without `sql` it is yet to be created. */
async function databaseOn(db, sql) {
  const name = uniqueName('d');
  const session = await sessionOn(db, "SET sql_mode = 'STRICT_ALL_TABLES'");
  onTestFinished(() => session(`ROLLBACK; DROP DATABASE IF EXISTS ${name}`));
  if (sql) await session(`CREATE DATABASE ${name} CHARACTER SET utf8mb4; USE ${name}; ${sql}`);
  const rows = (statement) => session(`USE ${name}`).then(() => session(statement));
  return {
    name,
    rows,
    quote: db.quote,
    read: { url: new URL(name, db.url).href },
    write: { url: new URL('/', db.url).href, dbtable: `${name}.{{table}}` },
    /** Every table but the ledger, so staging too. */
    async definitions() {
      const tables = (await rows('SHOW FULL TABLES')).filter(
        ([table, kind]) => kind !== 'VIEW' && table !== 'rowferry_ledger',
      );
      const all = {};
      for (const [table] of tables)
        all[table] = (await rows(`SHOW CREATE TABLE ${db.quote(table)}`))[0][1]
          .replaceAll(name, '')
          .replace(RESPELLED, '');
      return all;
    },
  };
}

async function schemaOn(sql) {
  const name = uniqueName('s');
  const rows = (statement) =>
    postgres.rows(statement === 'ROLLBACK' ? statement : `SET search_path = ${name}; ${statement}`);
  await rows(`CREATE SCHEMA ${name}; ${sql}`);
  const side = { url: postgres.url, currentSchema: name };
  return { name, rows, quote: postgres.quote, read: side, write: side };
}

const job = (from, to, write, tables) => ({
  read: from.read,
  write: { ...to.write, copySchema: true, ...write },
  tables: { include: ['*'], ...tables },
});
const warningsOf = (result) => [...result.warnings, ...result.tables.flatMap(({ warnings }) => warnings)];
/** The parts that are left behind, without the reasons. */
const behind = (result) =>
  [...new Set(warningsOf(result).flatMap((warning) => /leaves behind: (.*)/s.exec(warning)?.[1].split('; ') ?? []))]
    .map((part) => part.replace(/ \(.*/s, ''))
    .sort();

/** What each list of statements comes to, in a transaction that is rolled back. Names stand in square brackets. */
async function behaviour({ rows, quote }, cases, nameCase) {
  const found = [];
  for (const statements of cases) {
    await rows('BEGIN');
    let outcome;
    try {
      for (const sql of statements)
        outcome = await rows(sql.replace(/\[(.+?)\]/g, (_, name) => quote(inCase(name, nameCase))));
    } catch ({ sqlState, code, errno }) {
      outcome = /^2[23]/.test(sqlState ?? code) || [1265, 3819].includes(errno) ? 'refused' : code;
    }
    found.push(outcome === 'refused' || !Array.isArray(outcome) ? String(outcome) : outcome.flat().join('|'));
    await rows('ROLLBACK');
  }
  return found;
}

const SHOP = [
  [
    "INSERT INTO [Customers] ([email]) VALUES ('new@example.com')",
    "SELECT [id], [Full Name] FROM [Customers] WHERE [email] = 'new@example.com' AND [active] AND [joined] IS NOT NULL",
  ],
  [
    'INSERT INTO [Orders] ([customerId], [net]) VALUES (1, 10)',
    'SELECT [id], [state], [gross], [twice], [note] FROM [Orders] WHERE [id] > 102',
  ],
  ["INSERT INTO [Customers] ([email]) VALUES ('bob@example.com')"],
  ["INSERT INTO [Customers] ([email]) VALUES ('nobody')"],
  ["INSERT INTO [Customers] ([email], [Full Name]) VALUES ('a@b', '😀')"],
  ['INSERT INTO [Orders] ([customerId]) VALUES (77)'],
  ['INSERT INTO [Orders] ([customerId], [net]) VALUES (1, 6000)'],
  ["INSERT INTO [Orders] ([customerId], [state]) VALUES (1, 'lost')"],
  ['INSERT INTO [OrderLines] VALUES (100, 0)'],
  ["INSERT INTO [kinds] ([old]) VALUES ('ü')"],
  [
    'DELETE FROM [Customers] WHERE [id] = 1',
    'SELECT (SELECT COUNT(*) FROM [Orders]), (SELECT COUNT(*) FROM [OrderLines]), (SELECT COUNT([referredBy]) FROM [Customers])',
  ],
];
const AS_SHOP = ["5|it's \\ é😀", '103|new|12.000|20.00|none', ...Array(8).fill('refused'), '1|1|0'];
const KINDS = [
  [
    'INSERT INTO [kinds] () VALUES ()',
    'SELECT [hidden], HEX([bytes]), [bits] + 0, [ratio] + 0e0, [tags], [old], [changed] FROM [kinds] WHERE [doc] IS NULL',
  ],
];
const NEVER = ['routine tidy', 'trigger stamp on OrderLines', 'view paid'];
const apart = { overrides: { '*': { read: { predicates: ['1 = 1', '1 = 0'] } } } };

const FORUM = String.raw`
  CREATE TYPE mood AS ENUM ('calm', 'it''s bad');
  CREATE TABLE users (
    id serial PRIMARY KEY, login text NOT NULL UNIQUE, email varchar(80), mood mood NOT NULL DEFAULT 'calm',
    active boolean NOT NULL DEFAULT true, pinned bigint, joined timestamptz NOT NULL DEFAULT now(), token uuid DEFAULT gen_random_uuid(),
    bio text DEFAULT 'a\b é', doc jsonb DEFAULT '{}', CONSTRAINT valid CHECK (email LIKE '%\_@%' OR active), CHECK (login ~ '^.')
  );
  COMMENT ON TABLE users IS 'People'; COMMENT ON COLUMN users.bio IS 'It''s theirs';
  CREATE UNIQUE INDEX one_email ON users (lower(email));
  CREATE INDEX ON users (bio DESC) WHERE active;
  CREATE INDEX ON users USING gin (doc);
  CREATE TABLE posts (
    id bigint GENERATED BY DEFAULT AS IDENTITY (START 100) PRIMARY KEY, author smallint NOT NULL REFERENCES users ON DELETE CASCADE,
    signed text REFERENCES users (login) ON UPDATE CASCADE ON DELETE CASCADE, slug text, draft boolean NOT NULL DEFAULT false,
    words int NOT NULL DEFAULT 1, minutes int GENERATED ALWAYS AS (words * 2) STORED,
    CONSTRAINT valid CHECK (words BETWEEN 1 AND 99), CHECK (id > 0), CHECK (signed <> '')
  );
  CREATE UNIQUE INDEX one_slug ON posts (slug) WHERE NOT draft;
  ALTER TABLE users ADD FOREIGN KEY (pinned) REFERENCES posts ON DELETE SET NULL;
  INSERT INTO users (login, email) VALUES ('ann', 'Ann@x'), ('Ann', NULL), ('ann ', NULL), ('gone', NULL);
  DELETE FROM users WHERE login = 'gone';
  INSERT INTO posts (author, signed, slug, draft) VALUES (1, 'ann', 'a', false), (2, 'Ann', 'a', true), (2, 'Ann', 'a', true);
  UPDATE users SET pinned = 100`;
const FORUM_CASES = [
  [
    "INSERT INTO [users] ([login]) VALUES ('ANN')",
    "SELECT [id], [mood], [bio], [doc] FROM [users] WHERE [login] = 'ANN' AND [active] AND [token] IS NOT NULL",
  ],
  [
    "INSERT INTO [posts] ([author], [slug], [draft]) VALUES (1, 'a', true)",
    'SELECT [id], [minutes] FROM [posts] WHERE [id] > 102',
  ],
  ["INSERT INTO [users] ([login]) VALUES ('ann')"],
  ["INSERT INTO [users] ([login], [email]) VALUES ('b', 'ANN@X')"],
  ["INSERT INTO [users] ([login], [mood]) VALUES ('b', 'CALM')"],
  ["INSERT INTO [users] ([login], [email], [active]) VALUES ('b', 'ab@x', false)"],
  ["INSERT INTO [users] ([login], [email], [active]) VALUES ('b', 'a_@x', false)", 'SELECT COUNT(*) FROM [users]'],
  ["INSERT INTO [posts] ([author], [slug]) VALUES (1, 'a')"],
  ['INSERT INTO [posts] ([author], [words]) VALUES (1, 100)'],
  ['INSERT INTO [posts] ([author]) VALUES (9)'],
  ["UPDATE [users] SET [login] = 'bo' WHERE [id] = 2", "SELECT COUNT(*) FROM [posts] WHERE [signed] = 'bo'"],
  [
    'DELETE FROM [users] WHERE [id] = 1',
    'SELECT (SELECT COUNT(*) FROM [posts]), (SELECT COUNT([pinned]) FROM [users])',
  ],
];
const AS_FORUM = [
  '5|calm|a\\b é|{}',
  '103|2',
  ...Array(4).fill('refused'),
  '4',
  ...Array(3).fill('refused'),
  '2',
  '2|0',
];

test('the forum behaves at its source as its copies must', async () => {
  expect(await behaviour(await schemaOn(FORUM), FORUM_CASES)).toEqual(AS_FORUM);
});

describe.each(servers)('%s', (_, db) => {
  test.each([
    ['in batches', { verify: true }, {}],
    ['with indexes after the load', {}, apart],
    ['at once', {}, { atomic: true }],
  ])('makes the same tables in a missing database %s, and again by overwrite', async (_, write, tables) => {
    const [from, to] = [await databaseOn(db, shopOf(db)), await databaseOn(db)];
    for (const mode of ['errorIfExists', 'overwrite']) {
      const result = await temporal.run(job(from, to, { mode, ...write }, tables));
      expect([await to.definitions(), behind(result)]).toEqual([await from.definitions(), NEVER]);
    }
    expect([await behaviour(from, SHOP), await behaviour(to, SHOP)]).toEqual([AS_SHOP, AS_SHOP]);
    const cases = [...KINDS, ['INSERT INTO Orders (customerId) VALUES (1)', 'SELECT ticket FROM Orders']];
    expect(await behaviour(to, cases)).toEqual(await behaviour(from, cases));
  });

  test('makes them for an upsert, and fills them in one transaction', async () => {
    const [from, to] = [await databaseOn(db, shopOf(db)), await databaseOn(db)];
    const upsert = job(
      from,
      to,
      { mode: 'upsert' },
      { overrides: { kinds: { write: { upsertKeyColumns: ['hidden'] } } } },
    );
    expect(behind(await temporal.run(upsert))).toEqual(['the engine MyISAM', ...NEVER].sort());
    const [made, wanted] = [await to.definitions(), await from.definitions()];
    for (const table of ['Customers', 'Orders', 'OrderLines', 'events']) expect(made[table]).toBe(wanted[table]);
    expect(await behaviour(to, SHOP)).toEqual(AS_SHOP);
  });

  test.each(['snake', 'upper'])('renames all parts with nameCase %s', async (nameCase) => {
    const [from, to] = [await databaseOn(db, shopOf(db)), await databaseOn(db)];
    await temporal.run(job(from, to, { nameCase }));
    const first = await to.definitions();
    expect(behind(await temporal.run(job(from, to, { nameCase, mode: 'overwrite' })))).toEqual(NEVER);
    expect([await to.definitions(), await behaviour(to, SHOP, nameCase)]).toEqual([first, AS_SHOP]);
  });

  test.each(servers.filter(([, other]) => other !== db))('gives %s what it can take', async (_, other) => {
    const [from, to] = [await databaseOn(db, shopOf(db)), await databaseOn(other)];
    const result = await temporal.run(job(from, to, {}, apart));
    const own = db.mariadb ? ['the default of ticket'] : ['check kinds_chk_1', 'collation utf8mb4_0900_ai_ci'];
    expect(behind(result)).toEqual([...NEVER, ...own].sort());
    const first = await to.definitions();
    await temporal.run(job(from, to, { mode: 'overwrite' }, apart));
    expect([await to.definitions(), await behaviour(to, SHOP)]).toEqual([first, AS_SHOP]);
    expect(await behaviour(to, KINDS)).toEqual(await behaviour(from, KINDS));
  });

  test.each(['keep', 'snake'])('gives PostgreSQL what has one meaning, with nameCase %s', async (nameCase) => {
    const [from, to] = [await databaseOn(db, shopOf(db)), await schemaOn('')];
    await temporal.run(job(from, to, { nameCase }));
    const result = await temporal.run(job(from, to, { nameCase, mode: 'overwrite' }));
    expect(behind(result)).toEqual(
      expect.arrayContaining([...NEVER, 'ON UPDATE CURRENT_TIMESTAMP of changed', 'index words', 'its partitions']),
    );
    expect(await behaviour(to, SHOP, nameCase)).toEqual(AS_SHOP);
  });

  test.each([
    ['in batches', {}, {}],
    ['with indexes after the load', { nameCase: 'upper' }, apart],
    ['for an upsert', { mode: 'upsert' }, {}],
  ])("takes PostgreSQL's definitions %s", async (_, write, tables) => {
    const [from, to] = [await schemaOn(FORUM), await databaseOn(db)];
    const result = await temporal.run(job(from, to, write, tables));
    const first = await to.definitions();
    const parts = behind(result).map((part) => part.toLowerCase());
    expect(parts.sort()).toEqual([
      'check posts_id_check',
      'check posts_signed_check',
      'check users_login_check',
      'index users_doc_idx',
      'room for longer values than 760 in login',
      'room for longer values than 760 in signed',
      'room for longer values than 760 in slug',
      'that the default of token is random',
      'the condition of index users_bio_idx',
    ]);
    await temporal.run(job(from, to, { ...write, mode: 'overwrite' }, tables));
    expect([await to.definitions(), await behaviour(to, FORUM_CASES, write.nameCase)]).toEqual([first, AS_FORUM]);
  });

  test("takes all that it can of PostgreSQL's every kind of object", async () => {
    const sql = readFileSync(new URL('shop.sql', import.meta.url), 'utf8');
    if (!(await postgres.value("SELECT to_regnamespace('shop')"))) await postgres.rows(sql);
    const to = await databaseOn(db);
    const tables = { include: ['shop.*', 'Audit Trail.*'] };
    await temporal.run(job({ read: { url: postgres.url } }, to, {}, tables));
    const cases = [
      ["INSERT INTO customers (id, email) VALUES (9, 'ANN@example.com')"],
      ['INSERT INTO orders (customer, net) VALUES (1, -1)'],
      ['DELETE FROM customers WHERE id = 1', 'SELECT (SELECT COUNT(*) FROM `lines`), (SELECT COUNT(*) FROM notes)'],
    ];
    expect(await behaviour(to, cases)).toEqual(['refused', 'refused', '1|0']);
  });

  test('a copy of a copy has the strings that SHOW CREATE TABLE loses', async () => {
    const shape =
      "(id int, old varchar(5) CHARACTER SET latin1 CHECK (old <> 'ü'), face varchar(9) AS (concat(id, '😀'))) CHARSET utf8mb4";
    const table = await db.table(shape, 'ALTER TABLE $t ADD KEY (id)');
    await copy(db.side(table), db.side(`${table}_a`, { copySchema: true }));
    await copy(db.side(`${table}_a`), db.side(`${table}_b`, { copySchema: true }));
    await db.rows(`INSERT INTO ${table}_b (id, old) VALUES (1, '?')`);
    await expect(db.rows(`INSERT INTO ${table}_b (old) VALUES ('ü')`)).rejects.toThrow(/constraint/i);
    expect(await db.value(`SELECT face FROM ${table}_b`)).toBe('1😀');
  });

  test('a row without its parent fails its cycle, which stays as it was', async () => {
    const [from, to] = [await databaseOn(db, shopOf(db)), await databaseOn(db)];
    await temporal.run(job(from, to));
    const before = await to.definitions();
    await from.rows('SET foreign_key_checks = 0; INSERT INTO OrderLines VALUES (404, 1)');
    const { result } = await temporal.failure(job(from, to, { mode: 'overwrite' }));
    const failed = result.tables.filter(({ error }) =>
      error?.message.includes('line_of: the source has (orderId) = (404)'),
    );
    expect([failed.length, await to.definitions(), await behaviour(to, SHOP)]).toEqual([3, before, AS_SHOP]);
  });

  test.each([/ADD CONSTRAINT/, /^RENAME TABLE/, /_old` DROP FOREIGN KEY/, /DROP FOREIGN KEY `rf_/, /'publish', 1,/])(
    'an overwrite is whole and takes place once when its session ends after %s',
    async (statement) => {
      const { MysqlSession } = await import('../../dist/connectors/mysql/session.js');
      const [from, to] = [await databaseOn(db, shopOf(db)), await databaseOn(db)];
      const tables = { include: ['Customers', 'Order*'] };
      await temporal.run(job(from, to, {}, tables));
      await from.rows('INSERT INTO OrderLines VALUES (102, 1)');
      const [before, { query }, sent] = [await to.definitions(), MysqlSession.prototype, []];
      MysqlSession.prototype.query = async function (sql) {
        const rows = await query.call(this, sql);
        sent.push(sql);
        if (!statement.test(sql) || sent.filter((one) => statement.test(one)).length > 1) return rows;
        await db.rows(`KILL ${this.id}`);
        return query.call(this, 'DO SLEEP(1)');
      };
      onTestFinished(() => {
        MysqlSession.prototype.query = query;
      });
      const { rowsWritten } = await temporal.run(job(from, to, { mode: 'overwrite' }, tables));
      const count = (pattern) => sent.filter((sql) => pattern.test(sql)).length;
      expect([rowsWritten, count(/^RENAME/), count(statement) > 0, await to.definitions()]).toEqual([
        10,
        1,
        true,
        before,
      ]);
      expect(await to.rows('SELECT COUNT(*) FROM OrderLines')).toEqual([['4']]);
    },
  );

  test('one table gets its own names beside its source, and keys to the parents that are there', async () => {
    const from = await databaseOn(db, shopOf(db));
    const read = { ...from.read, dbtable: 'Customers', columns: ['id', 'email', 'referredBy', 'favourite'] };
    const write = { ...from.read, dbtable: 'clients', copySchema: true, mode: 'overwrite' };
    const init = { sessionInitStatement: "SET sql_mode = 'ANSI'" };
    for (const _ of ['new', 'again']) {
      const { warnings } = await copy({ ...read, ...init }, write);
      expect(warnings).toEqual([
        expect.stringMatching(/index by_name \(its columns are not all copied\); check has_at/),
      ]);
    }
    const { clients } = await from.definitions();
    expect(clients).toMatch(/`clients_referrer` FOREIGN KEY \(`referredBy`\) REFERENCES `clients`/);
    expect(clients).toMatch(/`clients_Their favourite` FOREIGN KEY \(`favourite`\) REFERENCES `Orders`/);
    const { warnings } = await copy(
      { ...from.read, dbtable: 'Orders' },
      { ...(await databaseOn(db, 'DO 0')).read, dbtable: 'o', copySchema: true },
    );
    expect(warnings).toEqual([
      expect.stringMatching(/Orders_ibfk_1 \(the target has no Customers with that key\); view paid/),
    ]);
  });

  test('the plan names a right that is missing, and needs no temporary table', async () => {
    const [from, to] = [await schemaOn(FORUM), await databaseOn(db, 'DO 0')];
    const by = async (rights) => job(from, to, { url: (await accountWith(db, `${rights} ON ${to.name}.*`))().url });
    const { result } = await temporal.failure(await by('SELECT, INSERT, DELETE, CREATE, DROP'));
    expect(result.tables.map(({ error }) => error.message)).toEqual(
      Array(2).fill(expect.stringMatching(/GRANT .*ALTER/)),
    );
    await from.rows('ALTER TABLE posts DROP CONSTRAINT posts_id_check');
    await temporal.run(await by('SELECT, INSERT, DELETE, CREATE, DROP, ALTER, REFERENCES'));
    expect(await behaviour(to, FORUM_CASES)).toEqual(AS_FORUM);
  });

  test('new tables get their definitions in a transaction with one that stays', async () => {
    const [from, to] = [
      await databaseOn(db, shopOf(db)),
      await databaseOn(db, 'CREATE TABLE legacy (id int, words text)'),
    ];
    await temporal.run(job(from, to, { mode: 'append' }, { atomic: true }));
    const { legacy } = await from.definitions();
    expect([{ ...(await to.definitions()), legacy }, await behaviour(to, SHOP)]).toEqual([
      await from.definitions(),
      AS_SHOP,
    ]);
  });

  test('names come out the same through a stagingSchema', async () => {
    const [from, to, staging] = [await databaseOn(db, shopOf(db)), await databaseOn(db), await databaseOn(db, 'DO 0')];
    for (const _ of ['new', 'again'])
      await temporal.run(job(from, to, { mode: 'overwrite', stagingSchema: staging.name }));
    expect([await to.definitions(), await staging.definitions()]).toEqual([await from.definitions(), {}]);
  });
});

const flags = ['--lower-case-table-names=1', '--innodb-force-primary-key', '--innodb-flush-log-at-trx-commit=0'];
const strict = await needs('MariaDB (mariadbd)', () => startMariaDb({ flags }));
afterAll(() => strict?.stop());

test.skipIf(!strict)('a server that folds names and insists on primary keys takes a database twice', async () => {
  const [[, db]] = servers;
  const [from, to] = [await databaseOn(db, shopOf(db)), await databaseOn({ ...db, url: strict.url })];
  await from.rows('CREATE TABLE Loose (n int); ALTER TABLE kinds DROP KEY hidden, ADD UNIQUE (hidden)');
  const result = await temporal.run(job(from, to));
  expect(warningsOf(result).filter((warning) => warning.includes('requires a primary key'))).toHaveLength(2);
  const first = await to.definitions();
  await temporal.run(job(from, to, { mode: 'overwrite' }));
  expect([await to.definitions(), await behaviour(to, SHOP)]).toEqual([first, AS_SHOP]);
});

const sqliteFile = sqliteFiles();

describe.each(servers)("%s's habits, in another engine", (_, db) => {
  const HABITS = `
    CREATE TABLE users (id bigint unsigned AUTO_INCREMENT PRIMARY KEY, role enum('admin', 'user') NOT NULL, age tinyint);
    CREATE TABLE profiles (id bigint unsigned PRIMARY KEY, hash bigint unsigned, FOREIGN KEY (id) REFERENCES users (id));
    CREATE TABLE countries (code char(2) PRIMARY KEY);
    CREATE TABLE places (
      owner bigint unsigned, code char(2), kind varchar(9), size varchar(9),
      CONSTRAINT owned FOREIGN KEY (owner) REFERENCES profiles (id) ON DELETE CASCADE,
      CONSTRAINT placed FOREIGN KEY (code) REFERENCES countries (code),
      CONSTRAINT kinds CHECK (kind IN ('cafe')), CONSTRAINT sizes CHECK (size IN ('big'))
    );
    INSERT INTO users (id) VALUES (9), (10); INSERT INTO profiles VALUES (9, 18446744073709551615), (10, 1);
    INSERT INTO countries VALUES ('US'); INSERT INTO places VALUES (9, 'us', 'café', 'BIG'), (10, 'US', 'cafe', 'big');
    SET foreign_key_checks = 0; INSERT INTO places (owner) VALUES (2); SET foreign_key_checks = 1`;
  const ROWS_DIFFER = [
    'check kinds',
    'that check sizes overlooks accents',
    'that foreign key owned holds for the copied rows',
    'that foreign key placed holds for the copied rows',
  ];

  test('PostgreSQL takes the rows, and holds new ones to the keys', async () => {
    const [from, to] = [await databaseOn(db, HABITS), await schemaOn('')];
    const result = await temporal.run(job(from, to));
    expect(behind(result)).toEqual(
      [...ROWS_DIFFER, 'that foreign key placed ignores case', 'that the primary key on code ignores case'].sort(),
    );
    expect(warningsOf(result).join()).toContain('some of places have no row of countries with just that value: mend');
    const cases = [
      ['INSERT INTO users (age) VALUES (127)', 'SELECT role FROM users WHERE id = 11'],
      ['INSERT INTO users (age) VALUES (128)'],
      ['INSERT INTO places (owner) VALUES (3)'],
      ["INSERT INTO places (size) VALUES ('small')"],
      ['DELETE FROM profiles WHERE id = 9', 'SELECT COUNT(*) FROM places'],
    ];
    for (const side of [from, to])
      expect(await behaviour(side, cases)).toEqual(['admin', 'refused', 'refused', 'refused', '2']);
  });

  test('SQLite gets integers for all that leads to a counter', async () => {
    const [from, to] = [await databaseOn(db, HABITS), sqliteFile()];
    const result = await temporal.run(job(from, { write: { url: to.url } }));
    expect(behind(result)).toEqual(expect.arrayContaining([...ROWS_DIFFER, 'that hash sorts as a number']));
    const asked = `PRAGMA foreign_keys = ON; SELECT max(owner) FROM places; SELECT hash FROM profiles WHERE id < 10;
      INSERT INTO users (age) VALUES (1) RETURNING role; DELETE FROM profiles WHERE id = 9; SELECT count(*) FROM places;`;
    expect(to.lines(asked)).toEqual(['10', '18446744073709551615', 'admin', '2']);
    expect(() => to.lines("INSERT INTO users (role) VALUES ('Admin')")).toThrow('CHECK constraint failed');
  });

  test('a formula that rounds gives the same values, from either kind of source', async () => {
    const sql = `CREATE TABLE t (n decimal(10,2), r decimal(10,1) GENERATED ALWAYS AS (n * 1.1) STORED);
      INSERT INTO t (n) VALUES (1.5), (-1.5), (1.01)`;
    for (const from of [await schemaOn(sql), await databaseOn(db, sql)]) {
      const to = await databaseOn(db);
      expect(behind(await temporal.run(job(from, to)))).toEqual([]);
      expect((await to.rows('SELECT r FROM t ORDER BY r')).flat()).toEqual(['-1.7', '1.1', '1.7']);
    }
  });

  test("warnings name cascades within a table, and the target's own triggers", async () => {
    const from = await schemaOn(
      'CREATE TABLE t (id int PRIMARY KEY, up int CONSTRAINT k REFERENCES t ON UPDATE CASCADE ON DELETE CASCADE)',
    );
    const to = await databaseOn(db, 'CREATE TABLE t (n int); CREATE TRIGGER own BEFORE INSERT ON t FOR EACH ROW DO 0');
    const result = await temporal.run(job(from, to, { mode: 'overwrite' }));
    expect(behind(result)).toEqual(['ON UPDATE CASCADE of foreign key k', 'that foreign key k cascades to any depth']);
    expect(warningsOf(result).join()).toContain("will not have the old one's triggers");
  });

  test('warnings name a counter within groups, and a sequence that no default uses', async () => {
    const from = await databaseOn(
      db,
      'CREATE TABLE t (a int, b int AUTO_INCREMENT, PRIMARY KEY (a, b)) ENGINE = MyISAM',
    );
    if (db.mariadb) await from.rows('CREATE SEQUENCE invoices');
    expect(behind(await temporal.run(job(from, await databaseOn(db))))).toEqual([
      ...(db.mariadb ? ['free sequence invoices'] : []),
      'that b counts within each group of its key',
    ]);
  });

  test('a unique index on an expression of long text arrives', async () => {
    const from = await schemaOn(
      "CREATE TABLE t (email text, gone date); CREATE UNIQUE INDEX ON t (lower(email)) WHERE gone IS NULL; INSERT INTO t VALUES ('a')",
    );
    const to = await databaseOn(db);
    expect(behind(await temporal.run(job(from, to)))).toEqual(['room for longer values than 760 in email']);
    const cases = [
      ["INSERT INTO t VALUES ('A', NULL)"],
      ["INSERT INTO t VALUES ('A', '2020-01-01')", 'SELECT COUNT(*) FROM t'],
    ];
    expect(await behaviour(to, cases)).toEqual(['refused', '2']);
  });
});

test.skipIf(!strict)('small tables share one warning that local_infile is off', async () => {
  const from = await schemaOn('CREATE TABLE a AS SELECT 1 n; CREATE TABLE b AS TABLE a; CREATE TABLE c AS TABLE a');
  const to = await databaseOn({ ...servers[0][1], url: strict.url }, 'SET GLOBAL local_infile = OFF');
  onTestFinished(() => to.rows('SET GLOBAL local_infile = ON'));
  const result = await temporal.run({ ...job(from, to), maxConnections: 1 });
  expect(warningsOf(result).filter((warning) => warning.includes('local_infile'))).toHaveLength(1);
});

test.each(servers)("on one %s server, {{schema}}.{{table}} is not taken for the source's copy", async (_, db) => {
  const [from, other] = [
    await databaseOn(db, 'CREATE TABLE t (id int); INSERT INTO t VALUES (1)'),
    await databaseOn(db, 'DO 1'),
  ];
  const to = { write: { ...other.read, dbtable: '{{schema}}.{{table}}' } };
  const { result } = await temporal.failure(job(from, to, { mode: 'overwrite' }));
  expect(result.tables[0].error.message).toContain('the target is the very table that is read');
});
