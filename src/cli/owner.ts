// Which process has a state folder. A process id alone does not tell, since the system hands it out again.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

function orNothing<Value>(look: () => Value): Value | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

const textOf = (file: string) => orNothing(() => readFileSync(file, 'utf8'));

function ps(pid: number, field: string): string | undefined {
  const options = { encoding: 'utf8', stdio: 'pipe', env: { ...process.env, TZ: 'UTC', LC_ALL: 'C' } } as const;
  return orNothing(() => execFileSync('ps', ['-o', `${field}=`, '-p', String(pid)], options).trim());
}

/** Differs for two processes that had the same id. Nothing where the system does not say. */
function birthOf(pid: number): string | undefined {
  if (!existsSync('/proc/self/stat')) return ps(pid, 'lstart');
  // The fields follow the program's name, which may hold anything.
  const fields = textOf(`/proc/${pid}/stat`)?.replace(/.*\) /s, '').split(' ');
  return fields?.[0] === 'Z' ? 'dead' : `${textOf('/proc/sys/kernel/random/boot_id')?.trim()} ${fields?.[19]}`;
}

function runningOwner(folder: string): number | undefined {
  const pid = Number(textOf(join(folder, 'pid')));
  if (!(pid > 0) || pid === process.pid || !orNothing(() => process.kill(pid, 0))) return undefined;
  const [noted, birth] = [textOf(join(folder, 'born')), birthOf(pid)];
  if (birth === undefined) return pid;
  if (noted !== undefined) return noted === birth ? pid : undefined;
  // An earlier version noted only the id.
  return /rowferry|cli.main\.js/.test(textOf(`/proc/${pid}/cmdline`) ?? ps(pid, 'args') ?? '') ? pid : undefined;
}

export function takeOwnership(folder: string): void {
  const pidFile = join(folder, 'pid');
  try {
    writeFileSync(pidFile, String(process.pid), { flag: 'wx' });
  } catch {
    const owner = runningOwner(folder);
    if (owner) throw new Error(`process ${owner} is already running this job. If it is not, delete ${pidFile}`);
    writeFileSync(pidFile, String(process.pid));
  }
  writeFileSync(join(folder, 'born'), birthOf(process.pid) ?? '');
}
