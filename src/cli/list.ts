import { listTransfers } from '../client/list.js';
import { moment, table } from './format.js';
import type { TemporalFlags } from './temporal.js';
import { withClient } from './temporal-client.js';

export async function list(
  flags: TemporalFlags & { json?: boolean; running?: boolean; limit?: number },
): Promise<void> {
  const transfers = await withClient(flags, (client) => listTransfers(client, flags));
  const rows = transfers.map(({ workflowId, status, startTime, summary, unreadable }) => [
    workflowId,
    status.toLowerCase(),
    moment(startTime),
    summary ?? (unreadable ? '(cannot be decoded with this dataConverter)' : ''),
  ]);
  console.log(
    flags.json ? JSON.stringify(transfers) : table([['workflow', 'status', 'started', 'job'], ...rows]).join('\n'),
  );
}
