import { collectGarbage } from '../client/gc.js';
import type { TemporalFlags } from './temporal.js';
import { withClient } from './temporal-client.js';

export function gc(flags: TemporalFlags & { dryRun?: boolean; workflowId?: string }): Promise<void> {
  return withClient(flags, async (client) => {
    let [found, unread] = [0, 0];
    const onUnreadable = (workflowId: string, reason: string) => {
      console.error(`warning: ${workflowId} was passed over, and may have left staging: ${reason}`);
      unread++;
    };
    for await (const { workflowId, runId, status, error } of collectGarbage(client, { ...flags, onUnreadable })) {
      console.log(`${status}  rf_${runId}  ${workflowId}${error ? `  ${error}` : ''}`);
      if (status === 'failed') process.exitCode = 1;
      found++;
    }
    if (found === 0) console.log(`No staging is left over${unread > 0 ? ' in the histories that could be read' : ''}.`);
  });
}
