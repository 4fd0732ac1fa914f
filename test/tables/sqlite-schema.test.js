// `copySchema` to and from SQLite, judged by the engines' own clients and by what an application then meets.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { inCase } from '../../dist/job/name-case.js';
import { Stepper } from '../../dist/testing/index.js';
import { jobsOf, planJob, verifyJob } from '../../dist/worker/index.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { sqliteFiles } from '../support/sqlite.js';
import { copy } from '../support/steps.js';
import { useTemporal } from '../support/temporal.js';

const [pg, temporal, file] = [await usePostgres(), await useTemporal(), sqliteFiles()];
const shop = file(readFileSync(new URL('shop.sqlite.sql', import.meta.url), 'utf8'));

const whole = (from, to, write, tables) => ({
  read: { url: from.url },
  write: { url: to.url, copySchema: true, ...write },
  tables: { include: ['*'], ...tables },
});
const behindIn = (warnings) =>
  warnings.flatMap((warning) => warning.split('copySchema leaves behind: ')[1]?.split('; ') ?? []).sort();
const behindOf = (result) => behindIn([...result.warnings, ...result.tables.flatMap(({ warnings }) => warnings)]);
const schemaOf = (db) =>
  db
    .lines(
      "SELECT name, sql FROM sqlite_schema WHERE type IN ('table', 'index') AND tbl_name <> 'rowferry_ledger' ORDER BY name",
    )
    .join('\n');
const rowsOf = (db) =>
  db
    .lines('.dump --data-only')
    .filter((line) => /^INSERT INTO (?!rowferry)/.test(line))
    .sort();

/** A schema of its own in PostgreSQL, with the same `lines` as a file. */
async function postgres(sql = '') {
  const schema = uniqueName('s');
  await pg.rows(`CREATE SCHEMA ${schema}; SET search_path = ${schema}; ${sql}`);
  const lines = async (text) =>
    (await pg.rows(`SET search_path = ${schema}; ${text}`)).map((row) => row.map((value) => value ?? '').join('|'));
  return { url: `${pg.url}?currentSchema=${schema}`, lines, isPostgres: true };
}

/** What each of an application's statements comes to. None is kept. */
async function behaviour(db, statements) {
  const found = [];
  for (const sql of statements) {
    try {
      found.push(String(await db.lines(`${db.isPostgres ? '' : 'PRAGMA foreign_keys = ON;'} BEGIN; ${sql}`)));
    } catch (error) {
      found.push(
        /unique|foreign key|check|not.null/i
          .exec(error.stderr ?? error.message)?.[0]
          .toLowerCase()
          .replace('-', ' ') ?? error.message,
      );
    }
    if (db.isPostgres) await pg.rows('ROLLBACK');
  }
  return found;
}

const IN_SHOP = {
  'INSERT INTO "Customers" ("Email") VALUES (\'new@example.com\') RETURNING "Id", CASE WHEN "Joined" > \'2020-01-01\' THEN \'now\' END':
    '5|now',
  'INSERT INTO "Customers" ("Email") VALUES (\'bob@example.com\')': 'unique',
  'INSERT INTO "Customers" ("Email", "Full Name") VALUES (\'x\', \'\')': 'check',
  'INSERT INTO "Customers" ("Full Name") VALUES (\'x\')': 'not null',
  'INSERT INTO "Orders" ("CustomerId", "NetCents") VALUES (2, 10) RETURNING "Id", "State", "GrossCents", "WithFee"':
    '105|new|20|21',
  'INSERT INTO "Orders" ("CustomerId") VALUES (1)': 'unique',
  'INSERT INTO "Orders" ("CustomerId") VALUES (77)': 'foreign key',
  'INSERT INTO "Orders" ("CustomerId", "NetCents") VALUES (2, 6000)': 'check',
  'INSERT INTO "Orders" ("CustomerId", "State") VALUES (2, \'Paid\')': 'check',
  'INSERT INTO "Order Lines" ("OrderId") VALUES (999) RETURNING "N"': '2',
  'INSERT INTO "Order Lines" ("OrderId") VALUES (999); COMMIT': 'foreign key',
  'INSERT INTO "Order Lines" ("OrderId", "Price") VALUES (104, 0)': 'check',
  'UPDATE "Customers" SET "Id" = 50 WHERE "Id" = 2': 'foreign key',
  [`DELETE FROM "Customers" WHERE "Id" = 1; SELECT (SELECT count(*) FROM "Orders"), (SELECT count(*) FROM "Order Lines"),
    count("ReferredBy"), count("Favourite") FROM "Customers"`]: '1|1|0|0',
};

async function expectShop(db, nameCase) {
  const statements = Object.keys(IN_SHOP).map((sql) =>
    sql.replace(/"(.*?)"/g, (_, name) => `"${inCase(name, nameCase)}"`),
  );
  expect(await behaviour(db, statements)).toEqual(Object.values(IN_SHOP));
}

/** Copies table t of a new file into another. */
async function one(sql, write, read, to = file()) {
  const from = file(sql);
  const { warnings } = await copy(
    { url: from.url, dbtable: 't', ...read },
    { url: to.url, dbtable: 't', copySchema: true, ...write },
  );
  return { from, to, warnings, behind: behindIn(warnings) };
}

test('the statements behave so at the source', () => expectShop(shop));

describe('from SQLite to SQLite', () => {
  test.each([
    ['once', {}, {}],
    ['twice', { mode: 'overwrite', verify: true }, {}],
    ['twice, with keys enforced', { mode: 'overwrite', postactions: 'SELECT 1' }, { atomic: true }],
    ['twice, in child workflows', { mode: 'overwrite' }, { overrides: { '*': { read: { predicates: ['0', '1'] } } } }],
  ])('the schema and the rows come out the same: %s', async (_, write, tables) => {
    const to = file();
    if (write.mode) await temporal.run(whole(shop, to, write, tables));
    const result = await temporal.run(whole(shop, to, write, tables));
    expect([schemaOf(to), rowsOf(to), to.leftovers()]).toEqual([schemaOf(shop), rowsOf(shop), []]);
    expect([...result.warnings, ...result.tables.flatMap(({ warnings }) => warnings)]).toEqual([
      'write: copySchema leaves behind: trigger Touch on Orders; view Paid; view Paid twice',
    ]);
    await expectShop(to);
  });

  test.each([{}, { postactions: 'SELECT 1' }])(
    'an upsert makes the tables, and then fills them again, with %o',
    async (write) => {
      const to = file();
      for (const _ of [1, 2]) await temporal.run(whole(shop, to, { mode: 'upsert', deleteMissing: true, ...write }));
      expect(schemaOf(to)).toBe(schemaOf(shop));
      await expectShop(to);
    },
  );

  test.each(['snake', 'upper'])('nameCase %s reaches every name, and gives the same ones again', async (nameCase) => {
    const [to, seen] = [file(), new Set()];
    for (const _ of [1, 2])
      seen.add(schemaOf((await temporal.run(whole(shop, to, { nameCase, mode: 'overwrite' }))) && to));
    expect([
      seen.size,
      to.lines("SELECT name FROM sqlite_schema WHERE type = 'index' AND sql NOT NULL ORDER BY 1"),
    ]).toEqual([1, ['ByEmail', 'ByTicket', 'Customers_ByName', 'OneNew'].map((name) => inCase(name, nameCase))]);
    await expectShop(to, nameCase);
  });

  test('a copy beside its source refers to its own tables', async () => {
    const db = file(shop.lines('.dump').join('\n'));
    const tables = { include: ['Customers', 'Orders', 'Order Lines'] };
    for (const _ of [1, 2]) await temporal.run(whole(db, db, { dbtable: 'new_{{table}}', mode: 'overwrite' }, tables));
    expect(db.lines(`SELECT DISTINCT "table" FROM pragma_foreign_key_list('new_Customers') ORDER BY 1`)).toEqual([
      'new_Customers',
      'new_Orders',
    ]);
    expect(db.lines("SELECT name FROM pragma_index_list('new_Orders') ORDER BY 1")).toEqual([
      'new_Orders_ByTicket',
      'new_Orders_OneNew',
    ]);
  });

  test.each(['UTF-8', 'UTF-16le'])('every value keeps its storage class and its spelling, in %s', async (encoding) => {
    const values = [
      "''",
      "'t'",
      "'r1'",
      '0.1 + 0.2',
      '1e999',
      '-7',
      '9007199254740993',
      "x''",
      "x'00ff'",
      "'a' || char(9, 92, 10)",
      "printf('%.*c', 300, 'x')",
      'NULL',
    ];
    const { from, to } = await one(
      `CREATE TABLE t (a, b INTEGER, c BOOLEAN, d DATETIME, e TEXT, f DECIMAL(4,2), g REAL, h ANY);
       INSERT INTO t VALUES ${values.map((value) => `(${Array(8).fill(value)})`)}`,
      { verify: true },
      {},
      file(`PRAGMA encoding = '${encoding}'; CREATE TABLE other (id)`),
    );
    const sql = `SELECT ${[...'abcdefgh'].map((name) => `quote(${name})`)} FROM t; SELECT sql FROM sqlite_schema WHERE name = 't'`;
    expect(to.lines(sql)).toEqual(from.lines(sql));
  });

  test('what needs a column that is not copied is listed, and a formula gives way to its values', async () => {
    const { to, behind } = await one(
      `CREATE TABLE t (a INT DEFAULT 1, b INT CHECK (b > a), c INT AS (a + 1), d INT CHECK (t.d > 0), PRIMARY KEY (a, b), UNIQUE (d)) WITHOUT ROWID;
       CREATE INDEX by_a ON t (b) WHERE a > 0; INSERT INTO t VALUES (1, 2, 3)`,
      { dbtable: 'u' },
      { columns: ['b', 'c', 'd'] },
    );
    expect(behind.map((part) => part.replace(/ \(.*/, ''))).toEqual([
      'WITHOUT ROWID',
      'index by_a',
      'the check b > a',
      'the formula of c',
      'the primary key on a, b',
    ]);
    expect(
      await behaviour(to, ['SELECT * FROM u', 'INSERT INTO u (d) VALUES (0)', 'INSERT INTO u (d) VALUES (3)']),
    ).toEqual(['2|2|3', 'check', 'unique']);
  });

  test("an application's own functions and collations are listed, and strings in double quotes are carried", async () => {
    const { to, behind } =
      await one(`CREATE TABLE t (a TEXT COLLATE rtrim CHECK (hex(a) <> ''), b TEXT DEFAULT "x" CHECK (b IN ("x", "y")));
      CREATE INDEX by_a ON t (hex(a)); CREATE INDEX by_b ON t (b) WHERE b <> "y";
      PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = replace(replace(sql, 'hex', 'own'), 'rtrim', 'german')`);
    expect(behind).toEqual(
      [/^index by_a .*own/, /^the check own\(a\)/, /^the collation of a .*german/].map((part) =>
        expect.stringMatching(part),
      ),
    );
    expect(await behaviour(to, ['INSERT INTO t (a) VALUES (1) RETURNING b', "INSERT INTO t VALUES (1, 'z')"])).toEqual([
      'x',
      'check',
    ]);
  });

  test('a declared type replaces the one in the text', async () => {
    const { to, behind } = await one(
      'CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, a, b ANY); INSERT INTO t VALUES (1, 2, 3)',
      {
        createTableColumnTypes: 'id STRING, a DOUBLE NOT NULL',
      },
    );
    expect([behind, to.lines("SELECT sql FROM sqlite_schema WHERE name = 't'; SELECT * FROM t")]).toEqual([
      [expect.stringMatching(/^AUTOINCREMENT/)],
      ['CREATE TABLE t (id TEXT PRIMARY KEY , a REAL NOT NULL, b ANY)', '1|2.0|3'],
    ]);
  });

  test('a table of its own refers to a parent that the target has, and lists the others', async () => {
    const { to, behind } = await one(
      `CREATE TABLE p (id INTEGER PRIMARY KEY, n); CREATE TABLE q (id INTEGER PRIMARY KEY);
       CREATE TABLE t (a REFERENCES p, b REFERENCES q, c REFERENCES p (n), d REFERENCES gone)`,
      {},
      {},
      file('CREATE TABLE p (k INTEGER PRIMARY KEY, id INT UNIQUE)'),
    );
    expect([behind, to.lines(`SELECT "table", "to" FROM pragma_foreign_key_list('t')`)]).toEqual([
      [
        'the foreign key on b (the target has no q with that key)',
        'the foreign key on c (p has no such key at the source)',
        'the foreign key on d (the source has no table gone)',
      ],
      ['p|id'],
    ]);
  });

  test('a row without its parent is copied if the source has it so, and fails the job if a filter makes it so', async () => {
    const tables =
      'CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE c (id REFERENCES p); INSERT INTO p VALUES (1), (2);';
    const [broken, sound, to] = [
      file(`${tables} INSERT INTO c VALUES (9)`),
      file(`${tables} INSERT INTO c VALUES (2)`),
      file(),
    ];
    const result = await temporal.run(whole(broken, to));
    expect([schemaOf(to), rowsOf(to)]).toEqual([schemaOf(broken), rowsOf(broken)]);
    expect(result.tables.flatMap(({ warnings }) => warnings)).toEqual([
      expect.stringContaining('some rows have no parent for the foreign key on id'),
    ]);
    const failure = await temporal.failure(
      whole(
        sound,
        to,
        { mode: 'overwrite' },
        { overrides: { p: { read: { filter: { column: 'id', op: '=', value: 1 } } } } },
      ),
    );
    expect([failure.result.tables[0].error.message, rowsOf(to)]).toEqual([
      expect.stringContaining('c (id) would have no row in p'),
      rowsOf(broken),
    ]);
  });

  test('the plan shows the table, then the rows, then the indexes, and makes no file', async () => {
    const [from, to] = [file('CREATE TABLE t (a CHECK (a > 0)); CREATE UNIQUE INDEX i ON t (a)'), file()];
    const plan = await planJob({
      read: { url: from.url, dbtable: 't' },
      write: { url: to.url, dbtable: 't', copySchema: true },
    });
    expect(JSON.stringify(plan)).toMatch(/CREATE TABLE t \(a CHECK.*INSERT INTO.*CREATE UNIQUE INDEX i ON t/);
    expect(schemaOf(to)).toBe('');
  });

  test('a table that appears during the job is left alone', async () => {
    const [from, to] = [file('CREATE TABLE t (a INT); INSERT INTO t VALUES (1)'), file()];
    const job = await new Stepper(
      { url: from.url, dbtable: 't' },
      { url: to.url, dbtable: 't', mode: 'append', copySchema: true },
    ).upToPublish();
    to.lines('CREATE TABLE t (a INT)');
    await expect(job.publish().finally(() => job.cleanUp())).rejects.toThrow('was created while the job ran');
  });

  test('a virtual table becomes a plain one, and is listed', async () => {
    const [from, to] = [file("CREATE VIRTUAL TABLE words USING fts5(word); INSERT INTO words VALUES ('x')"), file()];
    expect([behindOf(await temporal.run(whole(from, to))), to.lines('SELECT * FROM words')]).toEqual([
      ['module fts5 on words'],
      ['x'],
    ]);
  });

  test('without copySchema, one warning counts what is left', async () => {
    const { warnings } = await temporal.run(whole(shop, file(), { copySchema: false }));
    expect(warnings).toEqual([
      "write: the new tables will not have the source's 3 primary keys, 5 indexes, 5 defaults, 1 sequence, 2 generated columns, " +
        '4 checks, 4 foreign keys; copySchema carries them',
    ]);
  });
});

describe('from SQLite to PostgreSQL', () => {
  test.each(['keep', 'snake'])(
    'an application meets the same, also after a second run, with nameCase %s',
    async (nameCase) => {
      const to = await postgres();
      await temporal.run(whole(shop, to, { nameCase }));
      const result = await temporal.run(whole(shop, to, { nameCase, mode: 'overwrite' }));
      expect(behindOf(result)).toEqual([
        'that index ByEmail ignores case',
        'the collation of Email',
        'trigger Touch on Orders',
        'view Paid',
        'view Paid twice',
      ]);
      await expectShop(to, nameCase);
    },
  );

  test('what the rows or the types rule out is left behind in the plan', async () => {
    const from =
      file(`CREATE TABLE p (id INTEGER PRIMARY KEY, code TEXT COLLATE NOCASE UNIQUE); INSERT INTO p VALUES (1, 'a');
      CREATE TABLE c (k TEXT PRIMARY KEY, a INT REFERENCES p, b TEXT REFERENCES p, code TEXT REFERENCES p (code),
        n INT NOT NULL ON CONFLICT IGNORE DEFAULT (random()), at TEXT DEFAULT CURRENT_TIME, CHECK (typeof(n) = 'integer'));
      INSERT INTO c (k, a, b, code) VALUES (NULL, 9, '1', 'A')`);
    expect(behindOf(await temporal.run(whole(from, await postgres())))).toEqual([
      'ON CONFLICT IGNORE of NOT NULL of n',
      'that the index on code ignores case',
      "the check typeof(n) = 'integer' (it uses typeof())",
      'the collation of code',
      'the default of at (it uses CURRENT_TIME)',
      'the default of n (it uses random())',
      'the foreign key on a (some rows have no parent)',
      'the foreign key on b (its two ends differ in type)',
      'the foreign key on code (some rows have no parent)',
      'the primary key on k (a row has NULL in it, so it becomes a unique index)',
    ]);
  });
});

describe('from PostgreSQL to SQLite', () => {
  test.each(['keep', 'snake'])(
    'an application meets the same, also after a second run, with nameCase %s',
    async (nameCase) => {
      const [from, to, seen] = [await postgres(), file(), new Set()];
      await temporal.run(whole(shop, from));
      for (const _ of [1, 2]) {
        expect(behindOf(await temporal.run(whole(from, to, { nameCase, mode: 'overwrite' })))).toEqual([]);
        seen.add(schemaOf(to));
      }
      expect(seen.size).toBe(1);
      for (const job of await jobsOf(whole(from, to, { nameCase })))
        expect(await verifyJob(job)).toMatchObject({ equal: true });
      await expectShop(to, nameCase);
    },
  );

  test('types become checks, keys take no NULL, and only a counter makes up numbers', async () => {
    const from = await postgres(`CREATE TYPE state AS ENUM ('new', 'old');
      CREATE TABLE a (id int PRIMARY KEY, state state DEFAULT 'new', code varchar(2), flag boolean DEFAULT true,
        key uuid DEFAULT gen_random_uuid(), at timestamptz DEFAULT now(), price numeric(6,2) DEFAULT 1.5 CHECK (price < 10), CHECK (code LIKE 'a%'));
      CREATE TABLE b (code text PRIMARY KEY, n serial); COMMENT ON COLUMN b.code IS 'Short';
      CREATE TABLE c (id bigint GENERATED ALWAYS AS IDENTITY (START 40) PRIMARY KEY, email text); CREATE UNIQUE INDEX one_email ON c (lower(email));
      INSERT INTO c (email) VALUES ('a')`);
    const to = file();
    expect(behindOf(await temporal.run(whole(from, to)))).toEqual([
      'how index one_email takes the case of letters beyond ASCII',
      'that id refuses a number which it did not give',
      'the comments on code (SQLite has none)',
      'the sequence of n (SQLite numbers only a primary key of one integer)',
    ]);
    const tried = {
      "INSERT INTO a (id) VALUES (1) RETURNING state, CAST(price AS real), length(CAST(key AS text)), CASE WHEN flag AND at > '2020-01-01' THEN 1 END":
        'new|1.5|36|1',
      "INSERT INTO a (code) VALUES ('a')": 'not null',
      "INSERT INTO a (id, code) VALUES (1, 'A')": 'check',
      'INSERT INTO a (id, price) VALUES (1, 9) RETURNING id': '1',
      'INSERT INTO a (id, price) VALUES (1, 10)': 'check',
      'INSERT INTO b VALUES (NULL, 1)': 'not null',
      "INSERT INTO c (email) VALUES ('b') RETURNING id": '41',
      "INSERT INTO c (email) VALUES ('A')": 'unique',
    };
    for (const db of [from, to]) expect(await behaviour(db, Object.keys(tried))).toEqual(Object.values(tried));
    const invalid = ["INSERT INTO a (id, state) VALUES (1, 'gone')", "INSERT INTO a (id, code) VALUES (1, 'abc')"];
    expect(await behaviour(to, invalid)).toEqual(['check', 'check']);
  });

  test('two tables whose indexes would get one name both keep theirs', async () => {
    const from = await postgres(
      'CREATE TABLE a (n int); CREATE TABLE a_b (n int); CREATE INDEX b_idx ON a (n); CREATE INDEX idx ON a_b (n)',
    );
    const to = file();
    for (const _ of [1, 2]) {
      await temporal.run(whole(from, to, { mode: 'overwrite' }));
      expect(to.lines("SELECT name FROM sqlite_schema WHERE type = 'index' AND sql NOT NULL ORDER BY 1")).toEqual([
        'a_b_idx',
        'a_b_idx_1',
      ]);
    }
  });

  test('columns that SQLite cannot tell apart fail the plan', async () => {
    const from = await postgres('CREATE TABLE t (a int, "A" int)');
    const job = { read: { url: from.url, dbtable: 't' }, write: { url: file().url, dbtable: 't', copySchema: true } };
    await expect(planJob(job)).rejects.toThrow('duplicate column name');
  });
});

test('a table that cascades into itself and refers to another is planned', async () => {
  const from = file(`
    CREATE TABLE p (id INTEGER PRIMARY KEY);
    CREATE TABLE c (id INTEGER PRIMARY KEY, up INT REFERENCES c ON DELETE CASCADE, p INT REFERENCES p ON DELETE CASCADE);
    INSERT INTO p VALUES (1); INSERT INTO c VALUES (1, NULL, 1), (2, 1, NULL)`);
  const to = file();
  await temporal.run(whole(from, to));
  expect(to.lines('PRAGMA foreign_keys = ON; SELECT count(*) FROM c; DELETE FROM p; SELECT count(*) FROM c')).toEqual([
    '2',
    '0',
  ]);
});

test.each(['overwrite', 'upsert'])(
  'decimals that a float holds are numbers, and others are named: %s',
  async (mode) => {
    const from = await postgres(`
    CREATE TABLE t (price numeric(15,7) PRIMARY KEY, wide numeric(16,2));
    INSERT INTO t VALUES (9.91, 99999999999999.99), (25.86, 1), (0.0000001, 2), (-99999999.9999999, 3)`);
    const to = file();
    const job = whole(from, to, { mode, verify: true });
    expect(behindOf(await temporal.run(job))).toEqual([expect.stringMatching(/^that wide sorts as a number/)]);
    await temporal.run(job);
    expect(
      to.lines('SELECT max(price), sum(price > 10), count(*) FROM t; SELECT wide FROM t WHERE price = 9.91'),
    ).toEqual(['25.86|1|4', '99999999999999.99']);
    const back = await postgres();
    await temporal.run(whole(to, back));
    expect(await back.lines('TABLE t ORDER BY 1')).toEqual(await from.lines('TABLE t ORDER BY 1'));
  },
);

test("a key to another schema's table is not bound to its namesake on a second run", async () => {
  const other = uniqueName('other');
  const from = await postgres(`
    CREATE SCHEMA ${other}; CREATE TABLE ${other}.users (id int PRIMARY KEY); CREATE TABLE users (id int PRIMARY KEY);
    CREATE TABLE posts (author int REFERENCES ${other}.users)`);
  const to = file();
  for (const _ of ['new', 'again'])
    expect(behindOf(await temporal.run(whole(from, to, { mode: 'overwrite' })))).toEqual([
      'foreign key posts_author_fkey (the target has no users with that key)',
    ]);
});
