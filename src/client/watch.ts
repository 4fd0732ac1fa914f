import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import { PROGRESS_QUERY, type Progress } from '../job/job.js';
import type { Counts } from '../job/steps.js';
import { decodePayloads, describeWorkflow } from './payloads.js';

export interface WatchOptions {
  /** Default: 500. */
  readonly intervalMs?: number;
  readonly signal?: AbortSignal;
}

async function snapshot(client: Client, workflowId: string): Promise<{ progress: Progress; running: boolean }> {
  const handle = client.workflow.getHandle(workflowId);
  // In this order, a partition that finishes between the two calls is missed once rather than counted twice.
  const progress = await handle.query<Progress>(PROGRESS_QUERY);
  const { status, raw } = await describeWorkflow(client, workflowId);
  let { rows, bytes } = progress;
  for (const { heartbeatDetails, activityId } of progress.phase === 'copying' ? (raw.pendingActivities ?? []) : []) {
    const [counts] = (await decodePayloads(client, heartbeatDetails?.payloads, { workflowId, activityId })) as [
      Counts?,
    ];
    rows += counts?.rows ?? 0;
    bytes += counts?.bytes ?? 0;
  }
  for (const child of progress.phase === 'copying' ? (raw.pendingChildren ?? []) : []) {
    // It may not have started yet.
    const own = await snapshot(client, String(child.workflowId)).catch(() => undefined);
    rows += own?.progress.rows ?? 0;
    bytes += own?.progress.bytes ?? 0;
  }
  return { progress: { ...progress, rows, bytes }, running: status.name === 'RUNNING' };
}

/** A transfer's progress, with the rows of the partitions that are still running. Needs a worker to answer. */
export async function transferProgress(client: Client, workflowId: string): Promise<Progress> {
  return (await snapshot(client, workflowId)).progress;
}

/** The client never takes its listeners off a signal, so it gets one that lasts only for this call. */
async function abortable<Result>(
  client: Client,
  signal: AbortSignal | undefined,
  call: () => Promise<Result>,
): Promise<Result> {
  signal?.throwIfAborted();
  const own = new AbortController();
  const abort = () => own.abort();
  signal?.addEventListener('abort', abort);
  return client.withAbortSignal(own.signal, call).finally(() => signal?.removeEventListener('abort', abort));
}

/** Yields a transfer's progress until it ends or `signal` aborts. */
export async function* watchTransfer(
  client: Client,
  workflowId: string,
  { intervalMs = 500, signal }: WatchOptions = {},
): AsyncIterable<Progress> {
  const look = () => snapshot(client, workflowId);
  try {
    for (;;) {
      const { progress, running } = await abortable(client, signal, look);
      if (!running) return yield (await look()).progress;
      yield progress;
      await sleep(intervalMs, undefined, { signal });
    }
  } catch (error) {
    if (!signal?.aborted) throw error;
  }
}
