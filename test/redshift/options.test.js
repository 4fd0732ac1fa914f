import { expect, test } from 'vitest';
import { validateJob } from '../../dist/client/index.js';
import { sslModeOf } from '../../dist/connectors/redshift/connect.js';
import { translate } from '../../dist/connectors/redshift/errors.js';
import { namedType, typeFor } from '../../dist/connectors/redshift/types.js';
import { parseUrl } from '../../dist/connectors/redshift/url.js';
import { TransferError } from '../../dist/job/errors.js';
import { parseType } from '../../dist/job/types/ddl.js';

const url = 'jdbc:redshift://127.0.0.1:5439/dev';
const s3 = { tempdir: 's3://bucket/tmp', aws_iam_role: 'default' };
const check = async (write) =>
  validateJob({ read: { schema: 'id INT', rows: [] }, write: { url, dbtable: 't', ...write } });

test.each(['/dev;UID=u;ssl=false', '/dev?UID=u&ssl=false', '/dev?UID=u;ssl=false;'])('the URL %s', (rest) => {
  expect(parseUrl(`jdbc:redshift://host:5440${rest}`)).toMatchObject({
    address: { hosts: [{ host: 'host', port: 5440 }], database: 'dev' },
    properties: { UID: 'u', ssl: 'false' },
  });
});

test('TLS verifies the chain unless the job says otherwise', () => {
  const given = [{}, { ssl: false }, { sslmode: 'verify-full' }, { sslfactory: 'x.NonValidatingFactory' }];
  expect(given.map((options) => sslModeOf({ ssl: true, ...options }))).toEqual([
    'verify-ca',
    'disable',
    'verify-full',
    'require',
  ]);
});

test("takes a Glue job's options", async () => {
  const glue = {
    connectionType: 'redshift',
    database: 'dev',
    redshiftTmpDir: 's3://bucket/tmp/',
    aws_iam_role: 'default',
  };
  const spark = {
    format: 'io.github.spark_redshift_community.spark.redshift',
    tempformat: 'AVRO',
    usestagingtable: true,
  };
  expect(JSON.stringify(await check({ ...glue, ...spark, diststyle: 'even' }))).toMatch(
    /usestagingtable has no effect/,
  );
});

test.each([
  [{ url: 'jdbc:redshift:iam://cluster:us-east-1/dev' }, /no IAM/],
  [{ url: `${url}?DbUser=u` }, /no IAM/],
  [{ url: `${url};ssl=false;sslmode=verify-ca` }, /contradicts/],
  [{ sslfactory: 'com.example.Factory' }, /Java code/],
  [{ tempdir: '/tmp/folder' }, /s3:\/\/bucket/],
  [{ tempdir: 's3n://key:secret@bucket/tmp' }, /without credentials/],
  [{ tempdir: s3.tempdir }, /needs aws_iam_role/],
  [{ ...s3, aws_iam_role: 'my-role' }, /ARN/],
  [{ ...s3, temporary_aws_access_key_id: 'id' }, /go together/],
  [{ ...s3, forward_spark_s3_credentials: true }, /give aws_iam_role/],
  [{ ...s3, extracopyoptions: "delimiter '|'" }, /cannot have DELIMITER/],
  [{ extracopyoptions: 'TRUNCATECOLUMNS' }, /needs tempdir/],
  [{ diststyle: 'KEY' }, /needs a distkey/],
  [{ diststyle: 'ALL', distkey: 'id' }, /takes no distkey/],
  [{ sortkeyspec: 'id' }, /SORTKEY\(a, b\)/],
  [{ preactions: 'truncate table %s' }, /TRUNCATE would end the publish transaction in Redshift/],
  [{ dbtable: 'é'.repeat(64) }, /127 bytes/],
])('refuses %j', async (write, message) => {
  await expect(check(write)).rejects.toThrow(message);
});

test.each([
  ['STRING', 'varchar(65535)'],
  ['CHAR(10)', 'varchar(40)'],
  ['DECIMAL(19,2)', 'numeric(20,2)'],
  ['DECIMAL(38,38)', 'numeric(38,37)'],
  ['DECIMAL(5,-2)', 'numeric(7,0)'],
  ['BIGINT UNSIGNED', 'numeric(20,0)'],
  ['BINARY(16)', 'varbyte(16)'],
])('%s becomes %s', (logical, name) => expect(typeFor(parseType(logical)).typeName).toBe(name));

test("knows Redshift's own names for types", () => {
  const names = ['TEXT', 'varchar(MAX)', 'VARBYTE', 'Timestamp With Time Zone', 'int8', 'jsonb'];
  expect(names.map((name) => namedType(name)?.typeName)).toEqual([
    'varchar(256)',
    'varchar(65535)',
    'varbyte(64000)',
    'timestamptz',
    'bigint',
    undefined,
  ]);
});

test.each([
  ['1023 (SQLSTATE XX000). Serializable isolation violation on table - 1', 'Contention'],
  ['1018 (SQLSTATE XX000). Relation 5 does not exist.', 'Contention'],
  ['S3ServiceException:Access Denied,Status 403', 'PermissionDenied'],
  ['Cannot insert a NULL value into column id', 'BadData'],
  ['syntax error at or near "1023"', 'SqlError'],
])('the error %s is %s', (message, type) => expect(translate(new TransferError('SqlError', message)).type).toBe(type));
