// rowferry/worker: what runs transfers.
export type { Activities } from '../activities/index.js';
export type { DriverBuild } from '../connectors/route.js';
export { createActivities } from './activities.js';
export { workflowBundle, workflowsPath } from './bundle.js';
export type { SecretResolver, WorkerConfig } from './config.js';
export { createWorker } from './create-worker.js';
export { type DevServer, type DevServerOptions, startDevServer } from './dev-server.js';
export { type JobPlan, planJob } from './plan-job.js';
export { rowferryPlugin } from './plugin.js';
export { environmentSecrets } from './secrets.js';
