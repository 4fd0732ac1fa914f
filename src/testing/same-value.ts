import { isNested, type LogicalType } from '../job/types/logical.js';
import { conversion } from '../job/values/convert.js';
import { parser } from '../job/values/parse.js';

/**
 * Respells a value that was read back as `found` in the one way that `written` spells it, so that equal values
 * compare equal as strings.
 */
export function asWritten(value: string | null, found: LogicalType, written: LogicalType): string | null {
  if (value === null) return null;
  const canonical = parser(written)(conversion(found, written)?.(value) ?? value);
  if (written.kind === 'decimal') return canonical.includes('.') ? canonical.replace(/\.?0*$/, '') : canonical;
  if (written.kind === 'text' && written.fixed) return canonical.replace(/ +$/, '');
  const json = written.kind === 'json' || isNested(written);
  return json ? canonical.replace(/("(?:[^"\\]|\\.)*")|\s+/g, '$1') : canonical;
}
