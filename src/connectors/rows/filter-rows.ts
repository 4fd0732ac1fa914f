import type { Comparison, Condition, Test } from '../../job/filter.js';
import { comparator } from '../../job/values/compare.js';
import type { Batch, SelectedColumn } from '../contract.js';
import { NEWLINE, unescapeField } from './copy-text.js';

/** SQL's three truth values. */
type Predicate = (fields: readonly string[]) => boolean | null;

const ORDERS: Record<Comparison | 'in', (order: number) => boolean> = {
  in: (order) => order === 0,
  '=': (order) => order === 0,
  '!=': (order) => order !== 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
};

function testPredicate({ op, column, values }: Test, index: number): Predicate {
  if (op === 'isNull' || op === 'isNotNull') return (fields) => (fields[index] === '\\N') === (op === 'isNull');
  if (values.length === 0) return () => false;
  const compare = comparator(column.type);
  const matches = (value: string, wanted: string) =>
    op === 'startsWith' ? value.startsWith(wanted) : ORDERS[op](compare(value, wanted));
  return (fields) => {
    const value = unescapeField(fields[index] ?? '');
    return value === null ? null : values.some((wanted) => matches(value, wanted));
  };
}

function predicate(filter: Condition, columns: readonly SelectedColumn[]): Predicate {
  if (!('of' in filter)) {
    const index = columns.findIndex((column) => column.name === filter.column.name && !column.keepNative);
    return testPredicate(filter, index);
  }
  const operands = filter.of.map((operand) => predicate(operand, columns));
  return (fields) => {
    const results = operands.map((operand) => operand(fields));
    if (filter.op === 'not') return results[0] === null ? null : !results[0];
    const decisive = filter.op === 'or';
    if (results.includes(decisive)) return decisive;
    return results.includes(null) ? null : !decisive;
  };
}

/** What a batch says of these of its rows, by their new numbers. */
function notesOf({ problems, origin }: Batch, kept: readonly number[]): Pick<Batch, 'problems' | 'origin'> {
  const own = problems ? kept.flatMap((row, at) => (row in problems ? [[at, problems[row]]] : [])) : [];
  return {
    ...(own.length > 0 && { problems: Object.fromEntries(own) }),
    ...(origin && { origin: (row) => origin(kept[row] as number) }),
  };
}

/** Keeps the rows that match, and of each the first `width` fields. */
export async function* filterRows(
  batches: AsyncIterable<Batch>,
  filter: Condition,
  columns: readonly SelectedColumn[],
  width: number,
): AsyncIterable<Batch> {
  const matches = predicate(filter, columns);
  // Of a value that could not be read, no test can tell. Its row goes on, to be rejected.
  const mayMatch: Predicate = (fields) => {
    try {
      return matches(fields);
    } catch {
      return true;
    }
  };
  // Bytes that are not UTF-8 have to pass as they are.
  const encoding = columns.some(({ anyBytes }) => anyBytes) ? 'latin1' : 'utf8';
  const decoded = (fields: string[]) =>
    encoding === 'utf8' ? fields : fields.map((field) => Buffer.from(field, encoding).toString());
  for await (const batch of batches) {
    let text = '';
    const kept: number[] = [];
    for (const [row, line] of batch.bytes.toString(encoding).split('\n').slice(0, -1).entries()) {
      const fields = line.split('\t');
      if (!(batch.problems?.[row] ? mayMatch : matches)(decoded(fields))) continue;
      text += `${width < fields.length ? fields.slice(0, width).join('\t') : line}\n`;
      kept.push(row);
    }
    yield { bytes: Buffer.from(text, encoding), rows: kept.length, rejected: batch.rejected, ...notesOf(batch, kept) };
  }
}

export async function* limitRows(batches: AsyncIterable<Batch>, limit: number): AsyncIterable<Batch> {
  let left = limit;
  if (left === 0) return;
  for await (const batch of batches) {
    if (batch.rows < left) {
      left -= batch.rows;
      yield batch;
      continue;
    }
    let end = 0;
    for (let row = 0; row < left; row++) end = batch.bytes.indexOf(NEWLINE, end) + 1;
    yield { ...batch, bytes: batch.bytes.subarray(0, end), rows: left };
    return;
  }
}
