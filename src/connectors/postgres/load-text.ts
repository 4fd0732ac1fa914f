// The common form is COPY's own, but for arrays and for the values that the server would cut or refuse namelessly.
import { badData, shown } from '../../job/errors.js';
import type { Convert } from '../../job/values/parse.js';
import type { Batch, TargetColumn } from '../contract.js';
import { fieldAt } from '../rows/copy-text.js';
import { type FieldRule, mapFields } from '../rows/map-fields.js';
import { jsonToArray } from './arrays.js';
import { MAX_NAME_BYTES } from './dialect.js';

/** Types that count bytes, and drop those that do not fit. */
const BYTE_LIMITED: Readonly<Record<string, (text: string) => boolean>> = {
  name: (text) => Buffer.byteLength(text) <= MAX_NAME_BYTES,
  '"char"': (text) => Buffer.byteLength(text) <= 1 || /^\\[0-3][0-7]{2}$/.test(text),
};

function fieldRule({ name, type, typeName, keepNative }: TargetColumn): FieldRule | undefined {
  if (keepNative) return undefined;
  const fits = BYTE_LIMITED[typeName.replace('[]', '')];
  const check: Convert | undefined =
    fits &&
    ((text) => {
      if (fits(text)) return text;
      throw badData(`${shown(text)} does not fit ${typeName}`);
    });
  const convert = type.kind === 'array' ? jsonToArray(type.element, check) : check;
  return convert && { column: name, convert };
}

export async function* asCopyText(rows: AsyncIterable<Batch>, columns: readonly TargetColumn[]): AsyncIterable<Batch> {
  for await (const batch of mapFields(rows, columns.map(fieldRule))) {
    const at = batch.bytes.indexOf(0);
    if (at >= 0) {
      throw badData(`column "${columns[fieldAt(batch.bytes, at)]?.name}": PostgreSQL text cannot hold a NUL character`);
    }
    yield batch;
  }
}
