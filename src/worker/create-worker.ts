import { Worker, type WorkerOptions, type WorkerPlugin } from '@temporalio/worker';
import { DEFAULT_TASK_QUEUE } from '../job/job.js';
import { workflowBundle, workflowsPath } from './bundle.js';
import type { WorkerConfig } from './config.js';
import { rowferryPlugin } from './plugin.js';

/** Each activity holds up to one connection to the source and one to the target. */
export const DEFAULT_ACTIVITY_SLOTS = 16;

/** Converters run inside the workflows, and the ready bundle has the default ones. Any plugin may set them, so this comes last. */
const bundleConverters: WorkerPlugin = {
  name: 'rowferry-converters',
  configureWorker(options) {
    const { payloadConverterPath, failureConverterPath } = options.dataConverter ?? {};
    return payloadConverterPath || failureConverterPath
      ? { ...options, workflowBundle: undefined, workflowsPath }
      : options;
  },
};

/** A worker that serves rowferry alone. `options` are Temporal's own, and win over the defaults here. */
export async function createWorker(config: WorkerConfig = {}, options: Partial<WorkerOptions> = {}): Promise<Worker> {
  const ready = options.workflowsPath === undefined && options.workflowBundle === undefined;
  return Worker.create({
    taskQueue: DEFAULT_TASK_QUEUE,
    ...(options.tuner === undefined && { maxConcurrentActivityTaskExecutions: DEFAULT_ACTIVITY_SLOTS }),
    // Progress goes out, and cancellation comes back, with heartbeats.
    maxHeartbeatThrottleInterval: '1s',
    ...options,
    ...(ready && { workflowBundle: await workflowBundle() }),
    plugins: [...(options.plugins ?? []), rowferryPlugin(config), ...(ready ? [bundleConverters] : [])],
  });
}
