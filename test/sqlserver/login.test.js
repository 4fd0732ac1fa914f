// Entra's password, service principal and managed identity logins are checked by their configuration alone, since
// connecting would contact Microsoft. Everything that connects here does so to a listener of this file.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { validateJob } from '../../dist/client/index.js';
import { selfSigned } from '../support/certificates.js';
import { loginFor } from '../support/sqlserver.js';
import { collect } from '../support/steps.js';
import { startTdsServer } from './tds-server.js';
import * as tds from './tds-tokens.js';

const LOGIN = { user: 'etl', password: 'pw' };
const validate = (write) =>
  validateJob({ read: { schema: 'id INT', rows: [] }, write: { url: 'jdbc:sqlserver://h', dbtable: 't', ...write } });

describe('URLs', () => {
  test('a named instance, with a semicolon in the password', () => {
    const { config } = loginFor('jdbc:sqlserver://localhost\\DEV;databaseName=shop;password={a;b}', { user: 'sa' });
    expect(config).toMatchObject({
      server: 'localhost',
      options: { instanceName: 'DEV', database: 'shop' },
      authentication: { type: 'default', options: { userName: 'sa', password: 'a;b' } },
    });
    expect(config.options.port).toBeUndefined();
  });

  test.each([
    ['jdbc:sqlserver://h', 'h:1433', undefined],
    ['JDBC:SQLServer://h:1500;DATABASE = shop ;;', 'h:1500', 'shop'],
    ['jdbc:sqlserver://h\\DEV:1500;database={a}}%20;b}', 'h:1500', 'a}%20;b'],
    ['jdbc:sqlserver://;serverName=h\\DEV', 'h\\DEV', undefined],
    ['jdbc:sqlserver://[::1]:1500/shop', '::1:1500', 'shop'],
    ['sqlserver://h:1500;database=shop', 'h:1500', 'shop'],
    ['sqlserver://u:p%40;a=b@h/DEV?database=shop', 'h\\DEV', 'shop'],
    ['mssql://u:p@h/shop', 'h:1433', 'shop'],
  ])('%s', (url, label, database) => {
    const login = loginFor(url, LOGIN);
    expect([login.label, login.config.options.database]).toEqual([label, database]);
  });

  test.each(['h;password={open', 'h;password=se;cret', 'h:99999', 'h,1433', 'h\\'])('%s is refused', (rest) => {
    expect(() => validate({ url: `jdbc:sqlserver://${rest}`, ...LOGIN })).toThrow(/^(?!.*(open|cret)).*url /);
  });
});

describe('options', () => {
  const person = { userName: 'etl', password: 'pw' };
  const principal = { clientId: 'etl', clientSecret: 'pw', tenantId: 'T' };
  test.each([
    ['authentication=ActiveDirectoryPassword', LOGIN, 'password', { ...person, tenantId: 'organizations' }],
    [
      'authentication=ActiveDirectoryPassword;clientId=C;tenantId=T',
      LOGIN,
      'password',
      { clientId: 'C', tenantId: 'T' },
    ],
    ['authentication=ActiveDirectoryServicePrincipal;tenantId=T', LOGIN, 'service-principal-secret', principal],
    [
      'authentication=ActiveDirectoryServicePrincipal;AADSecurePrincipalId=etl@T',
      { password: 'pw' },
      'service-principal-secret',
      principal,
    ],
    ['authentication=ActiveDirectoryMSI;msiClientId=C', {}, 'msi-vm', { clientId: 'C' }],
    ['authentication=ActiveDirectoryManagedIdentity', {}, 'msi-vm', { clientId: undefined }],
    ['authentication=ActiveDirectoryDefault;user=C', {}, 'default', { clientId: 'C' }],
  ])('%s', (properties, options, type, expected) => {
    const { config, needsTls } = loginFor(`jdbc:sqlserver://h;encrypt=false;${properties}`, options);
    expect(config.authentication).toMatchObject({ type: `azure-active-directory-${type}`, options: expected });
    expect([needsTls, config.options.trustServerCertificate]).toEqual([true, false]);
  });

  test("Azure's wildcard leaves the check to the host's own name, and so to a redirect's", () => {
    const name = (host) =>
      loginFor(`jdbc:sqlserver://${host};hostNameInCertificate=*.database.windows.net`, LOGIN).config.options
        .serverName;
    expect([name('x.database.windows.net'), name('proxy')]).toEqual([undefined, '*.database.windows.net']);
  });

  test.each([
    [{ ...LOGIN, keytab: 'k' }, /no Kerberos.*NTLM.*accessToken.*managed identity/],
    [{ ...LOGIN, principal: 'p' }, /no Kerberos.*NTLM/],
    [{ integratedSecurity: true }, /no Kerberos/],
    [{ ...LOGIN, authenticationScheme: 'JavaKerberos' }, /no Kerberos/],
    [{ ...LOGIN, authenticationScheme: 'NTLM' }, /needs the option domain/],
    [{ ...LOGIN, authentication: 'ActiveDirectoryInteractive' }, /authentication must be one of/],
    [{ ...LOGIN, authentication: 'ActiveDirectoryServicePrincipal' }, /tenantId/],
    [{ ...LOGIN, accessToken: 'T' }, /without user and password/],
    [{ accessToken: 'T', authentication: 'SqlPassword' }, /only one of/],
    [{}, /needs the options user and password/],
    [{ ...LOGIN, trustStore: 'x.jks' }, /serverCertificate/],
    [{ ...LOGIN, allowEncryptedValueModifications: true }, /Always Encrypted/],
    [{ ...LOGIN, preactions: 'BEGIN TRANSACTION\nDELETE FROM x; COMMIT' }, /preactions: BEGIN would end/],
    [{ ...LOGIN, postactions: 'DELETE FROM x COMMIT' }, /postactions: .* would end/],
    [{ ...LOGIN, dataPoolDataSource: 'pool' }, /BEST_EFFORT/],
  ])('%j is refused', (write, message) => expect(() => validate(write)).toThrow(message));

  test("a job of Microsoft's connector is taken as it is, with its secrets unread", () => {
    const secrets = { user: { secret: 'U' }, password: { secret: 'P' }, authenticationScheme: 'NTLM' };
    const pasted = { format: 'com.microsoft.sqlserver.jdbc.spark', tableLock: 'true', batchsize: '100000' };
    expect(validate({ ...secrets, ...pasted, mssqlIsolationLevel: 'SNAPSHOT', schemaCheckEnabled: 'false' })).toEqual(
      [],
    );
    expect(validate({ ...secrets, keepNulls: false })).toEqual([expect.stringMatching(/keepNulls is always true/)]);
  });
});

const certificate = selfSigned('db.example');
const tls = { key: certificate.key, cert: certificate.cert };
const trusted = { serverCertificate: certificate.certFile, hostNameInCertificate: 'db.example' };

async function listen(settings) {
  const onStatement = (sql) => (sql.startsWith('SELECT') ? tds.result([{ name: 'a', type: 'int' }], [[7]]) : undefined);
  const server = await startTdsServer({ onStatement, ...settings });
  onTestFinished(server.stop);
  const url = `jdbc:sqlserver://127.0.0.1:${server.port}`;
  return { ...server, read: async (options) => (await collect({ url, query: 'SELECT 7 a', ...options })).rows };
}

const refusing = (...numbers) =>
  Buffer.concat([...numbers.map((number) => tds.failure({ number, message: 'No.' })), tds.done(tds.DONE.error)]);

describe('connecting', () => {
  test.each([
    ['a verified certificate', trusted, false],
    ['trustServerCertificate', { trustServerCertificate: true }, false],
    ['encrypt=false', { encrypt: false }, false],
    ['encrypt=strict', { ...trusted, encrypt: 'strict' }, true],
  ])('the password goes by TLS with %s', async (_, options, strict) => {
    const server = await listen({ tls, strict });
    const session = { databaseName: 'shop', applicationIntent: 'ReadOnly' };
    expect(await server.read({ ...LOGIN, ...options, ...session })).toEqual([['7']]);
    expect(server.logins[0]).toMatchObject({
      ...LOGIN,
      encrypted: true,
      database: 'shop',
      application: 'rowferry',
      readOnly: true,
    });
  });

  test.each([
    ['an unknown authority', { tls }, LOGIN],
    ['another name', { tls }, { ...LOGIN, ...trusted, hostNameInCertificate: 'other.example' }],
    [
      'an unknown authority under strict',
      { tls, strict: true },
      { ...LOGIN, encrypt: 'strict', trustServerCertificate: true },
    ],
    ['a server without TLS', {}, { ...LOGIN, trustServerCertificate: true }],
    ['a token for a server without TLS', {}, { accessToken: 'T', encrypt: false }],
  ])('no login is sent for %s', async (_, settings, options) => {
    const server = await listen(settings);
    await expect(server.read(options)).rejects.toMatchObject({
      type: 'LoginFailed',
      message: expect.stringMatching(/TLS/),
    });
    expect(server.logins).toEqual([]);
  });

  test('an access token is sent in place of a password', async () => {
    const server = await listen({ tls });
    expect(await server.read({ ...trusted, accessToken: 'made-up.token' })).toEqual([['7']]);
    expect(server.logins[0]).toMatchObject({ token: 'made-up.token', user: '', encrypted: true });
  });

  test('NTLM answers the challenge with the domain and user, and sends no password', async () => {
    const server = await listen({ tls });
    const windows = { integratedSecurity: true, authenticationScheme: 'NTLM', user: 'CORP\\etl', password: 'pw' };
    expect(await server.read({ ...trusted, ...windows })).toEqual([['7']]);
    expect([server.logins[0].password, server.logins[0].ntlm.includes('CORPetl', 'utf16le')]).toEqual(['', true]);
  });

  test("a gateway's redirect is followed, and held to TLS too", async () => {
    const [secure, plain] = [await listen({ tls }), await listen({})];
    const through = async ({ port }) => {
      const onLogin = () => Buffer.concat([tds.redirect(port), tds.loggedIn(8000)]);
      return (await listen({ tls, onLogin })).read({ ...LOGIN, ...trusted });
    };
    expect(await through(secure)).toEqual([['7']]);
    await expect(through(plain)).rejects.toMatchObject({ type: 'LoginFailed' });
    expect(plain.logins).toEqual([]);
  });

  test('a named instance is found through the Browser', async ({ skip }) => {
    const server = await listen({});
    const browser = createSocket('udp4').bind(1434, '127.0.0.1');
    await once(browser, 'listening').catch(() => skip('this machine has a Browser of its own'));
    onTestFinished(() => browser.close());
    const reply = `\x05\0\0ServerName;H;InstanceName;DEV;IsClustered;No;Version;16.0;tcp;${server.port};;`;
    browser.on('message', (_, from) => browser.send(reply, from.port, from.address));
    const at = (instance) => ({ ...LOGIN, url: `jdbc:sqlserver://127.0.0.1\\${instance};encrypt=false` });
    expect(await server.read(at('DEV'))).toEqual([['7']]);
    await expect(server.read(at('QA'))).rejects.toMatchObject({
      type: 'Unreachable',
      message: expect.stringMatching(/QA/),
    });
  });

  test.each([
    [[18456], 'LoginFailed', false],
    [[40615], 'LoginFailed', false],
    [[4060, 18456], 'Unreachable', undefined],
    [[40613], 'ServerBusy', true],
    [[49918], 'ServerBusy', true],
  ])('a login refused with %j is %s', async (numbers, type, retryable) => {
    const server = await listen({ onLogin: () => refusing(...numbers) });
    const error = await server.read({ ...LOGIN, encrypt: false, connectRetryCount: 0 }).catch((thrown) => thrown);
    expect(error).toMatchObject({
      type,
      message: expect.stringContaining(`error ${numbers[0]}`),
      ...(retryable !== undefined && { retryable }),
    });
  });

  test('a database that is waking up is tried again at once', async () => {
    const server = await listen({ onLogin: () => (server.logins.length === 1 ? refusing(40613) : undefined) });
    expect(await server.read({ ...LOGIN, encrypt: false })).toEqual([['7']]);
  });
});
