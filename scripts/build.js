// Compiles src/ into dist/ and bundles the workflows, unless dist/ is newer than its sources.
import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { inRepo } from './paths.js';

const stamp = inRepo('dist/.built');
const sources = readdirSync(inRepo('src'), { recursive: true }).map((path) => `src/${path}`);
const newest = Math.max(
  ...[...sources, 'package-lock.json', 'tsconfig.json', 'scripts/write-types.js'].map(
    (path) => statSync(inRepo(path)).mtimeMs,
  ),
);

if (!existsSync(stamp) || statSync(stamp).mtimeMs < newest) {
  console.error('Building.');
  rmSync(inRepo('dist'), { recursive: true, force: true });
  try {
    execFileSync(inRepo('node_modules/.bin/tsc'), { cwd: inRepo(), stdio: 'inherit' });
  } catch {
    process.exit(1);
  }
  chmodSync(inRepo('dist/cli/main.js'), 0o755);
  const { prebuildWorkflowBundle } = await import('../dist/worker/bundle.js');
  await prebuildWorkflowBundle();
  const { jobSchema } = await import('../dist/client/job-schema.js');
  writeFileSync(inRepo('dist/job.schema.json'), JSON.stringify(jobSchema(), null, 2));
  await import('./write-types.js');
  writeFileSync(stamp, '');
}
