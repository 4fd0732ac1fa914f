// Says another engine's expressions in MySQL's words.
import { isNumeric, type LogicalType } from '../../../job/types/logical.js';
import { textColumnsOf } from '../../schema/collations.js';
import { type Expression, type Fresh, nullWhen, type PortableColumn } from '../../schema/portable.js';
import { type Operation, Speller } from '../../schema/speller.js';
import { unsure } from '../../schema/unsure.js';
import { isTemporal } from '../../schema/values.js';
import { dialect } from '../dialect.js';
import { typeNameFor } from '../types.js';
import { literal } from './text.js';

const TESTS = /^([<>=]+|and|or|not|isNull|in)$/;

/** The most digits that an exact number has after its point. */
function scaleOf(number: Expression): number {
  if (number.type.kind !== 'decimal') return 0;
  if ('value' in number) return number.value?.split('.')[1]?.length ?? 0;
  if (!('args' in number)) return number.type.scale ?? Infinity;
  const scales = number.args.map(scaleOf);
  return number.op === '*' ? scales.reduce((sum, scale) => sum + scale) : Math.max(...scales);
}

export class MysqlSpeller extends Speller {
  /** The dates and times that no column beside them gives a type, and that would be compared as text. */
  readonly #untyped = new WeakSet<Expression>();

  /** `nameOf` gives the target's name for a column that is copied, and `exact` is the collation of plain text. */
  constructor(
    private readonly nameOf: (column: string) => string | undefined,
    private readonly columns: readonly PortableColumn[],
    private readonly exact: string,
  ) {
    super();
  }

  override spell(expression: Expression): string {
    const [sql, { type }] = [super.spell(expression), expression];
    if (!this.#untyped.has(expression)) return sql;
    return `cast(${sql} AS ${typeNameFor('precision' in type ? { ...type, precision: 6 } : type, true)})`;
  }

  /** A column that ignores case or padding would pass that on to all that is made of it. */
  override compared(expression: Expression): string {
    const names = textColumnsOf(expression);
    const isLoose = ({ name, type, ignoresCase }: PortableColumn) =>
      names.includes(name) && (ignoresCase || (type.kind === 'text' && type.fixed && 'args' in expression));
    return this.spell(expression) + (this.columns.some(isLoose) ? ` COLLATE ${this.exact}` : '');
  }

  /** `type` is the new column's, which would round alike, but with a warning that fails a load. */
  formula(expression: Expression, type: LogicalType): string {
    const [sql, scale] = [this.spell(expression), type.kind === 'decimal' ? type.scale : undefined];
    return scale !== undefined && scaleOf(expression) > scale ? `round(${sql}, ${scale})` : sql;
  }

  /** MySQL takes only a test for a check, and no column or other value. */
  condition(expression: Expression): string {
    const tests = 'like' in expression || ('op' in expression && TESTS.test(expression.op));
    return tests ? this.spell(expression) : `${this.spell(expression)} <> 0`;
  }

  protected column(name: string): string {
    return dialect.quote(this.nameOf(name) ?? unsure('its columns are not all copied'));
  }

  protected value(value: string, type: LogicalType): string {
    if (isNumeric(type) || /^(boolean|binary|timestamp)$/.test(type.kind)) return dialect.literal(value, type);
    return literal(value);
  }

  /** An instant is stored as its time in UTC. */
  protected fresh(fresh: Fresh, type: LogicalType): string {
    if (fresh === 'uuid') return 'uuid()';
    const utc = fresh === 'utcNow' || (type.kind === 'timestamp' && type.zoned);
    if (type.kind === 'date') return utc ? 'utc_date()' : 'curdate()';
    const now = `${utc ? 'utc' : 'current'}_timestamp(${(type.kind === 'timestamp' && Math.min(type.precision, 6)) || ''})`;
    return type.kind === 'text' ? `date_format(${now}, '%Y-%m-%d %H:%i:%s')` : now;
  }

  protected override like(text: Expression, pattern: string): string {
    const own = pattern.replace(/!(.)|\\/gs, (_, letter = '\\') => (/[%_\\]/.test(letter) ? `\\${letter}` : letter));
    return `(${this.compared(text)} LIKE ${literal(own)})`;
  }

  protected override operation(operation: Operation): string {
    const { op, args, type } = operation;
    const [first] = args;
    // MySQL's NULLIF gives a time as text.
    if (op === 'nullif' && first && isTemporal(type)) return this.spell(nullWhen(args, first));
    const typed = TESTS.test(op) && first && 'column' in first && args.every((arg) => !('args' in arg));
    for (const arg of typed ? [] : args)
      if ('value' in arg && arg.value && isTemporal(arg.type)) this.#untyped.add(arg);
    return op === 'concat' ? `concat(${args.map((arg) => this.spell(arg)).join(', ')})` : super.operation(operation);
  }
}
