import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { startTransfer } from '../../dist/client/index.js';
import { inRepo } from '../../scripts/paths.js';

let started = 0;

/** `rowferry worker` in a process of its own, so that its memory can be told from the harness's. */
export function startWorker(client, address) {
  const taskQueue = `bench-${started++}`;
  const args = [inRepo('dist/cli/main.js'), 'worker', '--task-queue', taskQueue];
  const child = spawn(process.execPath, args, { env: { ...process.env, TEMPORAL_ADDRESS: address }, stdio: 'ignore' });
  const exited = once(child, 'exit');
  const options = { taskQueue, allowInlinePassword: true };
  return {
    run: async (job) => (await startTransfer(client, { retry: { maximumAttempts: 1 }, ...job }, options)).result(),
    /** Linux only. */
    peakMegabytes: () => Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) / 1024,
    stop: () => Promise.all([child.kill('SIGKILL'), exited]),
  };
}
