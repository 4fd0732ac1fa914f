// rowferry: job types, validation, and helpers for a Temporal client.
export { defineJob, type JobDefinition, type TablesJobDefinition } from '../job/define.js';
export { type FailureType, TransferError } from '../job/errors.js';
export { failureOf, type TransferFailure } from '../job/failure.js';
export type { Filter } from '../job/filter.js';
export type {
  Job,
  Phase,
  Progress,
  ReadOptions,
  ReadRowsJob,
  ReadRowsResult,
  SecretRef,
  TransferResult,
  WriteOptions,
} from '../job/job.js';
export { DEFAULT_TASK_QUEUE } from '../job/job.js';
export type { ReadFields, WriteFields } from '../job/options/fields-by-name.js';
export type { RetryOptions, TimeoutOptions } from '../job/policy-settings.js';
export type { ManyTables, OneTable, TableResult, TablesJob, TablesOptions, TablesResult } from '../job/tables.js';
export { collectGarbage, type GcOptions, type Leftover } from './gc.js';
export { jobSchema } from './job-schema.js';
export { listTransfers, type TransferListing } from './list.js';
export {
  backfillSchedule,
  getSchedule,
  listSchedules,
  type ScheduleListing,
  scheduleTransfer,
  type TransferSchedule,
} from './schedule.js';
export { readRows, type StartOptions, startTransfer, type TransferHandle } from './start.js';
export { type ValidateOptions, validateJob } from './validate.js';
export { transferProgress, type WatchOptions, watchTransfer } from './watch.js';
