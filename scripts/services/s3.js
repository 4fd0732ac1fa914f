import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { freePort, until } from './local.js';
import { testPython } from './python.js';

/** Starts moto, a stand-in for S3, with one bucket. `options` are those that a job needs to reach it. */
export async function startS3(bucket = 'rowferry') {
  const port = await freePort();
  const server = spawn(testPython(), ['-m', 'moto.server', '-H', '127.0.0.1', '-p', String(port)], { stdio: 'ignore' });
  const [endpoint, exited, kill] = [`http://127.0.0.1:${port}`, once(server, 'exit'), () => server.kill('SIGKILL')];
  process.once('exit', kill);
  await until(async () => (await fetch(`${endpoint}/${bucket}`, { method: 'PUT' })).ok, 'moto');
  return {
    bucket,
    options: { endpoint, region: 'us-east-1', accessKeyId: 'throwaway', secretAccessKey: 'throwaway-server' },
    stop: () => Promise.all([exited, kill(), process.off('exit', kill)]),
  };
}
