// Checks on whole batches, for what an engine would accept in silence.
import { isUtf8 } from 'node:buffer';
import { badData } from '../../job/errors.js';
import type { Batch } from './batch.js';

/** Fields with their bytes as they are, one character for each. */
const rawRows = ({ bytes }: Batch) =>
  bytes
    .toString('latin1', 0, bytes.length - 1)
    .split('\n')
    .map((line) => line.split('\t'));

/** `required` has a name at the position of each column that takes no NULL. */
export async function* refuseNulls(
  batches: AsyncIterable<Batch>,
  required: readonly (string | undefined)[],
): AsyncIterable<Batch> {
  const any = required.some(Boolean);
  for await (const batch of batches) {
    const { bytes } = batch;
    for (let at = 0, field = 0, start = 0; any && at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte !== 9 && byte !== 10) continue;
      if (at - start === 2 && bytes[start] === 92 && bytes[start + 1] === 78 && required[field]) {
        throw badData(`column "${required[field]}" is NOT NULL, but the source has a NULL for it`);
      }
      field = byte === 9 ? field + 1 : 0;
      start = at + 1;
    }
    yield batch;
  }
}

export function refuseInvalidText(
  batch: Batch,
  columns: readonly { readonly name: string; readonly anyBytes?: boolean }[],
  advice: string,
): void {
  if (isUtf8(batch.bytes)) return;
  const index = rawRows(batch)
    .map((row) => row.findIndex((field, at) => !columns[at]?.anyBytes && !isUtf8(Buffer.from(field, 'latin1'))))
    .find((found) => found >= 0);
  if (index !== undefined)
    throw badData(`column "${columns[index]?.name}" holds bytes that are not UTF-8 text. ${advice}`);
}

/** Rewrites the escapes whose letters `spellings` has, for an engine that knows other escapes than the common form. */
export function respellEscapes(batch: Batch, spellings: Readonly<Record<string, string>>): Batch {
  if (!Object.keys(spellings).some((letter) => batch.bytes.includes(`\\${letter}`))) return batch;
  const text = batch.bytes.toString('latin1').replace(/\\(.)/g, (whole, letter: string) => spellings[letter] ?? whole);
  return { ...batch, bytes: Buffer.from(text, 'latin1') };
}
