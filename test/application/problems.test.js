// biome-ignore-all lint/suspicious/noTemplateCurlyInString: users write them
import { expect, test } from 'vitest';
import { parse } from '../../dist/cli/documents.js';
import { validateJob } from '../../dist/client/index.js';
import { planJob } from '../../dist/worker/index.js';
import { rowferry } from '../support/cli.js';
import { useFolder } from '../support/files.js';

const folder = useFolder();
const url = 'postgres://127.0.0.1:1/shop';
const side = { url, dbtable: 't' };
const like = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));

function linesOf(job) {
  try {
    return validateJob({ read: side, write: side, ...job });
  } catch (error) {
    expect(error.type).toBe('InvalidJob');
    return error.message.split('\n');
  }
}

test('every wrong option is reported at once, and nothing that only follows from one', () => {
  const job = {
    read: { url: `${url}?sslmod=require`, dbtabel: 't', limit: 'x', keytab: 'k', partitionColumn: '', lowerBound: 1 },
    write: { ...side, mode: 'replace', truncate: 'yes', verify: 2 },
    retry: { maximumAttempt: 1, initialInterval: 'soon' },
    maxConections: 2,
    timeZone: 'Mars',
  };
  expect(linesOf(job)).toEqual(
    like(
      /^unknown key "maxConections". Did you mean "maxConnections"/,
      /^timeZone "Mars"/,
      /^retry: unknown key "maximumAttempt"/,
      /^retry: initialInterval must be a duration/,
      /^read: option limit must be a whole number/,
      /^read: unknown option "dbtabel". Did you mean "dbtable"/,
      /^read: option keytab is not supported/,
      /^read: url has an unknown parameter "sslmod"/,
      /^read: option partitionColumn must not be empty/,
      /^write t: option verify must be true or false/,
      /^write t: option mode must be one of/,
      /^write t: option truncate must be true or false/,
    ),
  );
});

test('a job of many tables has each problem once', () => {
  const tables = { include: ['*'], atomik: true, overrides: { a: { write: { mod: 'append' } }, b: {} } };
  expect(linesOf({ read: { url, fetchsize: 'x' }, write: { url }, tables })).toEqual(
    like(/"atomic"/, /fetchsize must/, /^write a: .*"mod"/),
  );
});

test.each([
  [{ read: { ...side, url: '${SRC_URL}' } }, /"secret": "SRC_URL".* ROWFERRY_SECRET_SRC_URL/],
  [{ write: { ...side, url: 'postgres://${HOST}/db' } }, /variable HOST, but variables are not expanded/],
  [{ read: { ...side, mode: 'dropMalformed' } }, /for reading CSV and JSON files.* maxRejects/],
  [{ write: { ...side, mode: 'DROPMALFORMED' } }, /for reading CSV and JSON files.* maxRejects/],
  [{ read: { path: 'a.csv', mode: 'overwrite' } }, /belongs under "write"/],
])('%j gets its cure', (job, cure) => {
  expect(linesOf(job)).toEqual(like(cure));
});

test('a password that looks like a variable is a password', () => {
  expect(linesOf({ read: { ...side, url: 'postgres://u:${pw}@127.0.0.1:1/db' } })).toEqual([]);
});

test('a worker reports both sides of a job with named connections, and no password', async () => {
  const connections = { shop: { url: `${url}?password=head&tail` } };
  const job = { read: { connectionName: 'shop', dbtable: 't', colums: 'a' }, write: { connectionName: 'shopp' } };
  const { message } = await planJob(job, { connections }).catch((error) => error);
  expect(message.split('\n')).toEqual(like(/"colums"/, /unknown parameter\.$/, /no connection "shopp"/));
});

test.each(['run', 'plan'])('%s reports the outline with the sides', async (command) => {
  const job = { read: { connectionName: 'shop', dbtabel: 't' }, write: { ...side, mode: 'x' }, timeout: {} };
  const config = folder.file('.yaml', `connections: { shop: { url: "${url}" } }`);
  const { status, stderr } = await rowferry([command, '-', '-c', config], { input: JSON.stringify(job) }).ended;
  expect([status, ...stderr.trim().split('\n')]).toEqual([2, ...like(/"timeouts"/, /"dbtable"/, /mode must/)]);
});

test.each([
  ['{\n // the source\n "read": {}\n}', 2],
  ['{ "read": { "limit": 5 // five\n} }', 1],
  ['{ "read": {\n"dbtable": "t" /* a: b */, } }', 2],
  ['// a job\nread: {}', 1],
])('the comment in %j is named', (text, line) => {
  expect(() => parse(text)).toThrow(new RegExp(`^line ${line}: a comment .* start it with #`));
});

test('slashes in values are no comments', () => {
  expect(parse('{ a: //server/share, b: /*/x/*/y, "c": "p://q // r" } # so')).toEqual({
    a: '//server/share',
    b: '/*/x/*/y',
    c: 'p://q // r',
  });
});
