import type { Batch } from '../contract.js';
import { linesOf } from './copy-text.js';

/** Makes each row anew from `fields`: a number takes that field of the row, and a string stands as it is. */
export async function* arrangeFields(
  batches: AsyncIterable<Batch>,
  fields: readonly (number | string)[],
): AsyncIterable<Batch> {
  for await (const batch of batches) {
    let text = '';
    for (const line of linesOf(batch)) {
      const given = line.split('\t');
      text += `${fields.map((field) => (typeof field === 'number' ? given[field] : field)).join('\t')}\n`;
    }
    yield { ...batch, bytes: Buffer.from(text) };
  }
}
