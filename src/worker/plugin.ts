import { fileURLToPath } from 'node:url';
import type { DataConverter } from '@temporalio/common';
import { SimplePlugin } from '@temporalio/plugin';
import type { BundleOptions, ReplayWorkerOptions, WorkerOptions } from '@temporalio/worker';
import { createActivities } from './activities.js';
import { workflowsPath } from './bundle.js';
import type { WorkerConfig } from './config.js';
import { refuseOtherSdk } from './sdk.js';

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

/** Joins the configuration's converter to the host's. Replacing a part would leave the host unable to read its histories. */
function joined<Own extends DataConverter>(own: Own | undefined, configured: DataConverter): Own {
  const parts = Object.entries(configured).filter(([, value]) => value !== undefined);
  for (const [key, value] of parts) {
    const [mine, theirs] = [[value].flat(), [own?.[key as keyof DataConverter] ?? value].flat()];
    if (mine.length !== theirs.length || mine.some((one, at) => one !== theirs[at]))
      throw new Error(
        `dataConverter.${key} differs between rowferry's configuration and Temporal's options; set it in one place`,
      );
  }
  return { ...own, ...Object.fromEntries(parts) } as Own;
}

class RowferryPlugin extends SimplePlugin {
  readonly #converter: DataConverter;

  constructor(config: WorkerConfig) {
    const { dataConverter } = config;
    super({
      name: 'rowferry',
      activities: createActivities(config),
      dataConverter: dataConverter && ((own) => joined(own, dataConverter)),
    });
    this.#converter = dataConverter ?? {};
  }

  override configureWorker(options: WorkerOptions): WorkerOptions {
    return withWorkflows(super.configureWorker(options));
  }

  override configureReplayWorker(options: ReplayWorkerOptions): ReplayWorkerOptions {
    return withWorkflows(super.configureReplayWorker(options));
  }

  override configureBundler(given: BundleOptions): BundleOptions {
    refuseOtherSdk(given.workflowsPath);
    const { payloadConverterPath, failureConverterPath } = this.#converter;
    const options = joined(given, { payloadConverterPath, failureConverterPath });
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
 * give the plugin to `bundleWorkflowCode` too. A client that has it uses the configuration's `dataConverter`.
 */
export function rowferryPlugin(config: WorkerConfig = {}): SimplePlugin {
  return new RowferryPlugin(config);
}
