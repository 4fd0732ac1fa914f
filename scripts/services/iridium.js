// iridium_server, an independent implementation of TDS and of part of T-SQL. It is not SQL Server.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { inRepo } from '../paths.js';
import { freePort, until } from './local.js';

const PROGRAM = inRepo('.cache/iridium/bin/iridium-server');

export const INSTALL = 'cargo install --debug --version 0.1.12 --root .cache/iridium iridium_server';

export const hasIridium = () => existsSync(PROGRAM);

export async function startIridium() {
  const port = await freePort();
  const login = ['--user', 'sa', '--password', 'stand-in'];
  const server = spawn(PROGRAM, ['--host', '127.0.0.1', '--port', port, '--no-tls', '--memory', ...login], {
    stdio: 'ignore',
  });
  const exited = once(server, 'exit');
  const stop = () => server.kill('SIGKILL') && exited;
  await until(async () => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect');
    return socket.destroy();
  }, 'iridium').catch((error) => stop() && Promise.reject(error));
  return { url: `jdbc:sqlserver://127.0.0.1:${port};user=sa;password=stand-in;encrypt=false`, stop };
}
