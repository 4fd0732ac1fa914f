// The process that runs a dev server for `startDevServer`, and stops it when its parent goes away.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../job/errors.js';
import type { DevServerOptions, HostReply } from './dev-server.js';
import { sdkVersion } from './sdk.js';

const HOST = '127.0.0.1';
const START_MS = 60_000;
const DAY_MS = 86_400_000;
/** Twice as fast on disk. A power cut may lose the last events, which the ledger makes safe to repeat. */
const ON_DISK = ['--sqlite-pragma', 'journal_mode=WAL', '--sqlite-pragma', 'synchronous=NORMAL'];
const PROMPT_TASKS = ['--dynamic-config-value', 'history.transferProcessorMaxPollRPS=1000'];

const { dbFile, port: wantedPort, ui, extraArgs = [] }: DevServerOptions = JSON.parse(process.argv[2] ?? '{}');
const args = [...(dbFile ? ON_DISK : []), ...PROMPT_TASKS, ...extraArgs];
let stop = async (): Promise<unknown> => undefined;

async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function listens(port: number): Promise<boolean> {
  const socket = connect(port, HOST);
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

function installedCli(): string | undefined {
  const name = process.platform === 'win32' ? 'temporal.exe' : 'temporal';
  const onPath = (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name));
  return process.env.ROWFERRY_TEMPORAL_BIN || onPath.find((path) => existsSync(path));
}

async function runCli(cli: string, port: number, uiPort: number | undefined): Promise<void> {
  const flags = [
    ...['server', 'start-dev', '--ip', HOST, '--port', String(port), '--log-level', 'error'],
    ...(uiPort ? ['--ui-port', String(uiPort)] : ['--headless']),
    ...(dbFile ? ['--db-filename', dbFile] : []),
  ];
  const server = spawn(cli, [...flags, ...args], { stdio: ['ignore', 'ignore', 'pipe'] });
  let output = '';
  server.stderr.on('data', (chunk) => {
    output = (output + chunk).slice(-500);
  });
  await once(server, 'spawn');
  const exited = once(server, 'exit');
  // Its state is in SQLite, which survives this, and a graceful stop takes a second or more.
  stop = () => Promise.all([server.kill('SIGKILL'), exited]);
  const deadline = Date.now() + START_MS;
  while (!(await listens(port))) {
    if (server.exitCode !== null || Date.now() > deadline) throw new Error(output.trim() || 'it did not come up');
    await sleep(15);
  }
}

/** As @temporalio/testing does it. That package would bring a whole second SDK into an application that is not on the newest. */
async function runDownload(port: number, uiPort: number | undefined): Promise<void> {
  const runtime = (await import('@temporalio/worker')).Runtime.instance();
  const server = await runtime.createEphemeralServer({
    type: 'dev-server',
    exe: {
      type: 'cached-download',
      downloadDir: null,
      version: 'default',
      ttl: DAY_MS,
      sdkName: 'sdk-typescript',
      sdkVersion: sdkVersion(),
    },
    ip: HOST,
    port,
    ui: Boolean(uiPort),
    uiPort: uiPort ?? null,
    namespace: 'default',
    dbFilename: dbFile ?? null,
    log: { format: 'pretty', level: 'warn' },
    extraArgs: args,
    startupTimeout: START_MS,
  });
  stop = () => runtime.shutdownEphemeralServer(server);
}

async function start(): Promise<HostReply> {
  const [port, uiPort] = await Promise.all([wantedPort ?? freePort(), ui ? freePort() : undefined]);
  const cli = installedCli();
  await (cli ? runCli(cli, port, uiPort) : runDownload(port, uiPort));
  return { address: `${HOST}:${port}`, uiUrl: uiPort ? `http://${HOST}:${uiPort}` : undefined };
}

const started = start().catch((error): HostReply => ({ error: messageOf(error).split('\n')[0] ?? '' }));
const end = () => void started.then(() => stop()).finally(() => process.exit());
process.on('disconnect', end).on('SIGTERM', end);
if (!process.connected) end();
void started.then((reply) => process.connected && process.send?.(reply));
