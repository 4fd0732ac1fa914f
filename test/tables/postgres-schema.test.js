// `copySchema` from PostgreSQL to PostgreSQL, judged by pg_dump and by what an application then meets.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeEach, describe, expect, inject, test } from 'vitest';
import { jobsOf, planTables, verifyJob } from '../../dist/worker/index.js';
import { fromConda } from '../../scripts/services/conda.js';
import { startPostgres } from '../../scripts/services/postgres.js';
import { needs } from '../support/needs.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { copy } from '../support/steps.js';
import { useTemporal } from '../support/temporal.js';

const pgDump = await needs('pg_dump (micromamba)', () => join(fromConda('postgres'), 'bin/pg_dump'));
const older = await needs("Debian's PostgreSQL", () =>
  startPostgres({ system: true, settings: { fsync: 'off', max_connections: 40, max_locks_per_transaction: 20 } }),
);
afterAll(() => older?.stop());
const temporal = await useTemporal();
const SHOP = readFileSync(new URL('shop.sql', import.meta.url), 'utf8');
const urls = [inject('postgresUrl'), ...(older ? [older.url] : [])];
const [sources, targets] = [[], []];
for (const url of urls) {
  sources.push(await usePostgres(url));
  targets.push(await usePostgres(url));
  await sources.at(-1).rows(SHOP);
}

async function dump({ url }, ...flags) {
  const all = [...flags, '--restrict-key=same', '--exclude-table=*.rowferry_ledger', url];
  return (await promisify(execFile)(pgDump, all)).stdout;
}
const rowsOf = async (db) =>
  (await dump(db, '--data-only', '--inserts'))
    .split('\n')
    .filter((line) => /^(INSERT|SELECT pg_catalog.setval)/.test(line))
    .sort();
const empty = async (db) => {
  const schemas = await db.column(
    "SELECT quote_ident(nspname) FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema)'",
  );
  await db.rows(`DROP SCHEMA ${schemas} CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC;
    ALTER SCHEMA public OWNER TO pg_database_owner; COMMENT ON SCHEMA public IS 'standard public schema'`);
};
const whole = (from, to, write, tables) => ({
  read: { url: from.url },
  write: { url: to.url, dbtable: '{{schema}}.{{table}}', copySchema: true, ...write },
  tables: { include: ['*.*'], ...tables },
});
const warningsOf = (result) => [...result.warnings, ...result.tables.flatMap(({ warnings }) => warnings)];

/** What an application's first statements come to. Nothing but the sequences' moves is kept. */
async function behaviour(db) {
  const tried = (sql) =>
    db
      .rows(`BEGIN; ${sql}`)
      .catch(({ code, constraint }) => [code, constraint])
      .finally(() => db.rows('ROLLBACK'));
  const positions = await db.column(
    "SELECT format('SELECT setval(%L, %s)', format('%I.%I', schemaname, sequencename), last_value) FROM pg_sequences",
  );
  const found = [];
  for (const sql of [
    "INSERT INTO shop.customers (email) VALUES ('new@example.com') RETURNING id, joined",
    "INSERT INTO shop.customers (email) VALUES ('ANN@example.com')",
    'INSERT INTO shop.orders (customer, net) VALUES (1, 10) RETURNING id, state, ticket, gross',
    'INSERT INTO shop.orders (customer) VALUES (77)',
    'INSERT INTO shop.orders (customer, net) VALUES (1, -1)',
    'INSERT INTO shop.orders (customer, net) VALUES (1, 6000)',
    'INSERT INTO shop.lines ("order") VALUES (104) RETURNING n, ticket',
    "INSERT INTO shop.rooms VALUES (1, '[2024-01-04,2024-01-09)')",
    'INSERT INTO shop.novels (pages) VALUES (1); SELECT id, label FROM shop.things ORDER BY id',
    `DELETE FROM shop.customers WHERE id = 1; SELECT (SELECT count(*) FROM shop.orders), (SELECT count(*) FROM shop.lines),
      (SELECT count(*) FROM "Audit Trail".events), (SELECT count(*) FROM "Audit Trail".notes), (SELECT count(referred_by) FROM shop.customers)`,
  ])
    found.push(await tried(sql));
  await db.rows(positions.join('; '));
  return found;
}

for (const [at, source] of pgDump ? sources.entries() : []) {
  const [target, other] = [targets[at], targets[1 - at]];

  describe(`from PostgreSQL ${at === 0 ? 'of today' : 'of Debian'}`, () => {
    beforeEach(() => Promise.all(targets.map(empty)));

    test.each([
      ['errorIfExists', {}],
      ['overwrite', { atomic: true }],
      [
        'upsert',
        {
          overrides: {
            '*.*': { write: { mode: 'append' } },
            'shop.*s': { write: { mode: 'upsert' } },
            'shop.books': { write: { mode: 'append' } },
            'shop.rooms': { write: { mode: 'append' } },
            '*.events': { write: { mode: 'upsert' } },
          },
        },
      ],
    ])('a copy in mode %s dumps and behaves as its source, and so does a second one over it', async (mode, tables) => {
      const first = await temporal.run(whole(source, target, { mode }, tables));
      expect(warningsOf(first)).toEqual([]);
      expect(await dump(target, '--schema-only')).toBe(await dump(source, '--schema-only'));
      expect(await rowsOf(target)).toEqual(await rowsOf(source));
      expect(await behaviour(target)).toEqual(await behaviour(source));

      await target.rows('UPDATE shop.customers SET "Full Name" = \'changed\'');
      const again = whole(source, target, { mode: 'overwrite', verify: true });
      expect(warningsOf(await temporal.run(again))).toEqual([]);
      expect(await dump(target, '--schema-only')).toBe(await dump(source, '--schema-only'));
      expect([await rowsOf(target), await target.staging()]).toEqual([await rowsOf(source), []]);
      for (const job of await jobsOf(again)) expect(await verifyJob(job)).toMatchObject({ equal: true });
    });

    test.skipIf(!other)('a copy to the other version behaves as its source', async () => {
      expect(warningsOf(await temporal.run(whole(source, other)))).toEqual([]);
      expect([await rowsOf(other), await behaviour(other)]).toEqual([await rowsOf(source), await behaviour(source)]);
    });

    test('large tables, in child workflows of their own, come to the same', async () => {
      const job = whole(
        source,
        target,
        { mode: 'overwrite' },
        { overrides: { '*.*': { read: { predicates: ['true', 'false'] } } } },
      );
      for (const _ of [1, 2]) await temporal.run(job);
      expect(await dump(target, '--schema-only')).toBe(await dump(source, '--schema-only'));
      expect(await rowsOf(target)).toEqual(await rowsOf(source));
    });
  });
}

describe.skipIf(!pgDump)('copySchema', () => {
  const [[source], [target]] = [sources, targets];
  const scratch = async (sql) => {
    const schema = uniqueName('s');
    await source.rows(`CREATE SCHEMA ${schema}; SET search_path = ${schema}; ${sql}; RESET search_path`);
    return { schema, job: (write, tables) => whole(source, target, write, { include: [`${schema}.*`], ...tables }) };
  };
  beforeEach(() => empty(target));

  test('the plan shows the order, the groups and the DDL, and changes nothing', async () => {
    const before = await dump(target);
    const { tables } = await planTables(whole(source, target, {}, { include: ['shop.*'] }));
    const of = (name) => tables.find(({ table }) => table === `shop.${name}`);
    expect([of('customers').group, of('lines').after, of('novels').after]).toEqual([
      of('orders').group,
      [of('orders').group],
      [of('books').group],
    ]);
    expect(of('orders').plan.ddl.join('\n')).toMatch(
      /CREATE TYPE "kinds"."state" AS ENUM.*CREATE TABLE.*GENERATED ALWAYS AS/s,
    );
    expect(of('lines').plan.publish.join('\n')).toMatch(
      /USING gin.*FOREIGN KEY \("order"\) REFERENCES "shop"."orders"/s,
    );
    expect(await dump(target)).toBe(before);
  });

  test('what the target cannot have is named, and the rest arrives', async () => {
    const { schema, job } = await scratch(`
      CREATE FUNCTION twice(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1 * 2';
      CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
      CREATE DOMAIN small AS int CONSTRAINT half CHECK (twice(VALUE) < 99) CONSTRAINT sign CHECK (VALUE > 0);
      CREATE TABLE outside (id int PRIMARY KEY);
      CREATE TABLE t (id small PRIMARY KEY, a int DEFAULT twice(1), b int GENERATED ALWAYS AS (twice(id)) STORED, o int REFERENCES outside,
        CONSTRAINT even CHECK (twice(a) > 0), CONSTRAINT plain CHECK (a < 9));
      CREATE INDEX doubled ON t (twice(a)); CREATE VIEW v AS TABLE t; CREATE POLICY mine ON t USING (true);
      CREATE TRIGGER stamped BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION stamp(); INSERT INTO t VALUES (3)`);
    const [result, plan] = [
      await temporal.run(job({}, { exclude: ['*.outside'] })),
      await planTables(job({ mode: 'overwrite' }, { exclude: ['*.outside'] })),
    ];
    const names = [
      'check half of domain small',
      'default of a',
      'formula of b',
      'check even',
      'index doubled',
      'foreign key t_o_fkey',
      'twice(integer)',
      'stamp()',
      `view ${schema}.v`,
      'policy mine on t',
      'trigger stamped on t',
    ];
    for (const name of names) expect(warningsOf(result).join()).toContain(name);
    for (const name of names.slice(1)) expect([plan.warnings, plan.tables[0].plan.warnings].join()).toContain(name);
    expect(await target.rows(`TABLE ${schema}.t`)).toEqual([['3', '2', '6', null]]);
    await expect(target.rows(`INSERT INTO ${schema}.t VALUES (4, 9)`)).rejects.toMatchObject({ constraint: 'plain' });
    await expect(target.rows(`INSERT INTO ${schema}.t VALUES (-1)`)).rejects.toMatchObject({ constraint: 'sign' });
  });

  test('without it, one warning says what is left behind, and a missing schema fails before any table is written', async () => {
    const { schema, job } = await scratch(
      `CREATE TABLE a (id serial PRIMARY KEY CHECK (id > 0)); CREATE TABLE b (a int REFERENCES a); CREATE INDEX ON b ((a + 1))`,
    );
    const { result } = await temporal.failure(job({ copySchema: false }));
    expect(result.tables.map(({ error }) => error.message)).toEqual(
      Array(2).fill(expect.stringContaining('or set copySchema')),
    );
    await target.rows(`CREATE SCHEMA ${schema}`);
    expect(warningsOf(await temporal.run(job({ copySchema: false, copyIndexes: true })))).toEqual([
      "write: the new tables will not have the source's 1 index, 1 default, 1 sequence, 1 check, 1 foreign key; copySchema carries them",
    ]);
  });

  test('an enum gets its new labels, and a failed job takes back the types and sequences that it made', async () => {
    const { schema, job } = await scratch(
      `CREATE TYPE size AS ENUM ('s', 'l'); CREATE TABLE t (id serial, s size); INSERT INTO t (s) VALUES ('l')`,
    );
    await temporal.failure(job({ minRows: 5 }));
    expect(
      await target.column(
        `SELECT typname FROM pg_type WHERE typname = 'size' UNION ALL SELECT sequencename FROM pg_sequences`,
      ),
    ).toEqual([]);
    await temporal.run(job());
    await source.rows(`ALTER TYPE ${schema}.size ADD VALUE 'm' BEFORE 'l'`);
    await source.rows(`ALTER TABLE ${schema}.t ALTER s SET DEFAULT 'm'; INSERT INTO ${schema}.t DEFAULT VALUES`);
    expect(warningsOf(await temporal.run(job({ mode: 'overwrite' })))).toEqual([
      expect.stringContaining('gets the labels'),
    ]);
    expect(
      await target.rows(`INSERT INTO ${schema}.t DEFAULT VALUES; SELECT id, s FROM ${schema}.t ORDER BY s, id`),
    ).toEqual([
      ['2', 'm'],
      ['3', 'm'],
      ['1', 'l'],
    ]);
  });

  test('one table, copied beside itself, shares no index name and no sequence with its source', async () => {
    const { schema } = await scratch(`CREATE TABLE up (id int PRIMARY KEY); INSERT INTO up VALUES (1);
      CREATE TABLE t (id serial PRIMARY KEY, n int GENERATED ALWAYS AS IDENTITY, up int REFERENCES up, gone int CHECK (gone > 0));
      CREATE INDEX by_n ON t (n); CREATE INDEX copy_by_n ON up (id); INSERT INTO t (up) VALUES (1)`);
    const write = source.side(`${schema}.copy`, { copySchema: true, mode: 'overwrite' });
    for (const _ of [1, 2]) {
      const { warnings } = await copy(source.side(`${schema}.t`, { columns: ['id', 'n', 'up'] }), write);
      expect(warnings).toEqual([
        expect.stringMatching(/leaves behind: check t_gone_check \(column "gone" does not exist\)$/),
      ]);
    }
    expect(
      await source.column(
        `SELECT indexname FROM pg_indexes WHERE schemaname = '${schema}' AND tablename = 'copy' ORDER BY 1`,
      ),
    ).toEqual(['copy_by_n_1', 'copy_pkey']);
    for (const table of ['copy', 't'])
      expect(await source.rows(`INSERT INTO ${schema}.${table} DEFAULT VALUES RETURNING id, n`)).toEqual([['2', '2']]);
    await expect(source.rows(`INSERT INTO ${schema}.copy (up) VALUES (2)`)).rejects.toMatchObject({ code: '23503' });
  });

  test.each([
    ['snake', 'order_lines', 'unit_price', 'line_id'],
    ['upper', '"ORDERLINES"', '"UNITPRICE"', '"LINEID"'],
  ])('nameCase %s reaches into checks, formulas, indexes and foreign keys', async (nameCase, table, price, id) => {
    const { schema, job } = await scratch(`
      CREATE TABLE "OrderLines" ("LineID" serial PRIMARY KEY, "UnitPrice" int CHECK ("UnitPrice" > 0), zone text DEFAULT 'zone',
        lower timestamp CHECK (lower > '2000-01-01'::timestamp AND lower(zone) <> '"UnitPrice"'), "Up" int REFERENCES "OrderLines",
        "Twice" int GENERATED ALWAYS AS ("UnitPrice" * 2) STORED);
      CREATE UNIQUE INDEX "ByZone" ON "OrderLines" (lower(zone)) WHERE "UnitPrice" > 5; INSERT INTO "OrderLines" ("UnitPrice") VALUES (9)`);
    const copies = job({ nameCase, mode: 'overwrite', verify: true });
    for (const _ of [1, 2]) expect(warningsOf(await temporal.run(copies))).toEqual([]);
    const insert = (value) =>
      target.rows(`INSERT INTO ${schema}.${table} (${price}) VALUES (${value}) RETURNING ${id}`);
    expect(await insert(1)).toEqual([['2']]);
    await expect(insert(0)).rejects.toMatchObject({ code: '23514' });
    await expect(insert(7)).rejects.toMatchObject({ code: '23505' });
    expect(await verifyJob((await jobsOf(copies))[0])).toMatchObject({ source: { rows: 1 }, target: { rows: 2 } });
  });

  test('names that nameCase would make one fail in the plan', async () => {
    const tables = await scratch('CREATE TABLE "Foo" (a int); CREATE TABLE foo (a int); CREATE TABLE bar (a int)');
    const { result } = await temporal.failure(tables.job({ nameCase: 'lower' }));
    expect(result.tables.map(({ error }) => error.message)).toEqual(
      Array(3).fill(expect.stringContaining('both become "foo"')),
    );
    const columns = await scratch(`CREATE TABLE t ("aB" int, a_b int); CREATE TABLE u ("${'aB'.repeat(30)}" int)`);
    const { tables: plans } = await planTables(columns.job({ nameCase: 'snake' }));
    expect(plans.map(({ error }) => error.message)).toEqual([
      expect.stringContaining('both become "a_b"'),
      expect.stringContaining('63 bytes'),
    ]);
    expect(await target.column("SELECT tablename FROM pg_tables WHERE schemaname ~ '^s_'")).toEqual([]);
  });
});

test.skipIf(!older)('an atomic job for which the target has too few locks fails before its load', async () => {
  const schema = uniqueName('many');
  const tables = Array.from({ length: 150 }, (_, at) => `CREATE TABLE ${schema}.t${at} (id int)`);
  await sources[0].rows(`CREATE SCHEMA ${schema}; ${tables.join(';')}`);
  const job = whole(sources[0], targets[1], {}, { include: [`${schema}.*`], atomic: true });
  await expect(planTables(job)).rejects.toThrow(
    'cannot lock 150 tables at once; raise its max_locks_per_transaction to 46',
  );
});

describe('a database that has grown over the years', () => {
  const [source, target] = [sources[0], targets[0]];
  const own = async (sql) => {
    const schema = uniqueName('old');
    await source.rows(`CREATE SCHEMA ${schema}; SET search_path = ${schema}; ${sql}; RESET search_path`);
    return [schema, (write, tables) => whole(source, target, write, { include: [`${schema}.*`], ...tables })];
  };

  test.for(['overwrite', 'upsert'])('keeps the rows that break a check which is NOT VALID, by %s', async (mode) => {
    const [schema, job] =
      await own(`CREATE DOMAIN amount AS int; CREATE SEQUENCE invoice_no; CREATE TYPE mood AS ENUM ('a');
      CREATE TABLE t (id int PRIMARY KEY, x int, y int, z amount) PARTITION BY RANGE (id); CREATE TABLE t0 PARTITION OF t DEFAULT;
      CREATE TABLE u (id int PRIMARY KEY, y int); INSERT INTO u VALUES (1, NULL); ALTER TABLE u ADD NOT NULL y NOT VALID;
      INSERT INTO t VALUES (1, -1, -1, -1); ALTER TABLE t ADD CHECK (x > 0) NOT VALID; ALTER TABLE t0 ADD CHECK (y > 0) NOT VALID;
      ALTER DOMAIN amount ADD CHECK (VALUE > 0) NOT VALID`);
    const warnings = warningsOf(await temporal.run(job({ mode }))).join();
    for (const part of [
      `free sequence ${schema}.invoice_no`,
      `unused type ${schema}.mood`,
      'check amount_check of domain amount',
    ])
      expect(warnings).toContain(part);
    expect(await target.rows(`SELECT x, u.y FROM ${schema}.t, ${schema}.u`)).toEqual([['-1', null]]);
    for (const [row, check] of [
      ['t VALUES (2, -1, 1)', 't_x_check'],
      ['t VALUES (2, 1, -1)', 't0_y_check'],
      ['u VALUES (2)', 'not-null'],
    ])
      await expect(target.rows(`INSERT INTO ${schema}.${row}`)).rejects.toThrow(check);
  });

  test('is not copied onto itself', async () => {
    const [schema, job] = await own('CREATE TABLE t (id int)');
    const { result } = await temporal.failure(job({ url: source.url, mode: 'overwrite' }, { overrides: { typo: {} } }));
    expect(result.tables[0].error.message).toContain('the target is the very table that is read');
    expect([result.warnings, await source.ids(`${schema}.t`)]).toEqual([
      [expect.stringMatching(/overrides: typo/)],
      [],
    ]);
  });

  test("gets no foreign key to the copy of another table with its parent's name", async () => {
    const [other] = await own('CREATE TABLE p (id int PRIMARY KEY)');
    const [schema, job] = await own(
      `CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE k (p int REFERENCES ${other}.p)`,
    );
    await target.rows(`CREATE SCHEMA ${other}`);
    for (const _ of [1, 2]) {
      const result = await temporal.run(job({ mode: 'overwrite', dbtable: `${other}.{{table}}` }));
      expect(warningsOf(result).join(), schema).toContain('foreign key k_p_fkey');
    }
  });
});
