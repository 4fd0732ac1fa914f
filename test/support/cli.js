import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { inRepo } from '../../scripts/paths.js';

/** Starts the CLI. It is killed when the test ends, if it still runs. */
export function rowferry(args, { env, cwd, input } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('TEMPORAL_'));
  const child = spawn(process.execPath, [inRepo('dist/cli/main.js'), ...args], {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
  });
  onTestFinished(() => child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  for (const name of Object.keys(output)) {
    child[name].on('data', (chunk) => {
      output[name] += chunk;
    });
  }
  child.stdin.end(input);
  return { child, output, ended: once(child, 'close').then(([status]) => ({ status, ...output })) };
}
