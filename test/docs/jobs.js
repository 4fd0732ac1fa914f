// Jobs, parts of jobs, configuration files and URLs, through the product's own validation. Nothing here connects.
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { readConfig } from '../../dist/cli/config-file.js';
import { parse } from '../../dist/cli/documents.js';
import { jobFromSparkSql } from '../../dist/cli/spark-sql.js';
import { validateJob } from '../../dist/client/index.js';
import { refuseWrongOptions } from '../../dist/worker/check-options.js';
import { defineTransform } from '../../dist/worker/index.js';

const URLS = {
  postgres: 'postgres://etl@127.0.0.1/shop',
  mysql: 'mysql://etl@127.0.0.1/shop',
  sqlite: 'sqlite:shop.db',
  clickhouse: 'clickhouse://etl@127.0.0.1/shop',
  sqlserver: 'sqlserver://etl:password@127.0.0.1?database=shop',
  oracle: 'oracle://etl@127.0.0.1/shop',
  redshift: 'redshift://etl@127.0.0.1/shop',
};
const SECTIONS = ['read', 'write', 'tables', 'retry', 'timeouts'];
const SETTINGS = ['connections', 'dataConverter', 'drivers', 'allowedFolders', 'namedConnectionsOnly'];
const hasAny = (object, keys) => keys.some((key) => key in object);

/** Passes if one reading does, and otherwise fails with the first one's error. */
const anyOf = (readings) => Promise.any(readings).catch(({ errors }) => Promise.reject(errors[0]));

/** `urls` say what a side's connection name or secret URL stands for. */
async function validate(job, urls) {
  const sides = Object.keys(urls).map((side) => [side, job[side], urls[side]]);
  const secretUrls = Object.fromEntries(sides.map(([, options, url]) => [options.url?.secret, url]));
  await refuseWrongOptions(job, {
    connections: Object.fromEntries(sides.map(([, options, url]) => [options.connectionName, { url }])),
    secrets: (name) => secretUrls[name] ?? 'the-value-of-a-secret',
    transforms: { [job.read.transform]: defineTransform({ columns: { id: 'INT' }, run: () => [] }) },
  });
  const inlined = sides.map(([side, { connectionName, ...options }, url]) => [
    side,
    connectionName || options.url?.secret ? { ...options, url } : options,
  ]);
  const warnings = validateJob({ ...job, ...Object.fromEntries(inlined) });
  if (warnings.length > 0) throw new Error(warnings.join('\n'));
}

/** A missing side is supplied. A named connection is PostgreSQL, or on an engine's page that engine. */
function checkJob(part, page) {
  const table = part.tables ? {} : { dbtable: 'orders' };
  const job = { read: { connectionName: 'from', ...table }, write: { connectionName: 'to', ...table }, ...part };
  const urls = [...new Set([URLS[basename(page, '.md')] ?? URLS.postgres, URLS.postgres])];
  return anyOf(urls.flatMap((write) => urls.map((read) => validate(job, { read, write }))));
}

/** The options of one side, which may be either. */
function checkOptions(options, page) {
  const place = hasAny(options, ['url', 'connectionName', 'path', 'rows']) ? {} : { connectionName: 'other' };
  const table = hasAny(options, ['dbtable', 'query', 'path', 'rows']) ? {} : { dbtable: 'orders' };
  return anyOf(['read', 'write'].map((side) => checkJob({ [side]: { ...place, ...table, ...options } }, page)));
}

async function checkConfig({ text, page }, folder) {
  mkdirSync(folder);
  // The modules that it names are the reader's own.
  const codec = '{ encode: async (payloads) => payloads, decode: async (payloads) => payloads }';
  for (const [name] of text.matchAll(/\.\/[\w-]+\.[mc]?js\b/g))
    writeFileSync(`${folder}/${name}`, `${name.endsWith('.mjs') ? 'export default' : 'module.exports ='} ${codec};`);
  writeFileSync(`${folder}/rowferry.config.yaml`, text);
  const { connections = {} } = await readConfig(`${folder}/rowferry.config.yaml`);
  for (const options of Object.values(connections)) await checkOptions(options, page);
}

export async function checkDocument(block, folder) {
  const document = block.language === 'json' ? JSON.parse(block.text) : parse(block.text);
  if (hasAny(document, SECTIONS)) return checkJob(document, block.page);
  if (hasAny(document, SETTINGS)) return checkConfig(block, folder);
  if (hasAny(document, ['and', 'or', 'not', 'column'])) return checkOptions({ filter: document }, block.page);
  return checkOptions(document, block.page);
}

export const checkSparkSql = async ({ text, page }) => checkJob(jobFromSparkSql(text), page);

export async function checkUrls({ text, page }) {
  for (const url of text.trim().split('\n')) {
    const login = url.includes('sqlite:') ? {} : { user: 'etl', password: { secret: 'ETL' } };
    await checkJob({ read: { url, ...login, dbtable: 'orders' } }, page);
  }
}
