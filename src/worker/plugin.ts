import { fileURLToPath } from 'node:url';
import { SimplePlugin } from '@temporalio/plugin';
import type { BundleOptions, ReplayWorkerOptions, WorkerOptions } from '@temporalio/worker';
import { createActivities } from './activities.js';
import { workflowsPath } from './bundle.js';
import type { WorkerConfig } from './config.js';

type WebpackConfig = Parameters<NonNullable<BundleOptions['webpackConfigHook']>>[0];
type WebpackPlugin = Extract<NonNullable<WebpackConfig['plugins']>[number], (...args: never[]) => void>;

const MERGED = fileURLToPath(new URL('../workflows/merged.cjs', import.meta.url));

/** Has the bundle's entry point load the host's workflows through a module that adds rowferry's. */
function mergeInto(hostPath: string): WebpackPlugin {
  return (compiler) => {
    compiler.hooks.normalModuleFactory.tap('rowferry', (factory) => {
      factory.hooks.beforeResolve.tap('rowferry', (data) => {
        if (data.request === 'rowferry-host-workflows') data.request = hostPath;
        else if (data.request === hostPath) data.request = MERGED;
      });
    });
  };
}

function withWorkflows<Options extends Pick<WorkerOptions, 'workflowsPath' | 'workflowBundle'>>(
  options: Options,
): Options {
  return options.workflowsPath === undefined && options.workflowBundle === undefined
    ? { ...options, workflowsPath }
    : options;
}

class RowferryPlugin extends SimplePlugin {
  override configureWorker(options: WorkerOptions): WorkerOptions {
    return withWorkflows(super.configureWorker(options));
  }

  override configureReplayWorker(options: ReplayWorkerOptions): ReplayWorkerOptions {
    return withWorkflows(options);
  }

  override configureBundler(options: BundleOptions): BundleOptions {
    if (options.workflowsPath === workflowsPath) return options;
    const webpackConfigHook = (base: WebpackConfig): WebpackConfig => {
      const config = options.webpackConfigHook?.(base) ?? base;
      return { ...config, plugins: [...(config.plugins ?? []), mergeInto(options.workflowsPath)] };
    };
    return { ...options, webpackConfigHook };
  }
}

/**
 * Adds rowferry's workflows and activities to a worker, beside its own. If the worker's workflows are bundled ahead,
 * give the plugin to `bundleWorkflowCode` too.
 */
export function rowferryPlugin(config: WorkerConfig = {}): SimplePlugin {
  return new RowferryPlugin({ name: 'rowferry', activities: createActivities(config) });
}
