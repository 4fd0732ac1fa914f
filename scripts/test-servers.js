// npm run test:servers -- [sqlserver] [oracle]
// Runs the conformance suite on real servers in Docker, and removes them afterwards.
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { inRepo } from './paths.js';
import { freePort } from './services/local.js';

const password = `Rf1${randomBytes(10).toString('hex')}`;
const ports = { SQLSERVER_PORT: await freePort(), ORACLE_PORT: await freePort() };
const URLS = {
  sqlserver: `jdbc:sqlserver://127.0.0.1:${ports.SQLSERVER_PORT};user=sa;password=${password};trustServerCertificate=true`,
  oracle: `oracle://rowferry:${password}@127.0.0.1:${ports.ORACLE_PORT}/FREEPDB1`,
};

const engines = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(URLS);
if (!engines.every((engine) => Object.hasOwn(URLS, engine))) {
  console.error(`The engines are ${Object.keys(URLS).join(' and ')}.`);
  process.exit(2);
}

const env = { ...process.env, ...ports, ROWFERRY_TEST_PASSWORD: password };
for (const engine of engines) env[`ROWFERRY_TEST_${engine.toUpperCase()}_URL`] = URLS[engine];
// Compose reads every service's variables, also of one that it does not start.
if (!engines.includes('sqlserver')) env.ACCEPT_EULA ??= 'N';

function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { cwd: inRepo(), env, stdio: 'inherit' });
  if (error) console.error(`Cannot run ${command}: ${error.message}`);
  return status ?? 1;
}

const compose = (...args) => run('docker', 'compose', '--file', 'test/compose.yaml', ...args);
// Ctrl-C ends the step that is running, and the servers are still removed.
process.on('SIGINT', () => {});
process.exitCode =
  compose('up', '--wait', ...engines) ||
  run('npm', 'test', '--', ...engines.map((engine) => `test/${engine}/conformance.test.js`));
compose('down', '--volumes');
