// What the real oracledb can check without a server: it connects to a listener of ours, which refuses it.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { afterAll, expect, test } from 'vitest';
import { parseUrl } from '../../dist/connectors/oracle/url.js';
import { freePort } from '../../scripts/services/local.js';
import { selfSigned } from '../support/certificates.js';
import { collect } from '../support/steps.js';

const requests = [];
const { key, cert } = selfSigned('localhost');

/** Keeps the connect data, and answers as a listener that does not know the service. */
function refuse(socket) {
  let received = '';
  socket.on('error', () => {});
  socket.on('data', (bytes) => {
    received += bytes.toString('latin1');
    const request = /\(DESCRIPTION=.*\)$/s.exec(received)?.[0];
    if (!request) return;
    requests.push(request);
    const reason = Buffer.from('(DESCRIPTION=(ERR=12514))');
    socket.end(
      Buffer.concat([Buffer.from([0, 12 + reason.length, 0, 0, 4, 0, 0, 0, 34, 0, 0, reason.length]), reason]),
    );
  });
}

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterAll(() => server.close());
  return server.address().port;
}

const port = await listening(createServer(refuse));
const [at, closed] = [`127.0.0.1:${port}`, `127.0.0.1:${await freePort()}`];
const folder = mkdtempSync(join(tmpdir(), 'rowferry-oracle-'));
afterAll(() => rmSync(folder, { recursive: true }));
const descriptor = `(DESCRIPTION=\n  (ADDRESS=(PROTOCOL=TCP)(HOST=127.0.0.1)(PORT=${port}))\n  (CONNECT_DATA=(SERVICE_NAME=sales)))`;
writeFileSync(join(folder, 'tnsnames.ora'), `shop = ${descriptor}\n`);

const failure = (url, options, config) =>
  collect({ url, dbtable: 't', user: 'etl', password: 'hunter2', ...options }, config).catch((error) => error);

test.each([
  ['a SID', `jdbc:oracle:thin:@${at}:orcl`, '(SID=orcl)'],
  ['a service', `jdbc:oracle:thin:@//${at}/sales.example_1`, '(SERVICE_NAME=sales.example_1)'],
  ['no slashes', `jdbc:oracle:thin:@${at}/s`, '(SERVICE_NAME=s)'],
  ['a mode and instance', `jdbc:oracle:thin:@tcp://${at}/s:dedicated/i1`, '(SERVER=dedicated)(INSTANCE_NAME=i1)'],
  ['a host that is down', `jdbc:oracle:thin:@tcp://${closed};${at}/s?connect_timeout=5`, '(SERVICE_NAME=s)'],
  ['a descriptor', `jdbc:oracle:thin:@${descriptor}`, '(SERVICE_NAME=sales)'],
  ['a login', `jdbc:oracle:thin:scott/"ti@ger"@${at}:orcl`, '(SID=orcl)'],
  ['an alias', `jdbc:oracle:thin:@shop?TNS_ADMIN=${folder}`, '(SERVICE_NAME=sales)'],
  ["Glue's service", `jdbc:oracle:thin://@${at}/sales`, '(SERVICE_NAME=sales)'],
  ["Glue's SID", `jdbc:oracle:thin://@${at}:orcl`, '(SID=orcl)'],
  ['the native form', `oracle://scott:ti%40ger@${at}/sales`, '(SERVICE_NAME=sales)'],
])('a URL with %s reaches the listener', async (_, url, sent) => {
  requests.length = 0;
  const error = await failure(url);
  expect(requests).toEqual([expect.stringContaining(sent)]);
  expect(error).toMatchObject({ type: 'Unreachable', message: expect.not.stringMatching(/hunter2|ti@ger/) });
});

test('a refusal says what to check', async () => {
  expect((await failure(`jdbc:oracle:thin:@${at}/s`)).message).toMatch(/NJS-518.*a service follows a slash/);
  expect((await failure(`jdbc:oracle:thin:@${closed}/s`)).message).toMatch(`cannot connect to ${closed}`);
  expect(await failure(`jdbc:oracle:thin:@other?TNS_ADMIN=${folder}`)).toMatchObject({ type: 'InvalidJob' });
  expect(await failure(`jdbc:oracle:thin:@${at}/s`, { password: null })).toMatchObject({ type: 'LoginFailed' });
});

test('hosts share a port, and a login is read from the URL', () => {
  const { address, properties } = parseUrl(
    'jdbc:oracle:thin:scott/"a@b"@tcps://one,[::1]:2484,three/s?ssl_server_cert_dn="CN=x, O=y"',
  );
  expect(address.label).toBe('one:2484 ::1:2484 three:1521');
  expect(properties).toEqual({ user: 'scott', password: 'a@b', ssl_server_cert_dn: 'CN=x, O=y' });
});

test.each([
  [`jdbc:oracle:thin:${at}`, {}, /must look like/],
  [`jdbc:oracle:thin:scott/ti@ger@${at}/s`, {}, /double quotes/],
  ['jdbc:oracle:thin:@(DESCRIPTION=(ADDRESS=(HOST=127.0.0.1)', {}, /must look like/],
  ['jdbc:oracle:thin:@127.0.0.1:99999/s', {}, /port/],
  [`jdbc:oracle:thin:@ldap://${at}/s`, {}, /LDAP/],
  [`jdbc:oracle:thin:@${at}/s?wallet_location=${folder}`, {}, /needs TLS/],
  [`jdbc:oracle:thin:@${at}/s`, { 'oracle.net.encryption_client': 'required' }, /native network encryption/],
  [`jdbc:oracle:thin:@${at}/s`, { 'javax.net.ssl.trustStore': 'a.jks' }, /ewallet.pem/],
])('%s with %j is refused before it connects', async (url, options, message) => {
  requests.length = 0;
  const error = await failure(url, options);
  expect([error.type, error.message, requests]).toEqual(['InvalidJob', expect.stringMatching(message), []]);
});

test("a wallet must be in the worker's allowedFolders, in a descriptor too", async () => {
  const config = { allowedFolders: [join(folder, 'allowed')] };
  const inDescriptor = `${descriptor.replace('TCP', 'TCPS').slice(0, -1)}(SECURITY=(MY_WALLET_DIRECTORY=${folder})))`;
  for (const url of [`tcps://${at}/s?wallet_location=${folder}`, inDescriptor]) {
    expect(await failure(`jdbc:oracle:thin:@${url}`, {}, config)).toMatchObject({ type: 'PermissionDenied' });
  }
});

test('tcps verifies the server, against the wallet if there is one', async () => {
  const server = createTlsServer({ key, cert }, refuse);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `jdbc:oracle:thin:@tcps://127.0.0.1:${server.address().port}/s`;
  try {
    requests.length = 0;
    expect([(await failure(url)).type, requests]).toEqual(['LoginFailed', []]);
    writeFileSync(join(folder, 'ewallet.pem'), key + cert);
    expect((await failure(url, { wallet_location: folder, ssl_server_cert_dn: 'CN=other' })).type).toBe('LoginFailed');
    expect((await failure(url, { wallet_location: folder, ssl_server_cert_dn: 'CN=localhost' })).message).toMatch(
      'NJS-518',
    );
    expect(requests).toEqual([expect.stringContaining('(PROTOCOL=TCPS)')]);
  } finally {
    server.close();
  }
});
