import { randomUUID } from 'node:crypto';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { bundleWorkflowCode, DefaultLogger, type WorkflowBundle } from '@temporalio/worker';
import { refuseOtherSdk, sdkVersion } from './sdk.js';

/** The module that exports rowferry's workflows. */
export const workflowsPath = fileURLToPath(new URL('../workflows/registered.js', import.meta.url));

/** A bundle holds the SDK's own workflow runtime, so it serves only the version that built it. */
const prebuiltPath = () => fileURLToPath(new URL(`../workflow-bundle-${sdkVersion()}.js`, import.meta.url));

async function build(): Promise<string> {
  return (await bundleWorkflowCode({ workflowsPath, logger: new DefaultLogger('ERROR') })).code;
}

/** Another process may be reading it, so it appears whole or not at all. */
async function keep(code: string): Promise<void> {
  const draft = `${prebuiltPath()}.${randomUUID()}`;
  try {
    await writeFile(draft, code);
    await rename(draft, prebuiltPath());
  } finally {
    await rm(draft, { force: true });
  }
}

export async function prebuildWorkflowBundle(): Promise<void> {
  await keep(await build());
}

/**
 * rowferry's workflows, bundled, with the default payload and failure converters. Bundling takes seconds, so the package
 * ships a bundle for the SDK that it was built with. That of another SDK is built on first use, and kept beside it if the
 * folder can be written.
 */
export async function workflowBundle(): Promise<WorkflowBundle> {
  refuseOtherSdk();
  const kept = await readFile(prebuiltPath(), 'utf8').catch(() => undefined);
  if (kept !== undefined) return { code: kept };
  const code = await build();
  await keep(code).catch(() => {});
  return { code };
}
