import type { Client, WorkflowExecutionInfo } from '@temporalio/client';
import type { Payload } from '@temporalio/common';
import { WORKFLOWS } from '../job/job.js';
import { decodePayloads, undecoded } from './payloads.js';

export interface TransferListing {
  readonly workflowId: string;
  readonly status: WorkflowExecutionInfo['status']['name'];
  /** Its source and target, if rowferry's helpers started it. */
  readonly summary?: string;
  /** Set when the client's data converter cannot read the summary. */
  readonly unreadable?: true;
  readonly startTime: Date;
  readonly closeTime?: Date;
}

async function summaryIn(client: Client, workflowId: string, memo: Record<string, unknown> | undefined) {
  try {
    const [summary] = await decodePayloads(client, memo?.rowferry ? [memo.rowferry as Payload] : [], { workflowId });
    return { summary: typeof summary === 'string' ? summary : undefined };
  } catch {
    return { unreadable: true } as const;
  }
}

/** Newest first. Running workflows come before the closed. */
export async function listTransfers(client: Client, { running = false, limit = 20 } = {}): Promise<TransferListing[]> {
  const status = running ? "= 'Running'" : "!= 'ContinuedAsNew'";
  const query = `WorkflowType IN ('${WORKFLOWS.transfer}', '${WORKFLOWS.transferTables}') AND ExecutionStatus ${status}`;
  const listings: TransferListing[] = [];
  for await (const { workflowId, status, memo, startTime, closeTime } of undecoded(client).workflow.list({ query })) {
    if (
      listings.push({
        workflowId,
        status: status.name,
        ...(await summaryIn(client, workflowId, memo)),
        startTime,
        closeTime,
      }) >= limit
    )
      break;
  }
  return listings;
}
