// rowferry/worker: what runs transfers.

export type { CompareOptions, Comparison } from '../activities/compare.js';
export type { RowDifference } from '../activities/differences.js';
export type { Activities, TablesActivities } from '../activities/index.js';
export type { BookmarkState } from '../activities/steps.js';
export type { DriverBuild } from '../connectors/route.js';
export {
  type ColumnTypes,
  defineTransform,
  type RowOf,
  type Transform,
  type TransformContext,
  type TransformValue,
} from '../connectors/shaping/transform.js';
export { createActivities } from './activities.js';
export {
  type EachTable,
  type ForAnyJob,
  getBookmark,
  planJob,
  previewJob,
  resetBookmark,
  verifyJob,
} from './any-job.js';
export { workflowBundle, workflowsPath } from './bundle.js';
export type { SecretResolver, WorkerConfig } from './config.js';
export { createWorker } from './create-worker.js';
export { type DevServer, type DevServerOptions, startDevServer } from './dev-server.js';
export { type JobPlan, jobsOf, type PlannedTable, planTables, type TablesPlan } from './inspect.js';
export { rowferryPlugin } from './plugin.js';
export { environmentSecrets } from './secrets.js';
