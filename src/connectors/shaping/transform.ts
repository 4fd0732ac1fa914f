// A function of the user's that rows pass through, and the types that it sees them in.
import { invalidJob } from '../../job/errors.js';
import { isRecord } from '../../job/json.js';
import { parseSchema } from '../../job/types/ddl.js';
import type { Column } from '../../job/types/logical.js';

/** Types by column, spelled as in `customSchema`: `{ id: 'BIGINT NOT NULL', total: 'DECIMAL(12,2)' }`. */
export type ColumnTypes = Readonly<Record<string, string>>;

export type TransformValue = string | number | bigint | boolean | Uint8Array | null;

type Signed<Name extends string> = Name | `${Name} UNSIGNED`;
type Small = Signed<'TINYINT' | 'BYTE' | 'SMALLINT' | 'SHORT' | 'INT' | 'INTEGER'>;

type Present<Type extends string> = Type extends 'BOOLEAN'
  ? boolean
  : Type extends Small | 'FLOAT' | 'REAL' | 'DOUBLE'
    ? number
    : Type extends Signed<'BIGINT' | 'LONG'>
      ? bigint
      : Type extends `BINARY${string}`
        ? Uint8Array
        : string;

type ValueOf<Type extends string> = string extends Type
  ? TransformValue
  : Uppercase<Type> extends `${infer Bare} NOT NULL`
    ? Present<Bare>
    : Present<Uppercase<Type>> | null;

/** Decimals, dates, times, UUIDs, JSON and nested values are strings, so that they stay exact. */
export type RowOf<Types extends ColumnTypes> = { -readonly [Name in keyof Types]: ValueOf<Types[Name]> };

export interface TransformContext {
  /** The columns of the rows that it is given. */
  readonly columns: readonly Column[];
  /** Aborts when the job is cancelled, or this attempt is given up. */
  readonly signal: AbortSignal;
}

export interface Transform<Input extends ColumnTypes = ColumnTypes, Output extends ColumnTypes = ColumnTypes> {
  /** The columns that it takes, each converted to this type. Default: all that the job reads, as they are. */
  readonly input?: Input;
  /** The columns that it gives. */
  readonly columns: Output;
  /**
   * Takes up to 1,000 rows, and returns any number. It may be given a row again, or in another batch, so what it makes of
   * a row must depend on that row alone, and it must change nothing elsewhere.
   */
  run(
    rows: RowOf<Input>[],
    context: TransformContext,
  ): Iterable<RowOf<NoInfer<Output>>> | Promise<Iterable<RowOf<NoInfer<Output>>>>;
}

function columnsOf(types: unknown, subject: string): Column[] {
  const entries = isRecord(types) ? Object.entries(types) : [];
  if (entries.length === 0 || entries.some(([, type]) => typeof type !== 'string'))
    throw invalidJob(`${subject} must map names to types, as in { id: 'BIGINT' }`);
  return parseSchema(entries.map(([name, type]) => `\`${name.replaceAll('`', '``')}\` ${type}`).join(', '), subject);
}

export function declaredColumns(transform: Transform, subject: string): { input?: Column[]; output: Column[] } {
  if (typeof transform?.run !== 'function') throw invalidJob(`${subject} needs columns and a function run`);
  return {
    input: transform.input && columnsOf(transform.input, `input of ${subject}`),
    output: columnsOf(transform.columns, `columns of ${subject}`),
  };
}

/** Checks a transform for a worker's `transforms`, and infers the types of its rows from its columns. */
export function defineTransform<const Output extends ColumnTypes, const Input extends ColumnTypes = ColumnTypes>(
  transform: Transform<Input, Output>,
): Transform<Input, Output> {
  declaredColumns(transform, 'the transform');
  return transform;
}
