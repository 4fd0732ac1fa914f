import type { WorkerOptions, WorkerPlugin } from '@temporalio/worker';
import { createActivities } from './activities.js';
import { workflowsPath } from './bundle.js';
import type { WorkerConfig } from './config.js';

/**
 * Adds rowferry's activities to a worker. A worker without workflows of its own gets rowferry's too; one with its
 * own re-exports `rowferry/workflows` from them.
 */
export function rowferryPlugin(config: WorkerConfig = {}): WorkerPlugin {
  return {
    name: 'rowferry',
    configureWorker: (options): WorkerOptions => ({
      ...options,
      ...(options.workflowsPath === undefined && options.workflowBundle === undefined && { workflowsPath }),
      activities: { ...options.activities, ...createActivities(config) },
    }),
  };
}
