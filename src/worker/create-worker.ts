import { Worker, type WorkerOptions } from '@temporalio/worker';
import { DEFAULT_TASK_QUEUE } from '../job/job.js';
import { workflowBundle } from './bundle.js';
import type { WorkerConfig } from './config.js';
import { rowferryPlugin } from './plugin.js';

/** Each activity holds up to one connection to the source and one to the target. */
export const DEFAULT_ACTIVITY_SLOTS = 16;

/** A worker that serves rowferry alone. `options` are Temporal's own, and win over the defaults here. */
export async function createWorker(config: WorkerConfig = {}, options: Partial<WorkerOptions> = {}): Promise<Worker> {
  return Worker.create({
    taskQueue: DEFAULT_TASK_QUEUE,
    ...(options.workflowsPath === undefined && { workflowBundle: options.workflowBundle ?? (await workflowBundle()) }),
    ...(options.tuner === undefined && { maxConcurrentActivityTaskExecutions: DEFAULT_ACTIVITY_SLOTS }),
    // Progress goes out, and cancellation comes back, with heartbeats.
    maxHeartbeatThrottleInterval: '1s',
    ...options,
    plugins: [...(options.plugins ?? []), rowferryPlugin(config)],
  });
}
