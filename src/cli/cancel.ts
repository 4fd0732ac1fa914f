import { describeWorkflow } from '../client/payloads.js';
import { invalidJob } from '../job/errors.js';
import { failureOf } from '../job/failure.js';
import { WORKFLOWS } from '../job/job.js';
import type { TemporalFlags } from './temporal.js';
import { withClient } from './temporal-client.js';
import { UnreadablePayload } from './unreadable.js';

export function cancel(workflowId: string, flags: TemporalFlags): Promise<void> {
  return withClient(flags, async (client) => {
    const handle = client.workflow.getHandle(workflowId);
    const { status, type } = await describeWorkflow(client, workflowId);
    if (!Object.entries(WORKFLOWS).flat().includes(type))
      throw invalidJob(`${workflowId} is a ${type}, which is not rowferry's`);
    if (status.name !== 'RUNNING') throw new Error(`${workflowId} has already ended: ${status.name.toLowerCase()}`);
    await handle.cancel();
    console.error('Waiting for the clean-up.');
    const outcome = await handle.result().then(
      () => undefined,
      (error) => (error instanceof UnreadablePayload ? Promise.reject(error) : failureOf(error)),
    );
    if (outcome?.type !== 'Cancelled')
      throw new Error(outcome?.message ?? 'the job had published before it could be cancelled');
    console.log('Cancelled.');
  });
}
