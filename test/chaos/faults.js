// Each fault strikes while a worker is held at its point. It calls `release` to let that worker go on, and has healed
// when it returns.
import { setTimeout as sleep } from 'node:timers/promises';

export const HEARTBEAT_MS = 3000;

export const FAULTS = {
  kill: ({ worker }) => worker.kill('SIGKILL'),

  /** Wakes in the middle of the attempts that took over, or once the job has ended. */
  async freeze({ worker, release, random, ended }) {
    worker.kill('SIGSTOP');
    release();
    await sleep(HEARTBEAT_MS + 1000);
    await (random() < 0.5 ? sleep(random() * 1500) : Promise.race([ended, sleep(8000)]));
    worker.kill('SIGCONT');
  },

  cut: ({ proxies }) => proxies.map((proxy) => proxy.cut()),

  /** What was sent meanwhile either arrives late or never. */
  async stall({ proxies, release, random }) {
    const resumes = proxies.map((proxy) => proxy.stall());
    release();
    await sleep(HEARTBEAT_MS + 500);
    for (const [at, resume] of resumes.entries()) (random() < 0.5 ? resume : proxies[at].cut)();
  },

  /** SQLite and files have no server, so their source crashes. */
  'database-crash': ({ target, source, release }) => Promise.all([(target.server ?? source).crash(), release()]),

  'temporal-crash': ({ temporal, release }) => Promise.all([temporal.crash(), release()]),

  /** A server may give up on a full disk, so it is started again afterwards. */
  async 'full-disk'({ disk, target, release, name }) {
    const free = disk.fill();
    release();
    await sleep(1500);
    free();
    await Promise.race([target.read(name), sleep(3000).then(Promise.reject.bind(Promise))]).catch(() =>
      target.server?.crash(),
    );
  },

  /** In half of the rounds the worker stays held until the request has reached it. */
  async cancel({ cancel, random }) {
    await cancel();
    if (random() < 0.5) await sleep(1000);
  },

  /** A second job on the same target gets ahead for a while. */
  async rival({ startRival, random }) {
    await startRival();
    await sleep(random() * 1500);
  },
};
