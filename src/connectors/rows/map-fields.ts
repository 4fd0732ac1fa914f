import { about, TransferError } from '../../job/errors.js';
import type { Convert } from '../../job/values/parse.js';
import type { Batch } from '../contract.js';
import { BACKSLASH, escapeField, NEWLINE, TAB, unescapeField } from './copy-text.js';

/** What to do with the values of one column. NULLs pass as they are. */
export interface FieldRule {
  /** Named in errors. */
  readonly column: string;
  readonly convert: Convert;
  /** Every value becomes NULL instead. */
  readonly toNull?: boolean;
  /** No value may pass as it is, so one that is only noted as a problem becomes NULL. */
  readonly conceals?: boolean;
  /** A quick look at the escaped bytes that spares decoding a field which is right as it is. */
  readonly passes?: (bytes: Buffer, start: number, end: number) => boolean;
}

const CAPITAL_N = 78;

function converted(rule: FieldRule, field: string): string {
  try {
    return escapeField(rule.toNull ? null : rule.convert(unescapeField(field) ?? ''));
  } catch (error) {
    throw about(`column "${rule.column}"`, error);
  }
}

/** Notes why a field cannot be converted, and leaves it and the rest of its row as they are. */
function tolerated(rule: FieldRule, field: string, problems: Record<number, string>, row: number): string {
  try {
    return row in problems && !rule.conceals ? field : converted(rule, field);
  } catch (error) {
    if (!(error instanceof TransferError) || error.type !== 'BadData') throw error;
    problems[row] ??= error.message;
    return rule.conceals ? escapeField(null) : field;
  }
}

export function mapBatch(given: Batch, rules: readonly (FieldRule | undefined)[], lenient = false): Batch {
  const { bytes } = given;
  const problems = lenient ? { ...given.problems } : undefined;
  let row = 0;
  let output: Buffer | undefined;
  let written = 0;
  let copied = 0;
  let start = 0;
  let index = 0;
  for (let end = 0; end < bytes.length; end++) {
    const byte = bytes[end] as number;
    if (byte > NEWLINE || byte < TAB) continue;
    const rule = rules[index];
    const isNull = end - start === 2 && bytes[start] === BACKSLASH && bytes[start + 1] === CAPITAL_N;
    if (rule && !isNull && !rule.passes?.(bytes, start, end)) {
      const field = bytes.toString('utf8', start, end);
      const replacement = problems ? tolerated(rule, field, problems, row) : converted(rule, field);
      if (replacement !== field) {
        const needed = written + (bytes.length - copied) + replacement.length * 3;
        if (!output || output.length < needed) {
          const larger = Buffer.allocUnsafe(Math.ceil(needed * 1.25));
          output?.copy(larger, 0, 0, written);
          output = larger;
        }
        written += bytes.copy(output, written, copied, start);
        written += output.write(replacement, written);
        copied = end;
      }
    }
    start = end + 1;
    index = byte === NEWLINE ? 0 : index + 1;
    if (index === 0) row++;
  }
  const batch = problems && Object.keys(problems).length > 0 ? { ...given, problems } : given;
  if (!output) return batch;
  written += bytes.copy(output, written, copied);
  return { ...batch, bytes: output.subarray(0, written) };
}

async function* mapped(batches: AsyncIterable<Batch>, rules: readonly (FieldRule | undefined)[], lenient: boolean) {
  for await (const batch of batches) yield mapBatch(batch, rules, lenient);
}

/** Checks or rewrites the fields of the columns that have a rule. Without any rule no byte is looked at. */
export function mapFields(
  batches: AsyncIterable<Batch>,
  rules: readonly (FieldRule | undefined)[],
  lenient = false,
): AsyncIterable<Batch> {
  return rules.some(Boolean) ? mapped(batches, rules, lenient) : batches;
}
