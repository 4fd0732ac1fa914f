import { execFileSync, spawnSync } from 'node:child_process';
import { appendFileSync, chmodSync, rmSync, statfsSync } from 'node:fs';
import { scratchFolder } from '../../scripts/services/local.js';
import { needs } from '../support/needs.js';

/** A folder on a small file system of its own, which can be filled. Without the right to mount one, it has no `fill`. */
export async function startDisk() {
  const folder = scratchFolder('disk');
  const mount = () => execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=400m', 'tmpfs', folder], { stdio: 'pipe' });
  const mounted = await needs('the right to mount a tmpfs', mount);
  chmodSync(folder, 0o777);
  const ballast = `${folder}/ballast`;
  const remove = () => {
    if (mounted) spawnSync('umount', ['--lazy', folder]);
    rmSync(folder, { recursive: true, force: true });
  };
  process.once('exit', remove);
  /** Returns a function that frees the space again. */
  const fill = () => {
    const { bavail, bsize } = statfsSync(folder);
    spawnSync('fallocate', ['-l', String(bavail * bsize - 2 ** 20), ballast]);
    try {
      for (;;) appendFileSync(ballast, Buffer.alloc(65_536));
    } catch (error) {
      if (error.code !== 'ENOSPC') throw error;
    }
    return () => rmSync(ballast);
  };
  return { folder, fill: mounted && fill };
}
