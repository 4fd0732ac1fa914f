// What a local run keeps on disk, so that the same job resumes after a crash.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { mapInlineCredentials, redactor } from '../job/credentials.js';
import type { Job } from '../job/job.js';
import { takeOwnership } from './owner.js';

export interface LocalState {
  readonly id: string;
  readonly folder: string;
  readonly dbFile: string;
  /** Says that the run has ended, so that the same job will start afresh. */
  end(): void;
}

function stateRoot(): string {
  const { ROWFERRY_STATE_DIR, XDG_STATE_HOME } = process.env;
  return ROWFERRY_STATE_DIR || join(XDG_STATE_HOME || join(homedir(), '.local', 'state'), 'rowferry');
}

/** What makes two runs the same. Retries, timeouts and passwords may be put right between a crash and the next try. */
export function identityOf(job: Job): object {
  const {
    retry: _retry,
    timeouts: _timeouts,
    ...what
  } = mapInlineCredentials(job, (path, value) => redactor({ [path.split('.').at(-1) ?? '']: value })(value));
  return what;
}

/** Works in the state folder of this job in this working directory. Each job has its own, so several can run at once. */
export async function withState<Result>(
  identity: object,
  work: (state: LocalState) => Promise<Result>,
  root = stateRoot(),
): Promise<Result> {
  const id = createHash('sha256')
    .update(JSON.stringify([process.cwd(), identity]))
    .digest('hex')
    .slice(0, 16);
  const [folder, dbFile] = [join(root, id), join(root, id, 'temporal.db')];
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  takeOwnership(folder);
  let ended = false;
  const end = () => {
    ended = true;
  };
  try {
    return await work({ id, folder, dbFile, end });
  } finally {
    if (ended || !existsSync(dbFile)) rmSync(folder, { recursive: true, force: true });
  }
}
