// npm run test:package: installs rowferry outside the checkout, in both ways, and runs a copy as its users would.
// The git URL installs the last commit. The plain installs get the newest SDK, and an application pins the oldest.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { inRepo } from '../../scripts/paths.js';
import { startPostgres } from '../../scripts/services/postgres.js';
import { startTemporal } from '../../scripts/services/temporal.js';
import { connect } from '../support/postgres.js';

const OTHER_DRIVERS = ['mysql2', 'libsql', 'tedious', 'oracledb', '@clickhouse/client', '@duckdb/node-api'];
const SDK = ['activity', 'client', 'worker', 'workflow'].map((name) => `@temporalio/${name}`);
const RANGE = JSON.parse(readFileSync(inRepo('package.json'), 'utf8')).peerDependencies['@temporalio/worker'];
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

/** The version of the project's SDK, which must be its only one. @temporalio/envconfig keeps a `common` to itself. */
async function sdkOf(project) {
  const copies = JSON.parse(await run(project, 'npm', 'query', SDK.map((name) => `[name="${name}"]`).join(',')));
  assert.deepEqual(
    copies.map(({ location }) => location).sort(),
    SDK.map((name) => `node_modules/${name}`),
  );
  assert.equal(new Set(copies.map(({ version }) => version)).size, 1);
  return copies[0].version;
}

async function use(name, project) {
  const version = await sdkOf(project);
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
    console.log(`✓ from ${name}, by ${way}, on SDK ${version}`);
  }
  return version;
}

async function fromTarball(tarball) {
  // With no script run there is no compiler, and a driver that is gone cannot be loaded.
  const project = await install('tarball', '--ignore-scripts', tarball);
  for (const driver of OTHER_DRIVERS) rmSync(join(project, 'node_modules', driver), { recursive: true });
  const versions = [
    JSON.parse(await run(project, 'npm', 'view', `@temporalio/worker@${RANGE}`, 'version', '--json')),
  ].flat();
  const newest = versions.sort((a, b) => a.localeCompare(b, 'en', { numeric: true })).at(-1);
  assert.equal(await use('tarball', project), newest);
  return project;
}

async function inApplication(tarball) {
  const oldest = RANGE.slice(1);
  const pinned = SDK.map((name) => `${name}@${oldest}`);
  const project = await install('application', '--ignore-scripts', '--save-exact', ...pinned, tarball);
  assert.equal(await use('application', project), oldest);
  return project;
}

/** Gives the application's rowferry an SDK of its own, as a package manager does when it cannot share one. */
async function refusesTwo(plain, application) {
  const own = join(application, 'node_modules/rowferry/node_modules');
  rmSync(own, { recursive: true, force: true });
  renameSync(join(plain, 'node_modules'), own);
  const started = run(
    application,
    'node',
    'esm/main.mjs',
    temporal.address,
    readFileSync(join(application, 'job.json'), 'utf8'),
  );
  await assert.rejects(started, /there are two: @temporalio\/worker .* Run: npm install --save-exact @temporalio/);
  console.log('✓ a worker refuses two SDKs');
}

/** Waits for all, so that none is still writing when the folder is removed. */
async function all(...work) {
  const settled = await Promise.allSettled(work);
  for (const { reason } of settled) if (reason) throw reason;
  return settled.map(({ value }) => value);
}

async function fromTarballs() {
  const packed = await run(inRepo(), 'npm', 'pack', '--silent', '--pack-destination', root);
  const tarball = join(root, packed.trim().split('\n').at(-1));
  await refusesTwo(...(await all(fromTarball(tarball), inApplication(tarball))));
}

const fromGit = async () => use('git', await install('git', `git+${pathToFileURL(inRepo())}`));

try {
  // Enough rows for the copy to run on threads.
  await db.rows('CREATE TABLE orders AS SELECT id, md5(id::text) FROM generate_series(1, 30000) id; ANALYZE orders');
  await all(fromTarballs(), fromGit());
} finally {
  await db.close();
  await Promise.all([temporal.stop(), postgres.stop()]);
  rmSync(root, { recursive: true, force: true });
}
