import { describe, expect, onTestFinished, test } from 'vitest';
import { validateJob } from '../../dist/client/index.js';
import { parseUrl } from '../../dist/connectors/mysql/url.js';
import { Stepper } from '../../dist/testing/index.js';
import { until } from '../../scripts/services/local.js';
import { startMariaDb } from '../../scripts/services/mariadb.js';
import { selfSigned } from '../support/certificates.js';
import { uniqueName } from '../support/database.js';
import { connect, useMysql } from '../support/mysql.js';
import { usePostgres } from '../support/postgres.js';
import { cuttingProxy } from '../support/proxy.js';
import { collect, copy } from '../support/steps.js';

process.env.TZ = 'Asia/Tokyo';
const [db, postgres, identity] = [await useMysql(), await usePostgres(), selfSigned('localhost')];
const rows = (...ids) => ({ schema: 'id INT', rows: ids.map((id) => [id]) });
const valuesOf = async (table, options) => (await collect(db.side(table, options))).rows;

test.each([
  [
    'jdbc:mysql://h:3307/db?user=a%20b',
    { hosts: [{ host: 'h', port: 3307 }], database: 'db', mariadb: false },
    { user: 'a b' },
  ],
  [
    'jdbc:mariadb:sequential://a,b/?password=p%20',
    { hosts: [{ host: 'a' }, { host: 'b' }], mariadb: true },
    { password: 'p%20' },
  ],
  [
    'jdbc:mysql://u:p@address=(host=m)(port=1234)/s',
    { hosts: [{ host: 'm', port: 1234 }], database: 's', mariadb: false },
    { user: 'u', password: 'p' },
  ],
])('parses %s', (url, address, properties) => {
  expect(parseUrl(url)).toEqual({ address, properties, urlWins: address.mariadb });
});

test("another engine's driver class is refused", () => {
  const read = { url: 'jdbc:mysql://localhost/db', dbtable: 't', driver: 'org.postgresql.Driver' };
  expect(() => validateJob({ read, write: read })).toThrow(/driver is "org.postgresql.Driver", but url is for mysql/);
});

describe.skipIf(!db)('values', () => {
  const OWN = `(a bigint unsigned, b tinyint unsigned, bits bit(12), flag bit(1), e enum('x','it''s'), s set('p','q'), j json, y year,
    t time(2), f float, z int(5) zerofill, latin varchar(4) CHARACTER SET latin1, korean text CHARACTER SET euckr, g point, u uuid)`;
  const ROW = `(18446744073709551615, 255, 2049, 1, 'it''s', 'p,q', '{"n": 9007199254740993}', 2155, '-838:59:58.5', 16777216, 7, 'é',
    '주문', POINT(1, 2), 'f81d4fae-7dec-11d0-a765-00a0c91e6bf6')`;

  test("MySQL's own types have their canonical spelling, from a table and from a query", async () => {
    const table = await db.table(OWN, `INSERT INTO $t VALUES ${ROW}`);
    const point = '\\x000000000101000000000000000000f03f0000000000000040';
    const expected = [
      '18446744073709551615',
      '255',
      '2049',
      '1',
      "it's",
      'p,q',
      '{"n": 9007199254740993}',
      '2155',
      '-838:59:58.50',
      '16777216',
      '7',
      'é',
      '주문',
      point,
      'f81d4fae-7dec-11d0-a765-00a0c91e6bf6',
    ];
    expect([await valuesOf(table), await valuesOf(`(SELECT * FROM ${table}) q`)]).toEqual([[expected], [expected]]);
    expect(await valuesOf(table, { columns: 't', customSchema: 't INTERVAL' })).toEqual([['PT-838H-59M-58.50S']]);
  });

  test.each([true, false])(
    'between two MySQL ends they keep their types, with LOAD DATA: %s',
    async (allowLoadLocalInfile) => {
      const [source, target] = [
        await db.table(OWN, `INSERT INTO $t VALUES ${ROW}`, 'ALTER TABLE $t ADD d date NOT NULL'),
        uniqueName('d'),
      ];
      for (const truncate of [false, true])
        await copy(db.side(source), db.side(target, { mode: 'overwrite', truncate, allowLoadLocalInfile }));
      const described = (table) => db.rows(`SHOW FULL COLUMNS FROM ${table}`);
      const checksum = async (table) => (await db.rows(`CHECKSUM TABLE ${table}`))[0][1];
      expect([await described(target), await checksum(target)]).toEqual([
        await described(source),
        await checksum(source),
      ]);
    },
  );

  test('unsigned integers keep every digit in PostgreSQL', async () => {
    const table = await db.table(
      '(a bigint unsigned, b tinyint unsigned)',
      'INSERT INTO $t VALUES (9007199254740993, 200), (18446744073709551615, 255)',
    );
    await copy(db.side(table), postgres.side(table));
    expect(await postgres.rows(`TABLE ${table}`)).toEqual([
      ['9007199254740993', '200'],
      ['18446744073709551615', '255'],
    ]);
  });

  test('JSON goes there and back with its numbers, and both its nulls', async () => {
    const table = await postgres.table(
      `AS SELECT * FROM (VALUES (1, '{"n": 9007199254740993}'::jsonb), (2, '[]'), (3, 'null'), (4, NULL)) v (id, j)`,
    );
    await copy(postgres.side(table), db.side(table));
    await copy(db.side(table), postgres.side(table, { mode: 'overwrite', truncate: true }));
    expect(await postgres.column(`SELECT j FROM ${table} ORDER BY id`)).toEqual([
      '{"n": 9007199254740993}',
      '[]',
      'null',
      null,
    ]);
  });

  test('a TIMESTAMP keeps its instant and a DATETIME its clock, whatever the zones', async () => {
    const table = await db.table(
      '(ts timestamp(6) NULL, dt datetime(6))',
      "INSERT INTO $t VALUES ('2024-06-01 12:00:00.5', '2024-06-01 12:00:00.5')",
    );
    await copy(db.side(table), postgres.side(table));
    await copy(db.side(table), db.side(`${table}_2`));
    await copy(postgres.side(table), db.side(`${table}_2`, { mode: 'append' }));
    expect(await postgres.rows(`SELECT extract(epoch FROM ts), dt FROM ${table}`)).toEqual([
      ['1717243200.500000', '2024-06-01 12:00:00.5'],
    ]);
    expect(await db.rows(`SELECT DISTINCT UNIX_TIMESTAMP(ts), dt FROM ${table}_2`)).toEqual([
      ['1717243200.500000', '2024-06-01 12:00:00.500000'],
    ]);
  });

  test('a zero date fails, or becomes NULL on request while year 5 stays', async () => {
    const table = await db.table(
      '(d date NOT NULL)',
      "INSERT INTO $t VALUES ('0000-00-00'), ('0005-07-09'), ('2020-02-29')",
    );
    await expect(copy(db.side(table), postgres.side(table))).rejects.toThrow(
      /column "d": 0000-00-00 is not a date.*zeroDateTimeBehavior/,
    );
    await copy(db.side(table, { zeroDateTimeBehavior: 'convertToNull' }), postgres.side(table));
    expect(await postgres.column(`TABLE ${table}`)).toEqual([null, '0005-07-09', '2020-02-29']);
  });

  test('tinyint(1) is a boolean until it holds something else', async () => {
    const table = await db.table('(b tinyint(1))', 'INSERT INTO $t VALUES (7)');
    await expect(valuesOf(table)).rejects.toThrow(/column "b": 7 is not a boolean.*tinyInt1isBit/);
    expect(await valuesOf(table, { tinyInt1isBit: false })).toEqual([['7']]);
  });

  describe.each([true, false])('with LOAD DATA: %s', (allowLoadLocalInfile) => {
    test.each([
      ['varchar(9) CHARACTER SET latin1', 'STRING', '주문'],
      ['tinytext CHARACTER SET utf8mb4', 'STRING', 'é'.repeat(200)],
      ["enum('b','a')", 'STRING', '1'],
      ['year', 'INT', 5],
      ['double(5,1)', 'DOUBLE', 1.25],
      ['binary(4)', 'BINARY', '\\x01'],
      ['timestamp NULL', 'TIMESTAMP', '1960-01-01 00:00:00'],
      ['timestamp NOT NULL', 'TIMESTAMP', null],
    ])('%s does not take a changed %s', async (type, logical, value) => {
      const table = await db.table(`(narrow ${type})`);
      const job = copy(
        { schema: `narrow ${logical}`, rows: [[value]] },
        db.side(table, { mode: 'append', allowLoadLocalInfile }),
      );
      await expect(job).rejects.toMatchObject({ type: 'BadData', message: expect.stringContaining('narrow') });
      expect(await db.rows(`SELECT * FROM ${table}`)).toEqual([]);
    });
  });

  test('a row that LOAD DATA would skip fails the job', async () => {
    const table = await db.table('(id int PRIMARY KEY AUTO_INCREMENT)', 'INSERT INTO $t VALUES (2)');
    const write = db.side(table, { mode: 'append', reliabilityLevel: 'BEST_EFFORT' });
    await expect(copy(rows(1, 2), write)).rejects.toThrow(/Duplicate entry '2'/);
    await copy(rows(0), write);
    expect(await db.ids(table)).toEqual([0, 2]);
  });
});

describe.skipIf(!db)('tables', () => {
  test('a new one takes native types, options, a comment and the source’s indexes', async () => {
    const source = await postgres.table(
      '(code text PRIMARY KEY, n int, kind text)',
      "CREATE INDEX ON $t (n); INSERT INTO $t VALUES ('a', 1, 'x'), ('A', 2, 'x')",
    );
    const options = {
      createTableColumnTypes: "kind ENUM('x', 'y')",
      createTableOptions: 'ROW_FORMAT=DYNAMIC',
      tableComment: "it's",
      copyIndexes: true,
    };
    for (const _ of ['create', 'recreate'])
      await copy(postgres.side(source), db.side(source, { mode: 'overwrite', ...options }));
    const [[, ddl]] = await db.rows(`SHOW CREATE TABLE ${source}`);
    expect(ddl).toMatch(
      /enum\('x','y'\).*PRIMARY KEY \(`code`\),\s+KEY \S+ \(`n`\).*ROW_FORMAT=DYNAMIC COMMENT='it''s'/s,
    );
  });

  test('one that cannot roll back, or that a foreign key refers to, is refused', async () => {
    await expect(copy(rows(1), db.side(await db.table('(id int) ENGINE=MyISAM'), { mode: 'append' }))).rejects.toThrow(
      /MyISAM, cannot roll back/,
    );
    const parent = await db.table(
      '(id int PRIMARY KEY)',
      'CREATE TABLE $t_child (id int REFERENCES $t (id) ON DELETE CASCADE)',
    );
    await expect(copy(rows(1), db.side(parent, { mode: 'overwrite', truncate: true }))).rejects.toThrow(
      /foreign key in .*_child/,
    );
  });

  test("hint and Glue's options reach the query", async () => {
    const table = await db.table('AS SELECT CAST(seq AS SIGNED) - 5 id FROM seq_1_to_9');
    const glue = {
      connectionType: 'mysql',
      hashexpression: 'id',
      hashpartitions: 3,
      sampleQuery: `SELECT id FROM ${table} WHERE id < 3 AND`,
    };
    expect((await valuesOf(table, { ...glue, enablePartitioningForSampleQuery: true })).length).toBe(7);
    const own = '(SELECT info FROM information_schema.processlist WHERE id = CONNECTION_ID()) q';
    expect((await valuesOf(own, { hint: '/*+ NO_ICP(q) */' }))[0][0]).toMatch(/^SELECT \/\*\+ NO_ICP\(q\) \*\/ /);
  });
});

describe.skipIf(!db)('a crash after any statement of publish', () => {
  const CASES = [
    ['create', /CREATE TABLE IF NOT EXISTS \S+_new/, false],
    ['create', /RENAME TABLE/, true],
    ['recreate', /RENAME TABLE/, true],
    ['recreate', /INSERT INTO \S+ledger.*'publish'/, true],
    ['truncate', /DELETE FROM/, false],
    ['truncate', /INSERT INTO \S+ledger.*'publish'/, false],
    ['truncate', /COMMIT/, true],
  ];

  test.each(CASES)(
    '%s, after %s: a retry publishes once, and a clean-up tells what happened',
    async (action, statement, published) => {
      for (const retried of [true, false]) {
        const [proxy, table] = [
          await cuttingProxy(db.url),
          action === 'create' ? uniqueName('d') : await db.table('AS SELECT 7 id'),
        ];
        const job = await new Stepper(rows(1, 2), {
          url: proxy.url,
          dbtable: table,
          mode: 'overwrite',
          truncate: action === 'truncate',
        }).upToPublish();
        proxy.cutAfter(statement);
        await expect(job.publish()).rejects.toMatchObject({ retryable: true });
        if (retried) await job.publish(2);
        const done = retried || published;
        expect([await job.cleanUp(), await db.subject.ids(table), await db.staging()]).toEqual([
          done ? 'written' : undefined,
          done ? [1, 2] : action === 'create' ? undefined : [7],
          [],
        ]);
      }
    },
  );
});

describe.skipIf(!db)('a read that is stopped midway', () => {
  const slow = () =>
    new Stepper(
      { url: db.url, query: 'SELECT seq id, IF(seq = 50000, SLEEP(600), 0) s FROM seq_1_to_100000' },
      postgres.side(uniqueName('d')),
    );
  const sleeper = () =>
    until(
      async () =>
        (
          await db.rows("SELECT id FROM information_schema.processlist WHERE state = 'User sleep' AND db = DATABASE()")
        )[0]?.[0],
    );

  test.each(['killed', 'cancelled'])('ends at once when it is %s', async (how) => {
    const [job, cancel] = [slow(), new AbortController()];
    await job.plan();
    await job.stage();
    const copied = expect(job.copy(0, 1, cancel.signal)).rejects.toMatchObject({ retryable: true });
    const id = await sleeper();
    await (how === 'killed' ? db.rows(`KILL ${id}`) : cancel.abort());
    await copied;
    await until(async () => (await db.sessions()).length === 0, 'the sessions to end', 10);
    await job.cleanUp();
  });

  test('queryTimeout ends it for good', async () => {
    await expect(
      collect({ url: db.url, query: 'SELECT SLEEP(600) s FROM seq_1_to_2', queryTimeout: 1 }),
    ).rejects.toMatchObject({ type: 'QueryTimeout' });
  });
});

test.skipIf(!db)('a server with TLS, a special password and no LOAD DATA', async () => {
  const flags = ['--local-infile=0', `--ssl-cert=../cert.pem`, `--ssl-key=../key.pem`];
  const server = await startMariaDb({ flags, files: { 'cert.pem': identity.cert, 'key.pem': identity.key } });
  onTestFinished(() => server.stop());
  const admin = await connect(server.url);
  for (const sql of ['CREATE DATABASE shop', "GRANT ALL ON shop.* TO etl IDENTIFIED BY '$p#a@s/w%d!'"])
    await admin.rows(sql);
  await admin.close();
  const url = (query, scheme = 'mysql') => `jdbc:${scheme}://localhost:${server.port}/shop?${query}`;
  const query = "SELECT variable_value <> '' FROM information_schema.session_status WHERE variable_name = 'ssl_cipher'";
  const login = { user: 'etl', password: '$p#a@s/w%d!' };
  const encrypted = async (options) => (await collect({ query, ...login, ...options })).rows[0][0];

  expect([
    await encrypted({ url: url('') }),
    await encrypted({ url: url('useSSL=false') }),
    await encrypted({ url: url('', 'mariadb') }),
  ]).toEqual(['1', '0', '0']);
  expect(await encrypted({ url: url('sslMode=VERIFY_IDENTITY'), serverSslCert: identity.certFile })).toBe('1');
  expect(
    await encrypted({ url: `mysql://etl:%24p%23a%40s%2Fw%25d%21@localhost:${server.port}/shop`, password: null }),
  ).toBe('1');
  for (const refused of [url('sslMode=VERIFY_CA'), url('useSSL=true', 'mariadb')])
    await expect(encrypted({ url: refused })).rejects.toMatchObject({ type: 'LoginFailed' });
  await expect(encrypted({ url: url(''), password: 'wrong-one' })).rejects.toMatchObject({ type: 'LoginFailed' });
  await expect(encrypted({ url: `${db.url}?sslMode=REQUIRED`, user: null, password: null })).rejects.toMatchObject({
    type: 'LoginFailed',
  });
  expect(await copy(rows(1, 2), { url: url(''), ...login, dbtable: 'd' })).toMatchObject({
    rows: 2,
    warnings: [expect.stringContaining('local_infile off')],
  });
});
