// rowferry/workflows: safe in the workflow sandbox. Re-export it from a worker's own workflows file.
export type { Job, Progress, TransferResult } from '../job/job.js';
export { progressQuery } from './progress.js';
export { transfer } from './transfer.js';
