import { afterAll, describe, expect, test } from 'vitest';
import { inRepo } from '../../scripts/paths.js';
import { freePort } from '../../scripts/services/local.js';
import { startPostgres } from '../../scripts/services/postgres.js';
import { selfSigned } from '../support/certificates.js';
import { connect } from '../support/postgres.js';
import { collect } from '../support/steps.js';

const PASSWORD = '$p#a@s/w%d!';
const [identity, client] = [selfSigned('localhost'), selfSigned('holder')];
const server = await startPostgres({
  settings: { ssl: 'on', ssl_ca_file: 'clients.crt', fsync: 'off' },
  files: {
    'server.crt': identity.cert,
    'server.key': identity.key,
    'clients.crt': client.cert,
    'pg_hba.conf': 'hostssl all holder all cert\nhostnossl all sealed all reject\nhost all all all scram-sha-256\n',
  },
});
afterAll(() => server.stop());
const admin = await connect(server.url);
await admin.rows(
  `CREATE USER etl PASSWORD '${PASSWORD}'; CREATE USER sealed PASSWORD '${PASSWORD}'; CREATE USER holder`,
);
await admin.close();

const url = (query = '', host = 'localhost') => `jdbc:postgresql://${host}:${server.port}/postgres?${query}`;
const login = { user: 'etl', password: PASSWORD };
const ask = async (expression, options, config) =>
  (await collect({ query: `SELECT ${expression}`, ...options }, config)).rows[0][0];
const encrypted = (options) => ask('ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()', { ...login, ...options });
const failure = (type, message) => ({ type, message: expect.stringMatching(message) });

describe('TLS', () => {
  test.each([
    ['', {}, '1'],
    ['sslmode=disable', {}, '0'],
    ['sslmode=allow', {}, '0'],
    ['sslmode=allow', { user: 'sealed' }, '1'],
    ['sslmode=require', {}, '1'],
    ['sslmode=require&sslnegotiation=direct', {}, '1'],
    ['sslmode=verify-full', { sslrootcert: identity.certFile }, '1'],
    ['ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory', {}, '1'],
    ['sslmode=require', { user: 'holder', sslcert: client.certFile, sslkey: client.keyFile }, '1'],
    ['sslmode=require', { sslmode: 'disable' }, '1'],
  ])('connects with "%s" and %j', async (query, options, expected) => {
    expect(await encrypted({ url: url(query), ...options })).toBe(expected);
  });

  test.each(['sslmode=verify-full', 'sslmode=verify-ca', 'ssl=true', 'ssl'])(
    '%s refuses an unknown authority',
    async (query) => {
      await expect(encrypted({ url: url(query) })).rejects.toMatchObject(
        failure('LoginFailed', /self.signed certificate/),
      );
    },
  );

  test('verify-full checks the name, and verify-ca does not', async () => {
    const byAddress = (mode) => encrypted({ url: url(`sslmode=${mode}`, '127.0.0.1'), sslrootcert: identity.certFile });
    await expect(byAddress('verify-full')).rejects.toMatchObject(failure('LoginFailed', /does not match/));
    expect(await byAddress('verify-ca')).toBe('1');
  });
});

describe('logins', () => {
  test('a password with special characters works as an option and encoded in either URL form', async () => {
    const encoded = '%24p%23a%40s%2Fw%25d%21';
    expect(await ask('current_user', { url: url(), ...login })).toBe('etl');
    expect(await ask('current_user', { url: url(`user=etl&password=${encoded}`) })).toBe('etl');
    expect(await ask('current_user', { url: `postgresql://etl:${encoded}@localhost:${server.port}/postgres` })).toBe(
      'etl',
    );
  });

  test("a job without a password does not borrow the worker's", async () => {
    process.env.PGPASSWORD = PASSWORD;
    await expect(ask('1', { url: url(), user: 'etl' })).rejects.toMatchObject(
      failure('LoginFailed', /the job has none/),
    );
    delete process.env.PGPASSWORD;
  });

  test('a password that a server echoes is blanked', async () => {
    await expect(ask(`'${PASSWORD}'::int`, { url: url(), ...login })).rejects.toThrow('integer: "***"');
  });
});

test('driver properties reach the session', async () => {
  const settings = ['search_path', 'work_mem', 'application_name']
    .map((name) => `current_setting('${name}')`)
    .join(" || '|' || ");
  const query = 'currentSchema=a,b&options=-c%20work_mem=7MB&ApplicationName=nightly';
  expect(await ask(settings, { url: url(query), ...login })).toBe('a,b|7MB|nightly');
});

test('a list of hosts is tried in turn, for the kind of server that is asked for', async () => {
  const hosts = `127.0.0.1:${await freePort()},127.0.0.1`;
  expect(await ask('1', { url: url('targetServerType=primary', hosts), ...login })).toBe('1');
  expect(await ask('1', { url: url('targetServerType=preferSecondary', hosts), ...login })).toBe('1');
  await expect(ask('1', { url: url('targetServerType=secondary', hosts), ...login })).rejects.toThrow(
    /no host in url is a secondary/,
  );
});

describe("the worker's configuration", () => {
  const config = { connections: { shop: { url: url(), user: 'etl', password: { secret: 'shop' }, queryTimeout: 5 } } };
  process.env.ROWFERRY_SECRET_SHOP = PASSWORD;

  test('gives named connections, whose other options are defaults', async () => {
    const timeout = (options) =>
      ask("current_setting('statement_timeout')", { connectionName: 'shop', ...options }, config);
    expect([await timeout(), await timeout({ QUERYTIMEOUT: 9, useConnectionProperties: true })]).toEqual(['5s', '9s']);
    await expect(ask('1', { connectionName: 'shpo' }, config)).rejects.toThrow('Did you mean "shop"');
  });

  test.each([{ URL: url() }, { host: '127.0.0.2' }, { database: 'other' }, { sslmode: 'disable' }, { username: 'x' }])(
    'keeps a job from redirecting one with %j',
    async (options) => {
      await expect(ask('1', { connectionName: 'shop', ...options }, config)).rejects.toThrow(
        /cannot be set beside connectionName/,
      );
    },
  );

  test('resolves secrets from prefixed variables only, or through its own resolver', async () => {
    const job = (secret) => ({ url: url(), user: 'etl', password: { secret } });
    await expect(ask('1', job('PATH'))).rejects.toThrow(/"PATH" is not set.*ROWFERRY_SECRET_PATH/);
    expect(await ask('1', job('vault/shop'), { secrets: async () => PASSWORD })).toBe('1');
    await expect(ask('1', { ...job('shop'), sessionInitStatement: { secret: 'shop' } })).rejects.toThrow(
      /cannot be a secret/,
    );
  });

  test('can be limited to named connections and listed folders', async () => {
    const strict = { ...config, namedConnectionsOnly: true };
    expect(await ask('1', { connectionName: 'shop' }, strict)).toBe('1');
    await expect(ask('1', { url: url(), ...login }, strict)).rejects.toThrow(/only takes named connections/);
    const outside = ask(
      '1',
      { url: url(), ...login, sslrootcert: identity.certFile },
      { allowedFolders: [inRepo('test')] },
    );
    await expect(outside).rejects.toMatchObject(failure('PermissionDenied', /outside this worker's allowedFolders/));
  });

  test('registers another build of a driver, which a job picks with driver', async () => {
    const drivers = { marked: { connector: 'postgres', module: inRepo('test/postgres/marked-driver.js') } };
    const name = (options) =>
      ask("current_setting('application_name')", { url: url(), ...login, ...options }, { drivers });
    expect([await name(), await name({ driver: 'marked' })]).toEqual(['rowferry', 'marked']);
    await expect(name({ driver: 'markd' })).rejects.toThrow('Did you mean "marked"');
  });
});
