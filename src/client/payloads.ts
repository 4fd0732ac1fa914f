import { type Client, ScheduleClient, WorkflowClient } from '@temporalio/client';
import type { DataConverter, LoadedDataConverter, Payload, SerializationContext } from '@temporalio/common';

/** Runs payloads back through codecs. Some codecs take their key from the context. */
export async function throughCodecs(
  codecs: LoadedDataConverter['payloadCodecs'],
  payloads: Payload[],
  context: SerializationContext | undefined,
): Promise<Payload[]> {
  let decoded = payloads;
  for (const codec of codecs.toReversed()) decoded = await codec.decode(decoded, context);
  return decoded;
}

/** The workflow, or the activity of one, that some payloads belong to. */
export interface Owner {
  readonly workflowId: string;
  readonly activityId?: string | null;
}

/** Reads raw payloads, from a history, a memo or a heartbeat, with the client's codecs and converter. */
export async function decodePayloads(
  client: Client,
  payloads: Payload[] | null | undefined,
  { workflowId, activityId }: Owner,
): Promise<unknown[]> {
  if (!payloads?.length) return [];
  const { namespace, loadedDataConverter: converter } = client.options;
  const context: SerializationContext = activityId
    ? { type: 'activity', namespace, workflowId, activityId, isLocal: false }
    : { type: 'workflow', namespace, workflowId };
  const decoded = await throughCodecs(converter.payloadCodecs, payloads, context);
  return decoded.map((payload) => converter.payloadConverter.fromPayload(payload, context));
}

/**
 * For listing and describing, with every payload left as it is. The SDK decodes each memo that it passes, so one
 * workflow or schedule of another codec would end a whole list.
 */
export function undecoded(client: Client): { workflow: WorkflowClient; schedule: ScheduleClient } {
  const { namespace, identity, interceptors, loadedDataConverter } = client.options;
  const loaded: LoadedDataConverter = {
    ...loadedDataConverter,
    payloadCodecs: [],
    payloadConverter: {
      toPayload: (value) => value as Payload,
      fromPayload: <Value>(payload: Payload) => payload as Value,
    },
  };
  const options = { connection: client.connection, namespace, identity, dataConverter: loaded as DataConverter };
  return {
    workflow: new WorkflowClient({ ...options, interceptors: interceptors?.workflow }),
    schedule: new ScheduleClient({ ...options, interceptors: interceptors?.schedule }),
  };
}

/** A workflow's status and raw description, whether or not the client can read its payloads. */
export const describeWorkflow = (client: Client, workflowId: string, runId?: string) =>
  undecoded(client).workflow.getHandle(workflowId, runId).describe();
