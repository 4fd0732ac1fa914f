// A codec whose key is the payload's owner, and which refuses whatever it did not write.
import { createCipheriv, createDecipheriv, createHash, randomBytes } from 'node:crypto';

/** A schedule's payloads serve all of its runs, whose ids end in their time. */
const ownerOf = (context) => `${context?.type} ${context?.workflowId.replace(/-\d{4}-.*Z$/, '')}`;
const keyOf = (context) => createHash('sha256').update(ownerOf(context)).digest();

function seal({ metadata, data }, context) {
  const iv = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', keyOf(context), iv);
  const sealed = Buffer.concat([cipher.update(Buffer.from(data ?? [])), cipher.final()]);
  const encoding = Buffer.from('binary/sealed');
  return { metadata: { encoding, inner: metadata.encoding, iv, tag: cipher.getAuthTag() }, data: sealed };
}

function open({ metadata, data }, context) {
  if (!metadata.tag) throw new Error('it is not sealed');
  const cipher = createDecipheriv('aes-256-gcm', keyOf(context), metadata.iv).setAuthTag(metadata.tag);
  return {
    metadata: { encoding: metadata.inner },
    data: Buffer.concat([cipher.update(Buffer.from(data ?? [])), cipher.final()]),
  };
}

export const payloadCodec = {
  encode: async (payloads, context) => payloads.map((payload) => seal(payload, context)),
  decode: async (payloads, context) => payloads.map((payload) => open(payload, context)),
};
