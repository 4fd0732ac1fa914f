// What a local run keeps on disk, so that the same job resumes after a crash.
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { mapInlineCredentials, redactor } from '../job/credentials.js';
import type { Job } from '../job/job.js';

export interface LocalState {
  readonly id: string;
  readonly dbFile: string;
  /** Forgets the run, so that the same job starts afresh. */
  discard(): void;
}

function stateRoot(): string {
  const { ROWFERRY_STATE_DIR, XDG_STATE_HOME } = process.env;
  return ROWFERRY_STATE_DIR || join(XDG_STATE_HOME || join(homedir(), '.local', 'state'), 'rowferry');
}

function runningOwner(pidFile: string): number | undefined {
  try {
    const pid = Number(readFileSync(pidFile, 'utf8'));
    return pid > 0 && pid !== process.pid && process.kill(pid, 0) ? pid : undefined;
  } catch {
    return undefined;
  }
}

/** Takes the state folder of this job in this working directory. Each job has its own, so several can run at once. */
export function claimState(job: Job): LocalState {
  // Retries, timeouts and passwords may be put right between a crash and the next try.
  const {
    retry: _retry,
    timeouts: _timeouts,
    ...what
  } = mapInlineCredentials(job, (path, value) => redactor({ [path.split('.').at(-1) ?? '']: value })(value));
  const identity = JSON.stringify([process.cwd(), what]);
  const id = createHash('sha256').update(identity).digest('hex').slice(0, 16);
  const folder = join(stateRoot(), id);
  const pidFile = join(folder, 'pid');
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  try {
    writeFileSync(pidFile, String(process.pid), { flag: 'wx' });
  } catch {
    const owner = runningOwner(pidFile);
    if (owner) throw new Error(`process ${owner} is already running this job. If it is not, delete ${pidFile}`);
    writeFileSync(pidFile, String(process.pid));
  }
  return { id, dbFile: join(folder, 'temporal.db'), discard: () => rmSync(folder, { recursive: true, force: true }) };
}
