import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import type { TransferHandle } from '../client/start.js';
import { watchTransfer } from '../client/watch.js';
import { DEFAULT_TASK_QUEUE, type TransferResult } from '../job/job.js';
import { progressLine } from './format.js';

const NO_WORKER_MS = 5000;
/** The server goes on listing a worker for minutes after it has gone, so silence counts too. */
const SILENT_MS = 15_000;
/** Without a terminal to redraw, a line is printed for each phase and then this often. */
const LOG_EVERY_MS = 10_000;

/** Shows progress on standard error. */
class Display {
  #lastLogged = { phase: '', at: 0 };
  answeredAt = 0;

  constructor(private readonly startedAt: number) {}

  async show(client: Client, workflowId: string, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        for await (const progress of watchTransfer(client, workflowId, { signal, intervalMs: 250 })) {
          this.answeredAt = Date.now();
          this.#draw(progress.phase, progressLine(progress, (Date.now() - this.startedAt) / 1000));
        }
        return;
      } catch {
        // A query fails while no worker is there, which is no reason to stop waiting for the result.
        await sleep(1000, undefined, { signal }).catch(() => {});
      }
    }
  }

  note(message: string): void {
    this.clear();
    console.error(message);
  }

  clear(): void {
    if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  }

  #draw(phase: string, line: string): void {
    if (process.stderr.isTTY) {
      process.stderr.write(`\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`);
    } else if (phase !== this.#lastLogged.phase || Date.now() - this.#lastLogged.at > LOG_EVERY_MS) {
      this.#lastLogged = { phase, at: Date.now() };
      console.error(line);
    }
  }
}

const startOne = (taskQueue: string) =>
  `Start one with: rowferry worker${taskQueue === DEFAULT_TASK_QUEUE ? '' : ` --task-queue ${taskQueue}`}`;

/** Rejects once no worker is there to carry out a cancellation. */
async function unattended(client: Client, name: string, display: Display, signal: AbortSignal): Promise<never> {
  const since = Date.now();
  const polled = await client.workflowService
    .describeTaskQueue({ namespace: client.options.namespace, taskQueue: { name } })
    .then(
      ({ pollers }) => pollers.length > 0,
      () => true,
    );
  while (polled && Date.now() - Math.max(since, display.answeredAt) < SILENT_MS)
    await sleep(250, undefined, { signal });
  throw new Error(
    `no worker polls task queue "${name}". The job is cancelled, and ends as soon as one does. ${startOne(name)}`,
  );
}

/**
 * Waits for a transfer's result with a live display. A first interrupt cancels the job; a second leaves it. If the
 * workers are `elsewhere`, the first does not wait for one that is not there.
 */
export async function follow(
  client: Client,
  handle: TransferHandle,
  taskQueue: string,
  { startedAt = Date.now(), cancels = true, elsewhere = false } = {},
): Promise<TransferResult> {
  const display = new Display(startedAt);
  const stop = new AbortController();
  const shown = display.show(client, handle.workflowId, stop.signal);
  const idle = setTimeout(() => {
    if (!display.answeredAt)
      display.note(`Waiting for a worker on task queue "${taskQueue}": none answers. ${startOne(taskQueue)}`);
  }, NO_WORKER_MS);
  let interrupted = 0;
  let giveUp = (_error: unknown) => {};
  const givenUp = new Promise<never>((_, reject) => {
    giveUp = reject;
  });
  const interrupt = () => {
    // npx passes on the signal that the terminal has already sent to the whole process group.
    if (interrupted && Date.now() - interrupted > 500) process.exit(1);
    if (interrupted) return;
    interrupted = Date.now();
    display.note('Cancelling and cleaning up. Interrupt again to leave at once.');
    const asked = handle.cancel();
    if (elsewhere)
      asked.then(
        () => unattended(client, taskQueue, display, stop.signal).catch(giveUp),
        () => {},
      );
    else asked.catch(() => {});
  };
  if (cancels) process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  try {
    return await Promise.race([
      elsewhere ? client.withAbortSignal(stop.signal, () => handle.result()) : handle.result(),
      givenUp,
    ]);
  } finally {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
    clearTimeout(idle);
    stop.abort();
    await shown;
    display.clear();
  }
}
