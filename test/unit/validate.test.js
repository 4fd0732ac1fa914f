import { expect, test } from 'vitest';
import { validateJob } from '../../dist/client/index.js';
import { parseUrl } from '../../dist/connectors/postgres/url.js';

const side = { url: 'jdbc:postgresql://localhost/shop', dbtable: 't' };
const check = (read, write, rest) => validateJob({ read: { ...side, ...read }, write: { ...side, ...write }, ...rest });
const invalid = (message) => expect.objectContaining({ type: 'InvalidJob', message: expect.stringMatching(message) });

test('keys take any case, and values may be strings', () => {
  const read = {
    uRl: side.url,
    DbTaBlE: 't',
    PARTITIONCOLUMN: 'id',
    lowerbound: 1,
    upperbound: '9',
    numpartitions: '8',
  };
  const write = { ...side, MODE: 'Overwrite', truncate: 'TRUE', driver: 'org.postgresql.Driver', format: 'jdbc' };
  expect(validateJob({ READ: read, Write: write, retry: { MaximumAttempts: '3' }, timeouts: { lock: '1s' } })).toEqual(
    [],
  );
});

test.each([
  [{ numPartition: 2 }, {}, /^read t: unknown option "numPartition". Did you mean "numPartitions"/],
  [{ colums: ['a'] }, {}, /Did you mean "columns"/],
  [{ DBTABLE: 'u' }, {}, /dbtable is given twice/],
  [{ dbtable: undefined }, {}, /dbtable or query is required/],
  [{ query: 'SELECT 1' }, {}, /dbtable or query, not both/],
  [{ dbtable: undefined, query: ' ' }, {}, /query must not be empty/],
  [
    { dbtable: undefined, query: 'SELECT 1', partitionColumn: 'a' },
    {},
    /query cannot be combined with partitionColumn/,
  ],
  [{ lowerBound: 1, upperBound: 2, numPartitions: 2 }, {}, /need a partitionColumn/],
  [{ partitionColumn: 'a', lowerBound: 2 ** 63 }, {}, /lowerBound .*quote it/],
  [{ partitionColumn: 'a', predicates: ['true'] }, {}, /give only one/],
  [{ numPartitions: 10_001 }, {}, /at most 10000/],
  [{ numPartitions: '2.5' }, {}, /numPartitions must be a whole number/],
  [{ isolationLevel: 'test' }, {}, /isolationLevel must be one of NONE, READ_UNCOMMITTED/],
  [{ hint: '/*+ X */' }, {}, /PostgreSQL has no hints/],
  [{ customSchema: 'a CLOB(2000)' }, {}, /unknown type CLOB\(2000\)/],
  [{ filter: { column: 'a', op: 'isNul' } }, {}, /Did you mean "isNull"/],
  [{ filter: 5 }, {}, /option filter: expected an object/],
  [{ filter: 'a >' }, {}, /option filter: at position 4/],
  [{ keytab: 'k' }, {}, /no Kerberos/],
  [{ customJdbcDriverS3Path: 's3://b/d.jar' }, {}, /pick it with the driver option/],
  [{ connectionType: 'oracle' }, {}, /connectionType is "oracle"/],
  [{ sslmode: 'verify' }, {}, /sslmode must be one of/],
  [{ channelBinding: 'require' }, {}, /channelBinding must be one of/],
  [{ url: `${side.url}?sslmod=require` }, {}, /unknown parameter "sslmod". Did you mean "sslmode"/],
  [{ url: 'jdbc:postgresql://h:99999/db' }, {}, /malformed host or port/],
  [{}, { mode: 'overwrit' }, /^write t: option mode must be one of/],
  [{}, { batchsize: 0 }, /batchsize must be a whole number from 1/],
  [{}, { numPartitions: 0 }, /numPartitions must be a whole number from 1/],
  [{}, { truncate: 'yes' }, /truncate must be true or false/],
  [{}, { dbtable: undefined }, /dbtable is required/],
  [{}, { query: 'SELECT 1' }, /query belongs to "read"/],
  [{}, { dbtable: 't; DROP TABLE u' }, /dbtable must be a name/],
  [{}, { dbtable: 'x'.repeat(64) }, /over PostgreSQL's 63 bytes/],
  [{}, { createTableColumnTypes: '`name VARCHAR(2)' }, /is not closed/],
])('refuses read %j with write %j', (read, write, message) => {
  expect(() => check(read, write)).toThrow(invalid(message));
});

test('refuses a wrong outline, retry policy or timeout', () => {
  expect(() => validateJob({ read: side, wirte: side })).toThrow(invalid(/Did you mean "write"/));
  expect(() => check({}, {}, { retry: { maximumAttempt: 1 } })).toThrow(invalid(/Did you mean "maximumAttempts"/));
  expect(() => check({}, {}, { timeouts: { lock: 'soon' } })).toThrow(invalid(/timeouts: lock must be a duration/));
});

test('options that have no effect here are accepted with a warning', () => {
  expect(check({ url: `${side.url}?reWriteBatchedInserts=true`, batchsize: 5 }, { fetchsize: 5 })).toEqual([
    'read: option batchsize has no effect: it is a write option',
    'read: option reWriteBatchedInserts has no effect: it only means something to the JDBC driver',
    'write: option fetchsize has no effect: it is a read option',
  ]);
});

test('inline rows are checked, and limited in size', () => {
  const inline = (rows) => () => validateJob({ read: { schema: 'id INT NOT NULL, s STRING', rows }, write: side });
  expect(inline([[1, 'a'], { ID: 2 }])()).toEqual([]);
  expect(
    inline([
      [1, 'a'],
      [1.5, 'b'],
    ]),
  ).toThrow(/row 2: column "id": "1.5" does not fit INT/);
  expect(inline([[null, 'a']])).toThrow(/column "id": it is NOT NULL/);
  expect(inline([[1]])).toThrow(/row 1: expected an array of 2 values/);
  expect(inline([[1, 'x'.repeat(256 * 1024)]])).toThrow(/over the limit of 262144/);
});

test.each([
  ['jdbc:postgresql:shop', { hosts: [], database: 'shop' }, {}],
  ['JDBC:PostgreSQL://h/db?user=a+b&ssl', { hosts: [{ host: 'h' }], database: 'db' }, { user: 'a b', ssl: 'true' }],
  ['jdbc:postgresql://[::1]:5740,n2/', { hosts: [{ host: '::1', port: 5740 }, { host: 'n2' }] }, {}],
  [
    'postgres://u:%24p%23a%40s%2Fw%25d%21@h/d%20b',
    { hosts: [{ host: 'h' }], database: 'd b' },
    { user: 'u', password: '$p#a@s/w%d!' },
  ],
  ['postgresql:///db?host=/run/postgresql', { hosts: [], database: 'db' }, { host: '/run/postgresql' }],
])('parses %s', (url, address, properties) => {
  expect(parseUrl(url)).toEqual({ address, properties, urlWins: true });
});

test.each([
  'postgres://u:$p#a@s/w%d!@localhost/db',
  'postgres://u:12/tail@localhost/db',
  'postgres://u:12?tail@localhost/db',
  'jdbc:postgresql://localhost/db?password=head&tail',
  'jdbc:postgresql://localhost/db?password=head%tail',
])('refuses the unencoded password in %s without showing any of it', (url) => {
  expect(() => check({ url })).toThrow(invalid(/^(?!.*(\$p|w%d|head|tail)).*url/));
});
