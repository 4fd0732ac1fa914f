// With two copies of Temporal's SDK, a workflow stages its rows and then hangs. So a worker refuses to start with them.
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';

const require = createRequire(import.meta.url);
const SHARED = ['activity', 'client', 'common', 'worker', 'workflow'];
const LOADED_WORKER = /[\\/]@temporalio[\\/]worker[\\/]lib[\\/]index\.js$/;

interface Copy {
  readonly name: string;
  readonly version: string;
  readonly manifest: string;
}

function copyAt(manifest: string): Copy {
  const { name, version } = require(manifest) as Copy;
  return { name, version, manifest };
}

/** The copy of an SDK package that a file would import. */
function copyFor(file: string, name: string): Copy | undefined {
  try {
    return copyAt(createRequire(file).resolve(`@temporalio/${name}/package.json`));
  } catch {
    return undefined;
  }
}

const install = (version: string) =>
  `npm install --save-exact ${SHARED.map((name) => `@temporalio/${name}@${version}`).join(' ')}`;

export const sdkVersion = (): string => (require('@temporalio/worker/package.json') as Copy).version;

function refuseOutsideRange({ name, version }: Copy): void {
  const { peerDependencies } = require('../../package.json') as { peerDependencies: Record<string, string> };
  const oldest = String(peerDependencies['@temporalio/worker']).slice(1);
  const [[major, minor = 0], [wanted, least = 0]] = [version.split('.').map(Number), oldest.split('.').map(Number)];
  if (major === wanted && minor >= least) return;
  throw new Error(
    `rowferry needs Temporal's SDK from ${oldest} to any later ${wanted}.x, but ${name} is ${version}. ` +
      `Install one version in that range, as with: ${install(oldest)}`,
  );
}

function refuseTwo(one: Copy, other: Copy): never {
  const [first, second] = [one, other].map(
    ({ name, version, manifest }) => `${name} ${version} in ${dirname(manifest)}`,
  );
  throw new Error(
    `rowferry and its application must share one copy of Temporal's SDK, but there are two: ${first}, and ${second}. ` +
      `Run: ${install(one.version)} && npm dedupe. If rowferry is a linked folder, install it with --install-links.`,
  );
}

/** Throws unless rowferry, the process's worker and the workflows at `workflowsPath` share one SDK of a fitting version. */
export function refuseOtherSdk(workflowsPath?: string): void {
  const own = copyFor(import.meta.url, 'worker');
  if (!own) return;
  const loaded = Object.keys(require.cache).filter((file) => LOADED_WORKER.test(file));
  for (const worker of [...loaded.map((file) => copyAt(resolve(file, '../../package.json'))), own]) {
    refuseOutsideRange(worker);
    if (worker.manifest !== own.manifest) refuseTwo(worker, own);
  }
  for (const copy of SHARED.map((name) => copyFor(import.meta.url, name)))
    if (copy && copy.version !== own.version) refuseTwo(own, copy);
  // A bundle takes its runtime from beside the workflows, and rowferry's workflows take theirs from here.
  const [ours, theirs] = [import.meta.url, resolve(workflowsPath ?? own.manifest)].map((file) =>
    copyFor(file, 'workflow'),
  );
  if (workflowsPath && ours && theirs && ours.manifest !== theirs.manifest) refuseTwo(theirs, ours);
}
