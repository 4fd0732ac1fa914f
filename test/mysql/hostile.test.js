// Servers with every variable that docs/engines/mysql.md lists at a value that would spoil a copy.
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { Stepper } from '../../dist/testing/index.js';
import { startMariaDb } from '../../scripts/services/mariadb.js';
import { startMysql8 } from '../../scripts/services/mysql8.js';
import { describeConformance } from '../support/conformance.js';
import { connect, dumpOf, subjectFor, useMysql } from '../support/mysql.js';
import { needs } from '../support/needs.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { loggedInAs } from '../support/rights.js';
import { collect, copy } from '../support/steps.js';

const FLAGS = [
  '--innodb-flush-log-at-trx-commit=0',
  '--default-time-zone=+05:45',
  '--character-set-server=latin1',
  '--default-storage-engine=MyISAM',
  '--innodb-default-row-format=compact',
  '--transaction-isolation=READ-UNCOMMITTED',
  '--explicit-defaults-for-timestamp=OFF',
];
const MODES = 'ANSI,PAD_CHAR_TO_FULL_LENGTH,NO_BACKSLASH_ESCAPES,HIGH_NOT_PRECEDENCE,NO_UNSIGNED_SUBTRACTION';
const SETTINGS = `NAMES latin1, sql_select_limit = 0, max_join_size = 1, autocommit = 0, completion_type = 2,
  sql_auto_is_null = 1, sql_safe_updates = 1, unique_checks = 0, sql_quote_show_create = 0, sql_notes = 0,
  max_sort_length = 64, wait_timeout = 5, net_write_timeout = 1`;

/** `init_connect` passes over an administrator, so the tests' own client is spared. */
async function hostile(what, start, settings) {
  const server = await needs(what, start);
  afterAll(() => server?.stop());
  const db = server && (await useMysql(server.url));
  if (!db) return undefined;
  await db.rows('SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED');
  await db.rows("CREATE USER etl IDENTIFIED BY 'own-password'");
  await db.rows(`GRANT ALL ON ${db.name}.* TO etl`);
  await db.rows(`SET GLOBAL init_connect = "SET ${SETTINGS}, ${settings}"`);
  const side = (dbtable, more) => ({ url: loggedInAs(db.url, 'etl'), dbtable, ...more });
  return { ...db, side, server };
}

const postgres = await usePostgres();
const mariadb = await hostile(
  'MariaDB (mariadbd)',
  () => startMariaDb({ flags: FLAGS }),
  `sql_mode = '${MODES},EMPTY_STRING_IS_NULL,SIMULTANEOUS_ASSIGNMENT', sql_if_exists = 1, max_error_count = 0,
    system_versioning_asof = '2001-01-01', idle_transaction_timeout = 1, max_recursive_iterations = 5`,
);
const mysql8 = await hostile(
  'MySQL 8',
  () => startMysql8({ flags: [...FLAGS, '--sync-binlog=0', '--performance-schema=OFF'] }),
  `sql_mode = '${MODES},TIME_TRUNCATE_FRACTIONAL'`,
);
const SERVERS = Object.entries({ MariaDB: mariadb, 'MySQL 8': mysql8 });

const NOT_RACES = /^(?!beside|attempts.*(keepDefinition|deleteMissing|replaceWhere))/;

for (const [title, db] of SERVERS) {
  const side = (table) => db.side(db.quote(table));
  describeConformance(
    `${title}, with every setting against us,`,
    db && { ...subjectFor(db), read: side, write: side },
    NOT_RACES,
  );
}

const rows = (...ids) => ({ schema: 'id INT', rows: ids.map((id) => [id]) });

async function setGlobal(db, name, value, before = 'DEFAULT') {
  await db.rows(`SET GLOBAL ${name} = ${value}`);
  onTestFinished(() => db.rows(`SET GLOBAL ${name} = ${before}`));
}

describe.each(SERVERS.filter(([, db]) => db))('%s', (_, db) => {
  test('a read gets no padding, no row that is not committed, and finds the empty text', async () => {
    const table = await db.table('(c char(5)) ENGINE = InnoDB', "INSERT INTO $t VALUES ('a'), ('')");
    const other = await connect(db.url);
    onTestFinished(other.close);
    for (const sql of ['START TRANSACTION', `INSERT INTO ${table} VALUES ('dirty')`]) await other.rows(sql);
    expect((await collect(db.side(table))).rows).toEqual([['a'], ['']]);
    expect((await collect(db.side(table, { filter: { column: 'c', op: '=', value: '' } }))).rows).toEqual([['']]);
  });

  test("the server's time limit is named, and queryTimeout 0 lifts it", async () => {
    const limit = db.mariadb ? 'max_statement_time' : 'max_execution_time';
    const table = await db.table('AS SELECT 1 id UNION SELECT 2');
    await setGlobal(db, limit, db.mariadb ? 0.4 : 400);
    const slow = (options) => collect(db.side(`(SELECT id FROM ${table} WHERE SLEEP(0.5) = 0) q`, options));
    await expect(slow()).rejects.toMatchObject({
      type: 'QueryTimeout',
      message: expect.stringContaining(`sets ${limit}. queryTimeout: 0 lifts it`),
    });
    expect((await slow({ queryTimeout: 0 })).rows).toHaveLength(2);
  });

  test('a result that the server cuts short fails', async () => {
    const table = await db.table("AS SELECT REPEAT('x', 9) note UNION SELECT 'y'");
    const read = db.side(`(SELECT GROUP_CONCAT(note) notes FROM ${table}) q`, {
      sessionInitStatement: 'SET group_concat_max_len = 4',
    });
    await expect(collect(read)).rejects.toThrow('Raise group_concat_max_len');
  });

  test('keepDefinition carries constraints and triggers', async () => {
    await setGlobal(db, 'log_bin_trust_function_creators', 'ON');
    const parent = await db.table('(id int PRIMARY KEY) ENGINE = InnoDB', 'INSERT INTO $t VALUES (1)');
    const table = await db.table(
      `(id int PRIMARY KEY AUTO_INCREMENT, at timestamp, note text, CONSTRAINT $t_c CHECK (note <> ''),
        CONSTRAINT $t_f FOREIGN KEY (id) REFERENCES ${parent} (id), KEY (at)) ENGINE = InnoDB`,
      'CREATE DEFINER = etl TRIGGER $t BEFORE UPDATE ON $t FOR EACH ROW SET NEW.note = "it\'s"',
    );
    const before = await dumpOf(db, table, parent);
    for (const name of [table, parent]) await copy(rows(1), db.side(name, { mode: 'overwrite', keepDefinition: true }));
    expect([await dumpOf(db, table, parent), await db.ids(table)]).toEqual([before, [1]]);
  });

  test('a read-only server fails in the plan', async () => {
    await setGlobal(db, 'read_only', 'ON', 'OFF');
    await expect(new Stepper(rows(1), db.side('d')).plan()).rejects.toThrow('the server is read-only');
  });

  describe('that insists on a primary key', () => {
    const insist = () => setGlobal(db, db.mariadb ? 'innodb_force_primary_key' : 'sql_require_primary_key', 'ON');
    const keyOf = (table) =>
      db.column(
        `SELECT column_name FROM information_schema.statistics WHERE table_name = '${table}' AND index_name = 'PRIMARY'`,
      );
    const MODES = [
      {},
      { mode: 'overwrite' },
      { mode: 'overwrite', copyIndexes: true },
      { mode: 'overwrite', truncate: true },
      { mode: 'overwrite', reliabilityLevel: 'BEST_EFFORT' },
      { mode: 'upsert', upsertKeyColumns: 'id' },
      { mode: 'upsert', deleteMissing: true },
      { mode: 'overwrite', keepDefinition: true },
    ];

    test("every mode works, and a new table gets the source's key", async () => {
      const table = await postgres.table('(id int PRIMARY KEY, n int)', 'INSERT INTO $t VALUES (1, 1), (2, 2)');
      await insist();
      for (const options of MODES) {
        const verify = !options.reliabilityLevel;
        await copy(postgres.side(table, { numPartitions: 2 }), db.side(table, { verify, ...options }));
        expect([await db.rows(`SELECT * FROM ${table} ORDER BY id`), await keyOf(table)]).toEqual([
          [
            ['1', '1'],
            ['2', '2'],
          ],
          ['id'],
        ]);
      }
      await copy(rows(3), db.side(table, { mode: 'append' }));
      expect(await db.ids(table)).toEqual([1, 2, 3]);
    });

    test('a source without a key gets row numbers, and an upsert its own key', async () => {
      const [numbered, merged] = [uniqueName('d'), uniqueName('d')];
      await insist();
      const { warnings } = await copy(rows(1, 1), db.side(numbered));
      await copy(rows(1), db.side(numbered, { mode: 'append' }));
      expect([await db.ids(numbered), await keyOf(numbered)]).toEqual([[1, 1, 1], ['my_row_id']]);
      expect(warnings).toContainEqual(expect.stringContaining('gets my_row_id'));
      const twice = {
        schema: 'id INT, n INT',
        rows: [
          [1, 1],
          [1, 2],
        ],
      };
      await copy(twice, db.side(merged, { mode: 'upsert', upsertKeyColumns: 'id', upsertOrderColumn: 'n' }));
      expect([await db.rows(`SELECT * FROM ${merged}`), await keyOf(merged)]).toEqual([[['1', '2']], ['id']]);
    });
  });
});

test.skipIf(!mariadb)(
  'MariaDB gives the current rows of a versioned table, and no recursion that it has cut',
  async () => {
    const table = await mariadb.table('(id int) WITH SYSTEM VERSIONING', 'INSERT INTO $t VALUES (1)');
    expect(await collect(mariadb.side(table))).toMatchObject({
      rows: [['1']],
      warnings: [expect.stringContaining('history')],
    });
    const query = 'WITH RECURSIVE up AS (SELECT 1 n UNION SELECT n + 1 FROM up WHERE n < 50) SELECT n FROM up';
    await expect(collect(mariadb.side(undefined, { query }))).rejects.toThrow('max_recursive_iterations');
  },
);

test.skipIf(!mysql8)('MySQL takes a first login without TLS only with its key, or leave to fetch it', async () => {
  const login = async (query, more) => {
    await mysql8.rows('FLUSH PRIVILEGES');
    const url = `jdbc:mysql://127.0.0.1:${mysql8.server.port}/?useSSL=false${query}`;
    return (await collect({ url, user: 'etl', password: 'own-password', query: 'SELECT 1 one', ...more })).rows;
  };
  await expect(login('')).rejects.toMatchObject({
    type: 'LoginFailed',
    message: expect.stringContaining('allowPublicKeyRetrieval'),
  });
  expect(await login('&allowPublicKeyRetrieval=true')).toEqual([['1']]);
  expect(
    await login('', { serverRSAPublicKeyFile: `${await mysql8.value('SELECT @@datadir')}public_key.pem` }),
  ).toEqual([['1']]);
});

test.skipIf(!mysql8)('MySQL loads and publishes with a binary log of statements', async () => {
  const table = await mysql8.table('(id int PRIMARY KEY AUTO_INCREMENT) ENGINE = InnoDB');
  await setGlobal(mysql8, 'binlog_format', 'STATEMENT');
  await setGlobal(mysql8, 'local_infile', 'ON');
  await copy(rows(1), mysql8.side(table, { mode: 'append' }));
  await copy(rows(1, 2), mysql8.side(table, { mode: 'upsert' }));
  expect(await mysql8.ids(table)).toEqual([1, 2]);
  await mysql8.table(
    `(id int, FOREIGN KEY (id) REFERENCES ${table} (id)) ENGINE = InnoDB`,
    'INSERT INTO $t VALUES (1)',
  );
  await copy(rows(1, 3), mysql8.side(table, { mode: 'overwrite', keepDefinition: true }));
  expect(await mysql8.ids(table)).toEqual([1, 3]);
});
