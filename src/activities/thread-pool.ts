import { Worker } from 'node:worker_threads';
import { builtInConnectors } from '../connectors/registry.js';
import type { Endpoint } from '../connectors/route.js';
import { TransferError } from '../job/errors.js';
import type { Loaded } from '../job/steps.js';
import type { CopyAttempt, PartitionTask } from './copy.js';
import type { FromThread, Report, ToThread } from './thread-messages.js';

const IDLE_MS = 300_000;

class CopyThread {
  readonly listeners = new Map<number, (report: Report) => void>();
  // The host's own flags, such as --input-type or a loader, need not suit a thread.
  readonly #worker = new Worker(new URL('./thread.js', import.meta.url), { execArgv: [] });
  #idle: NodeJS.Timeout | undefined;

  constructor(private readonly onGone: () => void) {
    this.#worker.on('message', (message: FromThread) => this.listeners.get(message.id)?.(message));
    this.#worker.on('error', (error) => this.#fail(error.message));
    this.#worker.on('exit', (code) => this.#fail(`exit code ${code}`));
  }

  send(message: ToThread): void {
    this.#worker.postMessage(message);
  }

  acquire(id: number, listener: (report: Report) => void): void {
    clearTimeout(this.#idle);
    this.#worker.ref();
    this.listeners.set(id, listener);
  }

  release(id: number): void {
    this.listeners.delete(id);
    if (this.listeners.size > 0) return;
    this.#worker.unref();
    this.#idle = setTimeout(() => {
      this.onGone();
      void this.#worker.terminate();
    }, IDLE_MS).unref();
  }

  #fail(cause: string): void {
    this.onGone();
    const failed = { type: 'Unexpected', message: `a copy thread stopped: ${cause}` } as const;
    for (const listener of [...this.listeners.values()]) listener({ failed });
  }
}

/** Runs partitions on other threads, so that parsing uses every core and never delays a heartbeat. */
export class ThreadPool {
  readonly #threads = new Set<CopyThread>();
  #nextId = 0;

  constructor(private readonly size: number) {}

  /** A thread can import the built-in connectors, but cannot be handed a user's, nor a transform. */
  takes(...endpoints: readonly Endpoint[]): boolean {
    return (
      this.size > 0 &&
      endpoints.every(
        ({ connector, transform }) => builtInConnectors.includes(connector) && !connector.mainThreadOnly && !transform,
      )
    );
  }

  async copy(read: Endpoint, write: Endpoint, task: PartitionTask, attempt: CopyAttempt): Promise<Loaded> {
    attempt.signal.throwIfAborted();
    const id = this.#nextId++;
    const thread = this.#leastBusy();
    const abort = () => thread.send({ id, abort: true });
    const portable = (endpoint: Endpoint) => ({ ...endpoint, connector: endpoint.connector.name });
    try {
      return await new Promise<Loaded>((resolve, reject) => {
        thread.acquire(id, (report) => {
          if ('progress' in report) attempt.progress(report.progress);
          else if ('warning' in report) attempt.warn(report.warning);
          else if ('loaded' in report) resolve(report.loaded);
          else reject(new TransferError(report.failed.type, report.failed.message, report.failed.side));
        });
        const copy = { read: portable(read), write: portable(write), task, run: attempt.run, attempt: attempt.attempt };
        thread.send({ id, copy });
        attempt.signal.addEventListener('abort', abort);
      });
    } finally {
      attempt.signal.removeEventListener('abort', abort);
      thread.release(id);
    }
  }

  #leastBusy(): CopyThread {
    const [least] = [...this.#threads].sort((a, b) => a.listeners.size - b.listeners.size);
    if (least && (least.listeners.size === 0 || this.#threads.size >= this.size)) return least;
    const thread: CopyThread = new CopyThread(() => this.#threads.delete(thread));
    this.#threads.add(thread);
    return thread;
  }
}
