// How CSV and JSON spell values, where that differs from their canonical spelling.
import type { Parsed } from '../../job/options/bag.js';
import type { valueOptions } from '../../job/options/files.js';
import type { LogicalType } from '../../job/types/logical.js';
import { conversion } from '../../job/values/convert.js';
import { type Convert, parser } from '../../job/values/parse.js';
import { type TimePattern, timePattern } from '../../job/values/time-pattern.js';

export type ValueOptions = Parsed<typeof valueOptions>;

export function patternFor(type: LogicalType, options: ValueOptions): TimePattern | undefined {
  const forTimestamp =
    type.kind === 'timestamp'
      ? ((type.zoned ? undefined : options.timestampNTZFormat) ?? options.timestampFormat)
      : undefined;
  const pattern = type.kind === 'date' ? options.dateFormat : forTimestamp;
  return pattern === undefined ? undefined : timePattern(pattern);
}

export function checkPatterns({ dateFormat, timestampFormat, timestampNTZFormat }: ValueOptions): void {
  for (const pattern of [dateFormat, timestampFormat, timestampNTZFormat]) if (pattern) timePattern(pattern);
}

/** From a file's text to the canonical spelling. */
export function valueReader(type: LogicalType, options: ValueOptions): Convert {
  const convert = type.kind === 'binary' ? parser(type) : (conversion({ kind: 'text' }, type, true) ?? String);
  const pattern = patternFor(type, options);
  if (type.kind === 'text') return convert;
  return pattern ? (text) => convert(pattern.read(text.trim())) : (text) => convert(text.trim());
}

/** From the canonical spelling to a file's text, if they differ. */
export function valueWriter(type: LogicalType, options: ValueOptions): Convert | undefined {
  const pattern = patternFor(type, options);
  if (pattern) return pattern.write;
  return type.kind === 'timestamp' ? (text) => text.replace(' ', 'T').replace('+00', 'Z') : undefined;
}
