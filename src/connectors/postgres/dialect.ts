import { invalidJob } from '../../job/errors.js';
import type { Column } from '../../job/types/logical.js';
import { SqlDialect } from '../sql/dialect.js';
import { baseTypeOf } from './types.js';

export const MAX_NAME_BYTES = 63;

/** Types that compare with a number only after a cast. */
const NUMBER_CASTS: Readonly<Record<string, string>> = { money: '::numeric', oid: '::int8' };

class PostgresDialect extends SqlDialect {
  readonly title = 'PostgreSQL';

  override fold(identifier: string): string {
    return identifier.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  }

  nameProblem(name: string): string | undefined {
    if (name.includes('\0')) return 'holds a NUL character';
    return Buffer.byteLength(name) > MAX_NAME_BYTES ? `is over PostgreSQL's ${MAX_NAME_BYTES} bytes` : undefined;
  }

  /** The E form reads the same whatever `standard_conforming_strings` is. */
  override string(value: string): string {
    if (value.includes('\0')) throw invalidJob('PostgreSQL text cannot hold a NUL character');
    return value.includes('\\') ? `E${super.string(value.replaceAll('\\', '\\\\'))}` : super.string(value);
  }

  override operand(column: Column): string {
    return this.quote(column.name) + (NUMBER_CASTS[baseTypeOf(column)] ?? '');
  }

  override finite(column: Column): string | undefined {
    const { kind } = column.type;
    const operand = this.operand(column);
    // Bare comparisons, so that MIN and MAX can still use an index.
    if (kind === 'decimal') return `${operand} BETWEEN -1e1000 AND 1e1000`;
    return kind === 'integer' ? undefined : `${operand} > '-infinity' AND ${operand} < 'infinity'`;
  }

  override startsWith(column: Column, prefix: string): string {
    return `starts_with(${this.quote(column.name)}::text, ${this.string(prefix)})`;
  }

  hash(column: Column): string {
    return `(hashtext(${this.quote(column.name)}::text COLLATE "C") & 2147483647)`;
  }
}

export const dialect: SqlDialect = new PostgresDialect();
