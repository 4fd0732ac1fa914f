import { fork } from 'node:child_process';
import { once } from 'node:events';
import { inRepo } from '../paths.js';
import { freePort, keepServer, scratchFolder } from './local.js';

/** Starts the ClickHouse engine, as chdb embeds it, behind an HTTP front of our own. */
export async function startClickHouse({ parent } = {}) {
  const [folder, port] = [scratchFolder('clickhouse', parent), await freePort()];
  const spawnServer = () => fork(inRepo('scripts/services/clickhouse-front.js'), [folder, port], { execArgv: [] });
  const ready = (server) =>
    Promise.race([
      once(server, 'message'),
      once(server, 'exit').then(() => Promise.reject(new Error('chdb did not start'))),
    ]);
  return { url: `clickhouse://127.0.0.1:${port}/`, port, ...(await keepServer({ folder, spawnServer, ready })) };
}
