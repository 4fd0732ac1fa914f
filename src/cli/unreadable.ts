// What the CLI says when a payload was written with a data converter that it lacks.
import { Client, type ClientOptions } from '@temporalio/client';
import type { PayloadCodec } from '@temporalio/common';
import { describeWorkflow, throughCodecs } from '../client/payloads.js';
import { messageOf } from '../job/errors.js';
import { CONVERTER_CURE, UnreadableResult } from './report.js';

export class UnreadablePayload extends Error {
  constructor(
    readonly reason: string,
    readonly workflowId: string | undefined,
  ) {
    super(`cannot decode what Temporal holds (${reason}). ${CONVERTER_CURE}`);
  }
}

/** A client that throws `UnreadablePayload` for whatever its codecs or its converter cannot read. */
export function guardedClient({ dataConverter, ...options }: ClientOptions): Client {
  const codecs = dataConverter?.payloadCodecs ?? [];
  const guard: PayloadCodec = {
    async encode(payloads, context) {
      let encoded = payloads;
      for (const codec of codecs) encoded = await codec.encode(encoded, context);
      return encoded;
    },
    async decode(payloads, context) {
      try {
        const decoded = await throughCodecs(codecs, payloads, context);
        for (const one of decoded) client.options.loadedDataConverter.payloadConverter.fromPayload(one, context);
        return decoded;
      } catch (error) {
        const workflowId = context?.type === 'nexus' ? undefined : context?.workflowId;
        throw new UnreadablePayload(messageOf(error).slice(0, 200), workflowId);
      }
    },
  };
  const client: Client = new Client({ ...options, dataConverter: { ...dataConverter, payloadCodecs: [guard] } });
  return client;
}

/** Adds how the workflow stands, which Temporal tells without any payload. */
async function withStatus(client: Client, error: UnreadablePayload): Promise<Error> {
  const { workflowId, reason } = error;
  const found = workflowId && (await describeWorkflow(client, workflowId).catch(() => undefined));
  if (!found) return error;
  const { name } = found.status;
  if (name === 'COMPLETED') return new UnreadableResult(found.workflowId, reason);
  const what = name === 'RUNNING' ? 'is running, but its progress' : `ended as ${name.toLowerCase()}, but the reason`;
  return new Error(`${workflowId} ${what} cannot be decoded (${reason}). ${CONVERTER_CURE}`);
}

/** Some work with a guarded client, whose failure to decode also says how the workflow stands. */
export function withStatusOf<Result>(client: Client, work: Promise<Result>): Promise<Result> {
  return work.catch(async (error) => {
    throw error instanceof UnreadablePayload ? await withStatus(client, error) : error;
  });
}
