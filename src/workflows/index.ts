// rowferry/workflows: safe in the workflow sandbox.
export { defineJob, type JobDefinition, type TablesJobDefinition } from '../job/define.js';
export { failureOf, type TransferFailure } from '../job/failure.js';
export type { Job, Progress, ReadRowsJob, ReadRowsResult, TransferResult } from '../job/job.js';
export type { TableResult, TablesJob, TablesResult } from '../job/tables.js';
export {
  type ChildOptions,
  executeReadRows,
  executeTransfer,
  executeTransferTables,
  startChildTransfer,
} from './children.js';
export { progressQuery } from './progress.js';
export * from './registered.js';
