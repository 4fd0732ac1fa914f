import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { inRepo } from '../paths.js';

/** Starts H2 in its Oracle mode, in memory, behind a line protocol of our own. It is not an Oracle server. */
export async function startH2() {
  await promisify(execFile)('bash', [inRepo('.ci/install/h2.sh')]);
  const classes = `${inRepo('.cache/h2')}:${inRepo('.cache/h2')}/*`;
  const flags = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Duser.timezone=America/Los_Angeles'];
  const server = spawn('java', [...flags, '-cp', classes, 'Front', inRepo('scripts/services/h2/catalog.sql')], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(server, 'exit');
  const [port] = await Promise.race([
    once(server.stdout, 'data'),
    exited.then(() => Promise.reject(new Error('H2 did not start'))),
  ]);
  return { port: Number(String(port)), stop: () => Promise.all([exited, server.kill('SIGKILL')]) };
}
