// Typed ways to run rowferry's workflows as children of your own.
import { type ChildWorkflowHandle, type ChildWorkflowOptions, patched, startChild } from '@temporalio/workflow';
import { refuseInlinePasswords } from '../job/credentials.js';
import { type Job, type ReadRowsJob, type ReadRowsResult, type TransferResult, WORKFLOWS } from '../job/job.js';
import { summaryOf } from '../job/label.js';
import { outlineOf } from '../job/policy.js';
import { isTablesJob, type ManyTables, type OneTable, type TablesResult } from '../job/tables.js';
import { scheduledTime } from './begin.js';
import { surfaced } from './failures.js';

/** Temporal's own options. Set `taskQueue` when other workers run rowferry. */
export interface ChildOptions extends ChildWorkflowOptions {
  /** Lets a password in the job be stored in Temporal's history. */
  readonly allowInlinePassword?: boolean;
}

type Child<Result> = ChildWorkflowHandle<(job: Job) => Promise<Result>>;

async function start<Result>(
  type: string,
  job: Job,
  { allowInlinePassword, ...options }: ChildOptions,
): Promise<Child<Result>> {
  let outline: Job;
  try {
    outline = { scheduledTime: scheduledTime().toISOString(), ...outlineOf(job) };
    if (!allowInlinePassword) refuseInlinePasswords(outline);
  } catch (error) {
    throw surfaced(error);
  }
  return startChild<(job: Job) => Promise<Result>>(type, {
    staticSummary: summaryOf(outline),
    // Temporal's default terminates a child with its parent, which would leave its staging behind.
    parentClosePolicy: 'REQUEST_CANCEL',
    ...options,
    args: [outline],
  });
}

/** Starts a transfer as a child, at this workflow's scheduled time. Cancelling the scope cancels it. */
export function startChildTransfer(job: OneTable, options?: ChildOptions): Promise<Child<TransferResult>>;
export function startChildTransfer(job: ManyTables, options?: ChildOptions): Promise<Child<TablesResult>>;
export function startChildTransfer(job: Job, options?: ChildOptions): Promise<Child<TransferResult>>;
export function startChildTransfer(job: Job, options: ChildOptions = {}): Promise<Child<unknown>> {
  const many = isTablesJob(job) && patched('child-takes-tables');
  return start(many ? WORKFLOWS.transferTables : WORKFLOWS.transfer, job, options);
}

/** Runs a transfer as a child. `failureOf` reads the type of what it throws. */
export function executeTransfer(job: OneTable, options?: ChildOptions): Promise<TransferResult>;
export function executeTransfer(job: ManyTables, options?: ChildOptions): Promise<TablesResult>;
export function executeTransfer(job: Job, options?: ChildOptions): Promise<TransferResult>;
export async function executeTransfer(job: Job, options: ChildOptions = {}): Promise<unknown> {
  return (await startChildTransfer(job, options)).result();
}

export async function executeTransferTables(job: ManyTables, options: ChildOptions = {}): Promise<TablesResult> {
  return (await start<TablesResult>(WORKFLOWS.transferTables, job, options)).result();
}

export async function executeReadRows(job: ReadRowsJob, options: ChildOptions = {}): Promise<ReadRowsResult> {
  return (await start<ReadRowsResult>(WORKFLOWS.readRows, { ...job, write: {} }, options)).result();
}
