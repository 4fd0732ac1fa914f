// Whatever becomes of a job, on any engine, its password reaches no history, log, error or result.
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { failureOf } from '../../dist/client/index.js';
import { freePort } from '../../scripts/services/local.js';
import { useMysql } from '../support/mysql.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { logged, useTemporal } from '../support/temporal.js';

const [postgres, mysql, port] = [await usePostgres(), await useMysql(), await freePort()];
const [right, wrong] = [new URL(postgres.url).password, 'hunter2-not-it'];
const secrets = { right, wrong };
const temporal = await useTemporal({ secrets: (name) => secrets[name] });
const rows = { schema: 'id INT', rows: [[1]] };

function login(db, secret) {
  const { protocol, host, pathname, username: user } = new URL(db.url);
  return { url: `${protocol}//${host}${pathname}`, user, password: { secret }, dbtable: uniqueName('t') };
}

function urlAsSecret(url) {
  const secret = uniqueName('url');
  secrets[secret] = url;
  return { url: { secret }, dbtable: 't' };
}

async function expectHidden(job, outcome) {
  const handle = await temporal.start({ ...job, retry: { maximumAttempts: 1 } }, { allowInlinePassword: false });
  const ended = await handle.result().catch((error) => error);
  expect(ended.status ?? failureOf(ended).type).toBe(outcome);
  const history = JSON.stringify(await handle.fetchHistory(), (key, value) =>
    key === 'data' ? Buffer.from(value, 'base64').toString() : value,
  );
  expect(history).toContain('"secret\\"');
  const everything = history + inspect([ended, logged], { depth: null, maxArrayLength: null, maxStringLength: null });
  expect([right, wrong].filter((password) => everything.includes(password))).toEqual([]);
}

for (const [name, db] of Object.entries({ PostgreSQL: postgres, MariaDB: mysql })) {
  test.skipIf(!db)(`${name}: a job that succeeds, a refused login and bad SQL`, async () => {
    await expectHidden({ read: rows, write: login(db, 'right') }, 'written');
    await expectHidden({ read: rows, write: login(db, 'wrong') }, 'LoginFailed');
    const bad = { ...login(db, 'right'), dbtable: null, query: "SELECT 1 AS id WHERE 1 = 'a' + b" };
    await expectHidden({ read: bad, write: login(db, 'right') }, 'SqlError');
  });
}

test('a value that is the password is blanked in the error that quotes it', async () => {
  const table = await postgres.table(`AS SELECT '${right}' id`);
  const read = { ...login(postgres, 'right'), dbtable: table, customSchema: 'id INT' };
  await expectHidden({ read, write: login(postgres, 'right') }, 'BadData');
});

const URLS = [
  `postgres://etl:${wrong}@127.0.0.1:${port}/db`,
  `jdbc:mysql://127.0.0.1:${port}/db?user=etl&password=${wrong}`,
  `jdbc:ch://etl:${wrong}@127.0.0.1:${port}/db`,
  `jdbc:sqlserver://127.0.0.1:${port};user=etl;password=${wrong};connectRetryCount=0`,
  `jdbc:oracle:thin:etl/${wrong}@//127.0.0.1:${port}/db`,
  `jdbc:redshift://127.0.0.1:${port}/db?user=etl&password=${wrong}`,
];

test.each(URLS)('%s: a server that is not there, and a port that is not one', async (url) => {
  await expectHidden({ read: rows, write: urlAsSecret(url) }, 'Unreachable');
  await expectHidden({ read: urlAsSecret(url.replace(port, 'port')), write: urlAsSecret(url) }, 'InvalidJob');
});

test('S3: a store that is not there', () => {
  const store = { endpoint: `http://127.0.0.1:${port}`, region: 'us-east-1', accessKeyId: 'etl' };
  const write = { path: 's3://bucket/data', ...store, secretAccessKey: { secret: 'wrong' } };
  return expectHidden({ read: rows, write }, 'Unreachable');
});
