import type { Client } from '@temporalio/client';
import type { Payload } from '@temporalio/common';

/** Reads raw payloads, from a history or a heartbeat, with the client's codecs and converter. */
export async function decodePayloads(client: Client, payloads: Payload[] | null | undefined): Promise<unknown[]> {
  const { payloadCodecs, payloadConverter } = client.options.loadedDataConverter;
  let decoded = payloads ?? [];
  for (const codec of payloadCodecs.toReversed()) decoded = await codec.decode(decoded);
  return decoded.map((payload) => payloadConverter.fromPayload(payload));
}
