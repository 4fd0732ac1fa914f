// npm run test:package: installs rowferry outside the checkout, in both ways, and runs a copy as its users would.
// The git URL installs the last commit.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { inRepo } from '../../scripts/paths.js';
import { startPostgres } from '../../scripts/services/postgres.js';
import { startTemporal } from '../../scripts/services/temporal.js';
import { connect } from '../support/postgres.js';

const OTHER_DRIVERS = ['mysql2', 'libsql', 'tedious', 'oracledb', '@clickhouse/client', '@duckdb/node-api'];
const INSTALL = ['install', '--no-audit', '--no-fund', '--prefer-offline'];

const root = mkdtempSync(join(tmpdir(), 'rowferry-package-'));
const [temporal, postgres] = await Promise.all([startTemporal(), startPostgres()]);
const db = await connect(postgres.url);

// Nothing of the checkout may be found through what npm puts in the environment.
const inherited = Object.entries(process.env).filter(([name]) => !/^(TEMPORAL_|npm_config_local_prefix)/.test(name));
const env = { ...Object.fromEntries(inherited), ROWFERRY_STATE_DIR: root, ROWFERRY_SECRET_DB: postgres.url };
const run = async (cwd, command, ...args) => (await promisify(execFile)(command, args, { cwd, env })).stdout;

async function install(name, ...args) {
  const project = join(root, name);
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  await run(project, 'npm', ...INSTALL, ...args);
  return project;
}

async function use(name, project) {
  for (const way of ['cli', 'esm', 'commonjs']) {
    const [url, dbtable] = [{ secret: 'DB' }, `${name}_${way}`];
    const job = JSON.stringify({ read: { url, dbtable: 'orders', numPartitions: 2 }, write: { url, dbtable } });
    writeFileSync(join(project, 'job.json'), job);
    if (way !== 'cli') cpSync(inRepo(`test/package/${way}`), join(project, way), { recursive: true });
    const printed = await (way === 'cli'
      ? run(project, 'npx', '--no', 'rowferry', 'run', 'job.json', '--json')
      : run(project, 'node', `${way}/main.${way === 'esm' ? 'mjs' : 'cjs'}`, temporal.address, job));
    assert.equal(JSON.parse(printed).rowsWritten, 30_000);
    assert.equal(await db.value(`SELECT count(*) FROM orders NATURAL JOIN ${dbtable}`), '30000');
    console.log(`✓ from ${name}, by ${way}`);
  }
}

async function fromTarball() {
  const packed = await run(inRepo(), 'npm', 'pack', '--silent', '--pack-destination', root);
  // With no script run there is no compiler, and a driver that is gone cannot be loaded.
  const project = await install('tarball', '--ignore-scripts', join(root, packed.trim().split('\n').at(-1)));
  for (const driver of OTHER_DRIVERS) rmSync(join(project, 'node_modules', driver), { recursive: true });
  await use('tarball', project);
}

const fromGit = async () => use('git', await install('git', `git+${pathToFileURL(inRepo())}`));

try {
  // Enough rows for the copy to run on threads.
  await db.rows('CREATE TABLE orders AS SELECT id, md5(id::text) FROM generate_series(1, 30000) id; ANALYZE orders');
  for (const { reason } of await Promise.allSettled([fromTarball(), fromGit()])) if (reason) throw reason;
} finally {
  await db.close();
  await Promise.all([temporal.stop(), postgres.stop()]);
  rmSync(root, { recursive: true, force: true });
}
