import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import mysql from 'mysql2/promise';
import { afterAll, inject, onTestFinished } from 'vitest';
import { fromConda } from '../../scripts/services/conda.js';
import { database, uniqueName } from './database.js';
import { loggedInAs } from './rights.js';

/** MySQL's own driver, in UTC, with every value as the server spells it. */
export async function connect(uri) {
  const typeCast = (field) => field.string('utf8');
  const client = await mysql.createConnection({
    uri,
    allowPublicKeyRetrieval: true,
    multipleStatements: true,
    charset: 'utf8mb4',
    rowsAsArray: true,
    typeCast,
  });
  await client.query("SET time_zone = '+00:00', sql_mode = ''");
  return { rows: async (sql) => (await client.query(sql))[0], close: () => client.end() };
}

/** A database of its own for a test file, or nothing when there is no server. Call it at the top level. */
export async function useMysql(serverUrl = inject('mysqlUrl')) {
  if (!serverUrl) return undefined;
  const [name, client] = [uniqueName('rowferry_test'), await connect(serverUrl)];
  await client.rows(`CREATE DATABASE ${name}`);
  await client.rows(`USE ${name}`);
  afterAll(() => client.rows(`DROP DATABASE ${name}`).finally(client.close));
  const sessions = `SELECT id, info FROM information_schema.processlist WHERE db = '${name}' AND id <> CONNECTION_ID()`;
  return database({
    name,
    mariadb: /mariadb/i.test((await client.rows('SELECT VERSION()'))[0][0]),
    url: new URL(name, serverUrl).href,
    rows: client.rows,
    quote: (identifier) => `\`${identifier.replaceAll('`', '``')}\``,
    tables: 'SHOW TABLES',
    sessions: () => client.rows(sessions),
  });
}

/** A database on each of the two servers, after its title. */
export async function useMysqlServers() {
  const mysql8 = inject('mysql8Url');
  return Object.entries({ MariaDB: await useMysql(), 'MySQL 8': mysql8 && (await useMysql(mysql8)) });
}

/** MySQL's own dump of a database's definitions, or of some tables', without the counters. */
export async function dumpOf({ url, mariadb, name }, ...tables) {
  const { hostname, port, username, password } = new URL(url);
  const program = `${fromConda('mysql8')}/bin/mysqldump`;
  if (mariadb) tables.push('--column-statistics=0', '--set-gtid-purged=OFF');
  const login = ['--no-defaults', `--host=${hostname}`, `--port=${port}`, `--user=${username}`];
  const flags = ['--no-data', '--triggers', '--skip-comments', '--skip-lock-tables', '--no-tablespaces'];
  const env = { ...process.env, MYSQL_PWD: password };
  const { stdout } = await promisify(execFile)(program, [...login, ...flags, name, ...tables], {
    env,
    encoding: 'latin1',
  });
  return stdout.replace(/ AUTO_INCREMENT=\d+/g, '');
}

/** A database that lasts for one test. */
export async function scratchDatabase(db) {
  const name = uniqueName('d');
  await db.rows(`CREATE DATABASE ${name}`);
  onTestFinished(() => db.rows(`DROP DATABASE ${name}`));
  return name;
}

/** A new account with these rights, which logs in to no database. Gives the options for a table. */
export async function accountWith(db, ...rights) {
  const user = uniqueName('account');
  await db.rows(`CREATE USER ${user} IDENTIFIED BY 'own-password'`);
  for (const right of rights) await db.rows(`GRANT ${right} TO ${user}`);
  return (dbtable, options) => ({ url: loggedInAs(new URL('/', db.url), user), dbtable, ...options });
}

/** Another session, which lasts for one test and has run these statements. */
export async function sessionOn(db, ...statements) {
  const { rows, close } = await connect(db.url);
  onTestFinished(close);
  for (const sql of statements) await rows(sql);
  return rows;
}

const REFUSED = [
  'negative zero',
  'NaN',
  'infinite doubles',
  'unbounded decimals',
  'decimal NaN',
  'dates beyond four digits',
  'infinite dates',
  'nanoseconds',
];

/** For the conformance suite. MySQL's JSON has no number for the 20 digits in the suite's map. */
export const subjectFor = ({ subject, mariadb, rows, quote }) => ({
  ...subject,
  drop: (table) => rows(`DROP TABLE IF EXISTS ${quote(table)}`),
  features: ['keepDefinition', 'deleteMissing', 'replaceWhere', 'oneTransaction'],
  binaryJson: !mariadb,
  refuses: [...REFUSED, ...(mariadb ? [] : ['maps'])],
});
