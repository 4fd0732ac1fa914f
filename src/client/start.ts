import { randomUUID } from 'node:crypto';
import type { Client, WorkflowHandle, WorkflowOptions } from '@temporalio/client';
import { refuseInlinePasswords } from '../job/credentials.js';
import {
  DEFAULT_TASK_QUEUE,
  type Job,
  type ReadRowsJob,
  type ReadRowsResult,
  type TransferResult,
  WORKFLOWS,
} from '../job/job.js';
import { labelOf, summaryOf } from '../job/label.js';
import { outlineOf } from '../job/policy.js';
import { isTablesJob, type ManyTables, type TablesResult } from '../job/tables.js';
import { validateJob } from './validate.js';

export type TransferHandle<Result = TransferResult> = WorkflowHandle<(job: Job) => Promise<Result>>;

export interface StartOptions extends Partial<WorkflowOptions> {
  /** Lets a password in the job be stored in Temporal's history. */
  readonly allowInlinePassword?: boolean;
}

/** Validates a job, and gives the workflow type, arguments and labels that run it. */
export function launchOf(job: Job, allowInlinePassword: boolean | undefined) {
  validateJob(job);
  const outline = outlineOf(job);
  if (!allowInlinePassword) refuseInlinePasswords(outline);
  const workflowType = isTablesJob(outline) ? WORKFLOWS.transferTables : WORKFLOWS.transfer;
  const summary = summaryOf(outline);
  // Listing workflows returns their memo, but not their summary.
  return { workflowType, args: [outline], staticSummary: summary, memo: { rowferry: summary } };
}

function newId(label: string | undefined): string {
  const name = (label ?? '')
    .replace(/[^\p{L}\p{N}_.]+/gu, '-')
    .slice(-40)
    .replace(/^-|-$/g, '');
  return ['rowferry', name, randomUUID().slice(-12)].filter(Boolean).join('-');
}

/** Validates a job and starts its workflow. The other options are Temporal's own. */
export function startTransfer(
  client: Client,
  job: ManyTables,
  options?: StartOptions,
): Promise<TransferHandle<TablesResult>>;
export function startTransfer(client: Client, job: Job, options?: StartOptions): Promise<TransferHandle>;
export async function startTransfer(client: Client, job: Job, options: StartOptions = {}): Promise<WorkflowHandle> {
  const { allowInlinePassword, workflowId, taskQueue, memo, ...rest } = options;
  const { workflowType, ...launch } = launchOf(job, allowInlinePassword);
  return client.workflow.start(workflowType, {
    workflowId: workflowId ?? newId(labelOf(outlineOf(job).write)),
    taskQueue: taskQueue ?? DEFAULT_TASK_QUEUE,
    ...launch,
    memo: { ...launch.memo, ...memo },
    ...rest,
  });
}

/** Has a worker read a small source, and returns its rows. */
export async function readRows(client: Client, job: ReadRowsJob, options: StartOptions = {}): Promise<ReadRowsResult> {
  const { allowInlinePassword, workflowId, taskQueue, ...rest } = options;
  const outline = outlineOf({ ...job, write: {} });
  if (!allowInlinePassword) refuseInlinePasswords(outline);
  return client.workflow.execute(WORKFLOWS.readRows, {
    workflowId: workflowId ?? newId(labelOf(outline.read)),
    taskQueue: taskQueue ?? DEFAULT_TASK_QUEUE,
    ...rest,
    args: [outline],
  });
}
