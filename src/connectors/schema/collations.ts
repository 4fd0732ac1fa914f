// What a source's collations do to a comparison of text, said so that an exact comparison comes to the same.
import type { Expression, PortableColumn } from './portable.js';
import { unsure } from './unsure.js';
import { TEXT } from './values.js';

export interface Collated extends Pick<PortableColumn, 'name' | 'type' | 'ignoresCase' | 'labels'> {
  /** Where two of them in one comparison follow rules of the engine's own. */
  readonly collation?: string;
  /** It takes "a" and "a " for one value. */
  readonly pads?: boolean;
}

/** The columns that lend a text its collation. */
export function textColumnsOf(expression: Expression): string[] {
  if (expression.type.kind !== 'text') return [];
  return 'column' in expression
    ? [expression.column]
    : 'args' in expression
      ? expression.args.flatMap(textColumnsOf)
      : [];
}

/** The columns whose one collation decides a comparison of these texts. */
export function collatedBy(texts: readonly Expression[], columns: readonly Collated[]): Collated[] {
  const names = texts.flatMap(textColumnsOf);
  const found = columns.filter(({ name }) => names.includes(name));
  if (found.length === 0) unsure('it compares text that no column gives a collation');
  return new Set(found.map(({ collation }) => collation)).size > 1 ? unsure('its columns differ in collation') : found;
}

/** Without the spaces at its end, which a label and a fixed text do not have. */
export function unpadded(text: Expression, columns: readonly Collated[]): Expression {
  if ('value' in text) return { ...text, value: text.value?.replace(/ +$/, '') ?? null };
  if ('op' in text && /^(lower|upper)$/.test(text.op))
    return { ...text, args: text.args.map((arg) => unpadded(arg, columns)) };
  const column = columns.find(({ name }) => 'column' in text && name === text.column);
  const bare = column
    ? column.labels || (column.type.kind === 'text' && column.type.fixed)
    : 'op' in text && text.op === 'trim';
  return bare ? text : { op: 'rtrim', args: [text], type: TEXT };
}

/** The columns whose case an expression sets aside. */
export function foldedColumnsOf(expression: Expression): string[] {
  if ('like' in expression) return foldedColumnsOf(expression.like);
  if (!('op' in expression)) return [];
  return expression.op === 'lower' ? textColumnsOf(expression) : expression.args.flatMap(foldedColumnsOf);
}
