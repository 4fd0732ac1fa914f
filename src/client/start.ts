import { randomUUID } from 'node:crypto';
import type { Client, WorkflowHandle, WorkflowOptions } from '@temporalio/client';
import { DEFAULT_TASK_QUEUE, type Job, type TransferResult } from '../job/job.js';
import { labelOf, summaryOf } from '../job/label.js';
import { outlineOf } from '../job/policy.js';
import { refuseInlinePasswords, validateJob } from './validate.js';

type Transfer = (job: Job) => Promise<TransferResult>;

export type TransferHandle = WorkflowHandle<Transfer>;

export interface StartOptions extends Partial<WorkflowOptions> {
  /** Lets a password in the job be stored in Temporal's history. */
  readonly allowInlinePassword?: boolean;
}

/** Validates a job and starts its workflow. The other options are Temporal's own. */
export async function startTransfer(client: Client, job: Job, options: StartOptions = {}): Promise<TransferHandle> {
  const { allowInlinePassword, workflowId, taskQueue, ...rest } = options;
  validateJob(job);
  const outline = outlineOf(job);
  if (!allowInlinePassword) refuseInlinePasswords(outline);
  const target = (labelOf(outline.write) ?? '').replace(/[^\p{L}\p{N}_.]+/gu, '-').slice(-40);
  return client.workflow.start<Transfer>('transfer', {
    workflowId: workflowId ?? `rowferry-${target}-${randomUUID().slice(-12)}`,
    taskQueue: taskQueue ?? DEFAULT_TASK_QUEUE,
    staticSummary: summaryOf(outline),
    ...rest,
    args: [outline],
  });
}
