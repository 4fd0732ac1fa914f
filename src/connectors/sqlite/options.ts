import { because, type OtherKeys, type Parsed } from '../../job/options/bag.js';
import { choice, flag, timeout } from '../../job/options/fields.js';
import type { SqlSessionOptions } from '../../job/options/sql.js';

export const properties = {
  busy_timeout: timeout()
    .default(5000)
    .describe('Milliseconds that a read waits for a writer. Publish uses `timeouts.lock`.'),
  foreign_keys: flag().default(true).describe('Enforces foreign keys on the rows that are written.'),
  journal_mode: choice(['DELETE', 'TRUNCATE', 'PERSIST', 'WAL']).optional().describe("Sets the target's journal mode."),
  synchronous: choice(['OFF', 'NORMAL', 'FULL', 'EXTRA']).optional().describe('As the pragma.'),
  date_precision: choice(['MILLISECONDS', 'SECONDS'])
    .optional()
    .describe('Reads a number in a date or timestamp column as this many since 1970. Without it, such a number fails.'),
};

export const otherProperties: OtherKeys = {
  ignored: {
    ...because('it only means something to the JDBC driver', [
      'cache_size',
      'open_mode',
      'shared_cache',
      'transaction_mode',
    ]),
    date_class: 'dates are written as ISO text; date_precision reads those that are numbers',
  },
  refused: {
    date_string_format: 'dates as text must be ISO 8601; convert others in a query',
    enable_load_extension: 'extensions cannot be loaded',
  },
};

export type ConnectionOptions = SqlSessionOptions & Parsed<typeof properties>;
