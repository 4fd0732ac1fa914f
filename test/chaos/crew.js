import { fork } from 'node:child_process';
import { inRepo } from '../../scripts/paths.js';

/** Worker processes on one task queue. One that ends is replaced. */
export class Crew {
  workers = [];
  /** Gets a worker, a step and a point. The worker waits until what this returns has settled. */
  onPoint = () => {};
  #stopped = false;

  constructor(settings, size = 2) {
    for (let slot = 0; slot < size; slot++) this.#hire(slot, settings);
  }

  get idle() {
    return this.workers.every(({ ready, running }) => ready && running === 0);
  }

  stop() {
    this.#stopped = true;
    for (const worker of this.workers) worker.kill('SIGKILL');
  }

  #hire(slot, settings) {
    const stdio = ['ignore', 'ignore', process.env.CHAOS_LOG ? 'inherit' : 'ignore', 'ipc'];
    const worker = fork(inRepo('test/chaos/worker.js'), [JSON.stringify(settings)], { stdio });
    this.workers[slot] = Object.assign(worker, { ready: false, running: 0 });
    worker.on('error', () => {}).on('exit', () => this.#stopped || this.#hire(slot, settings));
    worker.on('message', async ({ ready, running, id, step, point }) => {
      worker.ready ||= ready;
      worker.running += running ?? 0;
      if (id === undefined) return;
      await this.onPoint(worker, step, point);
      worker.send(id, () => {});
    });
  }
}
