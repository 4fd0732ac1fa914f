import { type ChildProcess, type ForkOptions, fork } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';

const IDLE_MS = 30_000;

/** Keeps processes of one module for reuse, for drivers whose calls block and cannot be interrupted. */
export class ProcessPool {
  readonly #idle = new Map<ChildProcess, NodeJS.Timeout>();

  constructor(private readonly module: URL) {}

  take(): ChildProcess {
    for (const [child, timer] of this.#idle) {
      this.#idle.delete(child);
      clearTimeout(timer);
      if (!child.connected) continue;
      child.ref();
      (child.channel as Socket | undefined)?.ref();
      return child;
    }
    const options: ForkOptions = {
      execArgv: ['--expose-gc'],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    };
    return fork(fileURLToPath(this.module), options).on('error', () => {});
  }

  giveBack(child: ChildProcess): void {
    child.unref();
    (child.channel as Socket | undefined)?.unref();
    const retire = () => this.#idle.delete(child) && child.connected && child.disconnect();
    this.#idle.set(child, setTimeout(retire, IDLE_MS).unref());
  }

  async kill(child: ChildProcess): Promise<void> {
    if (child.exitCode === null && child.signalCode === null)
      await Promise.all([once(child, 'exit'), child.kill('SIGKILL')]);
  }
}
