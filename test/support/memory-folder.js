import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdtempSync, statfsSync } from 'node:fs';

const MEMORY = '/dev/shm';
const ROOM = 8 * 2 ** 30;

/**
 * Has this process and its children keep temporary files in memory, unless TMPDIR is set or there is too little of it.
 * Servers and file stores sync every small change, which on a disk costs more than the change.
 */
export function keepTemporaryFilesInMemory() {
  if (process.env.TMPDIR || !existsSync(MEMORY)) return;
  const { bavail, bsize } = statfsSync(MEMORY);
  if (bavail * bsize < ROOM) return;
  const folder = mkdtempSync(`${MEMORY}/rowferry-`);
  // Servers run under another account.
  chmodSync(folder, 0o1777);
  process.env.TMPDIR = folder;
  // Unlike rmSync, this goes on past what it cannot remove, and does not fail the run.
  process.once('exit', () => spawnSync('rm', ['-rf', folder], { stdio: 'inherit' }));
}
