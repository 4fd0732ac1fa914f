import { existsSync, readFileSync } from 'node:fs';
import { S3 } from '@aws-sdk/client-s3';
import { DuckDBInstance } from '@duckdb/node-api';
import { afterAll } from 'vitest';
import { startS3 } from '../../scripts/services/s3.js';
import { describeConformance } from '../support/conformance.js';
import { useFolder } from '../support/files.js';
import { needs } from '../support/needs.js';

const folder = useFolder();
const duckdb = await (await DuckDBInstance.create()).connect();
const parts = (table) =>
  folder
    .list(folder.path(table))
    .filter((name) => name.startsWith('part-'))
    .map((name) => folder.path(`${table}/${name}`));
const idsIn = (text, pattern) => [...text.matchAll(pattern)].map(([, id]) => Number(id));

function onDisk(format, idsOf, rest, options) {
  return {
    sql: false,
    write: (table) => ({ format, path: folder.path(table), ...options }),
    read: (table, schema) => ({ format, path: folder.path(table), schema, ...options }),
    ids: async (table) =>
      existsSync(folder.path(table)) ? (await Promise.all(parts(table).map(idsOf))).flat() : undefined,
    leftovers: folder.staging,
    ...rest,
  };
}

const ofText = (pattern) => (path) => idsIn(readFileSync(path, 'utf8'), pattern);
const ofParquet = async (path) =>
  (await duckdb.runAndReadAll('SELECT id FROM read_parquet($path)', { path })).getRows().flat();
const ofOrc = async (path) =>
  idsIn((await import('chdb')).query(`SELECT id FROM file('${path.replaceAll("'", "\\'")}')`, 'CSV'), /^(\d+)/gm);
const columnar = ['60-digit decimals', 'unbounded decimals', 'decimal NaN', 'infinite dates'];
const early = ['fractions before 1970', 'instants with fractions before 1970'];

describeConformance('CSV', onDisk('csv', ofText(/^(\d+),/gm), {}, { header: true }));
describeConformance('JSON', onDisk('json', ofText(/"id":(\d+)/g)));
describeConformance('Parquet', onDisk('parquet', ofParquet, { refuses: columnar }));
describeConformance(
  'ORC',
  onDisk('orc', ofOrc, { refuses: [...columnar, 'far dates', 'dates beyond four digits', 'far timestamps', ...early] }),
  /^(values|names|reads|verify|modes)/,
);

const s3 = await needs('moto, for S3', startS3);
afterAll(() => s3?.stop());
const { endpoint, region, ...credentials } = s3?.options ?? {};
const client = s3 && new S3({ endpoint, region, credentials, forcePathStyle: true });
const keys = async (Prefix) =>
  ((await client.listObjectsV2({ Bucket: s3.bucket, Prefix })).Contents ?? []).map(({ Key }) => Key);
const onS3 = (table) => ({ format: 'csv', path: `s3a://${s3.bucket}/sets/${table}`, ...s3.options });

describeConformance(
  'CSV on S3',
  s3 && {
    sql: false,
    write: onS3,
    read: (table, schema) => ({ ...onS3(table), schema }),
    async ids(table) {
      const found = await keys(`sets/${table}/`);
      const texts = found.map(async (Key) =>
        (await client.getObject({ Bucket: s3.bucket, Key })).Body.transformToString(),
      );
      return found.length > 0 ? idsIn((await Promise.all(texts)).join('\n'), /^(\d+),/gm) : undefined;
    },
    leftovers: async () => (await keys('sets/')).filter((key) => key.includes('rf_')),
  },
  /^(?!values)/,
);
