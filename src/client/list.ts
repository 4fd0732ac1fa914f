import type { Client, WorkflowExecutionInfo } from '@temporalio/client';
import { WORKFLOWS } from '../job/job.js';

export interface TransferListing {
  readonly workflowId: string;
  readonly status: WorkflowExecutionInfo['status']['name'];
  /** Its source and target, if rowferry's helpers started it. */
  readonly summary?: string;
  readonly startTime: Date;
  readonly closeTime?: Date;
}

/** Newest first. Running workflows come before the closed. */
export async function listTransfers(client: Client, { running = false, limit = 20 } = {}): Promise<TransferListing[]> {
  const status = running ? "= 'Running'" : "!= 'ContinuedAsNew'";
  const query = `WorkflowType IN ('${WORKFLOWS.transfer}', '${WORKFLOWS.transferTables}') AND ExecutionStatus ${status}`;
  const listings: TransferListing[] = [];
  for await (const { workflowId, status, memo, startTime, closeTime } of client.workflow.list({ query })) {
    const summary = typeof memo?.rowferry === 'string' ? memo.rowferry : undefined;
    if (listings.push({ workflowId, status: status.name, summary, startTime, closeTime }) >= limit) break;
  }
  return listings;
}
