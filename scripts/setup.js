// Makes a checkout ready to run: packages, the build, and a Temporal dev server. Skips whatever is in place.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { inRepo } from './paths.js';

const json = (path) => JSON.parse(readFileSync(inRepo(path), 'utf8'));

function packagesInstalled() {
  const { packages } = json('package-lock.json');
  return Object.keys({ ...packages[''].dependencies, ...packages[''].devDependencies }).every((name) => {
    const manifest = `node_modules/${name}/package.json`;
    return existsSync(inRepo(manifest)) && json(manifest).version === packages[`node_modules/${name}`].version;
  });
}

if (!packagesInstalled()) {
  console.error('Installing packages.');
  execFileSync('npm', ['ci', '--include=dev'], { cwd: inRepo(), stdio: ['ignore', 2, 2] });
}
await import('./build.js');
const { installTemporal } = await import('./services/temporal.js');
await installTemporal();
