import { fork } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { inRepo } from '../paths.js';
import { scratchFolder } from './local.js';

/** Starts the ClickHouse engine, as chdb embeds it, behind an HTTP front of our own. */
export async function startClickHouse() {
  const folder = scratchFolder('clickhouse');
  const server = fork(inRepo('scripts/services/clickhouse-front.js'), [folder], { execArgv: [] });
  const exited = once(server, 'exit');
  const [port] = await Promise.race([
    once(server, 'message'),
    exited.then(() => Promise.reject(new Error('chdb did not start'))),
  ]);
  return {
    url: `clickhouse://127.0.0.1:${port}/`,
    async stop() {
      await Promise.all([exited, server.kill('SIGKILL')]);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
