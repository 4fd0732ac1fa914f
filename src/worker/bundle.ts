import { readFile, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { bundleWorkflowCode, DefaultLogger, type WorkflowBundle } from '@temporalio/worker';

/** The module that exports rowferry's workflows. */
export const workflowsPath = fileURLToPath(new URL('../workflows/registered.js', import.meta.url));

/** A bundle holds the SDK's own workflow runtime, so it serves only the version that built it. */
function prebuiltPath(): URL {
  const { version } = createRequire(import.meta.url)('@temporalio/worker/package.json') as { version: string };
  return new URL(`../workflow-bundle-${version}.js`, import.meta.url);
}

async function build(): Promise<string> {
  return (await bundleWorkflowCode({ workflowsPath, logger: new DefaultLogger('ERROR') })).code;
}

export async function prebuildWorkflowBundle(): Promise<void> {
  await writeFile(prebuiltPath(), await build());
}

/** rowferry's workflows, bundled. Bundling takes seconds, so the package ships one for the SDK it was built with. */
export async function workflowBundle(): Promise<WorkflowBundle> {
  return { code: await readFile(prebuiltPath(), 'utf8').catch(build) };
}
