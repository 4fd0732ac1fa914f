import { z } from 'zod';
import { invalidJob } from '../errors.js';
import type { Filter } from '../filter.js';
import { NAME_CASES } from '../name-case.js';
import { because, type Given, type OtherKeys, type Parsed } from './bag.js';
import { choice, flag, integer, names, scalar, secret, text, words } from './fields.js';
import { tableSaveMode } from './save-mode.js';

export const MAX_PARTITIONS = 10_000;

/** Options that pick a connector or a named connection. The worker reads them before any connector does. */
export const routingOptions = {
  connectionName: words().optional().describe("A connection that the worker's configuration defines."),
  useConnectionProperties: flag().optional().describe("Glue's switch for `connectionName`, which it then requires."),
  connectionType: words().optional().describe("Glue's name for the engine. It must agree with `url`."),
  driver: words()
    .optional()
    .describe('A connector or driver build that the worker registers. A JDBC class name must agree with `url`.'),
};

export const loginOptions = {
  url: secret().describe('A JDBC or native URL.'),
  user: secret().optional().describe('The login name.'),
  password: secret().optional().describe('The password, best given as `{ "secret": NAME }`.'),
};

export const sqlSessionOptions = {
  format: words().optional().describe('`jdbc`, as in Spark. Optional.'),
  queryTimeout: integer(0, 2_000_000)
    .default(0)
    .describe(
      "Seconds that each statement may run, a partition's whole read or load included. An explicit 0 also lifts the server's own limit.",
    ),
  sessionInitStatement: text().optional().describe('SQL that runs first on every connection of this side.'),
};

export const sqlReadOptions = {
  dbtable: words().optional().describe('A table, or `(subquery) alias`. It goes into SQL as written.'),
  query: words().optional().describe('A SELECT to read, in place of `dbtable`, as one partition.'),
  prepareQuery: text().optional().describe('Text put before every SELECT, such as a `WITH` clause.'),
  partitionColumn: words().optional().describe('A number, date or timestamp column to cut by.'),
  lowerBound: scalar().optional().describe('Where cutting starts. Bounds never filter rows. Default: found.'),
  upperBound: scalar().optional().describe('Where cutting ends. Default: found.'),
  numPartitions: integer()
    .optional()
    .describe(
      'The most connections at once; with both bounds, the partitions too. Default: 1; 4 with a column; 8 with predicates or a hash.',
    ),
  predicates: z
    .array(words(), { error: 'must be a list of SQL conditions' })
    .min(1, 'must not be empty')
    .meta({ label: 'list' })
    .optional()
    .describe('One SQL condition for each partition. Nothing checks them for gaps or overlaps.'),
  fetchsize: integer().default(0).describe('Rows for each round trip, on engines that fetch rather than stream.'),
  hint: text()
    .regex(/^\/\*\+ .* \*\/$/s, 'must start with "/*+ " and end with " */"')
    .meta({ label: 'text' })
    .optional()
    .describe('An optimizer hint, put after SELECT, on engines that have hints.'),
  hashfield: words().optional().describe('A column of any type whose hash picks the partition.'),
  hashexpression: words().optional().describe('An integer SQL expression whose remainder picks the partition.'),
  hashpartitions: integer(1, MAX_PARTITIONS).default(7).describe('The partitions for either hash option.'),
  sampleQuery: words().optional().describe('A SELECT to read instead of all of `dbtable`.'),
  enablePartitioningForSampleQuery: flag()
    .default(false)
    .describe('Appends each partition\'s condition to `sampleQuery`, which must end in "where" or "and".'),
  sampleSize: integer(0).optional().describe('The most rows to read from a partitioned `sampleQuery`.'),
};

export const sqlWriteOptions = {
  dbtable: words().describe('The table, with its schema if needed, quoted as in SQL.'),
  mode: tableSaveMode,
  truncate: flag()
    .default(false)
    .describe('Overwrite by emptying and filling the table, during which readers may have to wait.'),
  keepDefinition: flag()
    .optional()
    .describe('Overwrite by swapping in a twin, which keeps indexes, grants and views, and keeps no reader waiting.'),
  replaceWhere: (z.unknown().meta({ label: 'filter' }) as z.ZodType<Filter | string, Filter | string>)
    .optional()
    .describe('Overwrite only the rows that match this filter. A source row outside it fails the job.'),
  cascadeTruncate: flag().default(false).describe('With `truncate`, also empty tables that refer to the target.'),
  createTableOptions: text().optional().describe('SQL put after the column list of CREATE TABLE.'),
  createTableColumnTypes: words()
    .optional()
    .describe("Types for a new table's columns, Spark's or the engine's: `name VARCHAR(64), doc jsonb`."),
  tableComment: text().optional().describe('A comment for a new table.'),
  batchsize: integer(1).optional().describe('Rows for each round trip, on engines that insert rather than stream.'),
  isolationLevel: choice(['NONE', 'READ_UNCOMMITTED', 'READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'])
    .default('READ_UNCOMMITTED')
    .describe("For each partition's transaction. `NONE` still uses one, at the engine's default level."),
  numPartitions: integer(1).optional().describe('Lowers the number of partitions that load at once.'),
  bulkSize: integer(1).optional().describe("Glue's name for `numPartitions` on a write."),
  reliabilityLevel: choice(['NO_DUPLICATES', 'BEST_EFFORT'])
    .default('NO_DUPLICATES')
    .describe('`BEST_EFFORT` loads straight into the target: not atomic, and a retry may repeat a partition.'),
  upsertKeyColumns: names()
    .optional()
    .describe("What identifies a row in an upsert. Default: the target's primary key."),
  upsertOrderColumn: words()
    .optional()
    .describe('Of source rows with one key, the one with the greatest value here wins. Without it they fail the job.'),
  deleteMissing: flag()
    .optional()
    .describe("In an upsert, deletes the target's rows whose key the source lacks, within the read's `filter`."),
  deletedColumn: words()
    .optional()
    .describe('Marks those rows in this boolean, integer or timestamp column instead, and unmarks any that come back.'),
  allowEmptySource: flag().optional().describe('Lets a source without rows delete or mark all of them.'),
  addColumns: flag().default(false).describe('Adds source columns that the target lacks, without NOT NULL.'),
  copyIndexes: flag()
    .default(false)
    .describe("Builds the source's primary key and plain indexes on a new table, after the load."),
  copySchema: flag()
    .optional()
    .describe("Gives a new table the source's keys, indexes, defaults, sequences, checks, foreign keys and comments."),
  nameCase: choice(NAME_CASES)
    .optional()
    .describe('How to spell the names of new tables and columns. Default: `keep`.'),
  byPosition: flag().default(false).describe('Matches columns to those of an existing table in order, not by name.'),
  preactions: text()
    .optional()
    .describe('SQL statements, with semicolons between, that publish runs before the rows go in. `%s` is the table.'),
  postactions: text().optional().describe('As `preactions`, but after the rows are in.'),
  stagingSchema: words().optional().describe("The schema for staging and the ledger. Default: the target's."),
};

const NO_KERBEROS = 'there is no Kerberos login; use a password, a token or a client certificate';
const OWN_DRIVER =
  'a worker cannot run a JDBC driver. Register a connector, or another build of a driver, in the ' +
  "worker's configuration (connectors, drivers) and pick it with the driver option";

export const otherSqlKeys = {
  aliases: { username: 'user' },
  ignored: {
    ...because("it only steers Spark's query planner", [
      'pushDownAggregate',
      'pushDownLimit',
      'pushDownOffset',
      'pushDownTableSample',
      'pushDownJoin',
    ]),
    ...because('it only means something to a JVM', ['refreshKrb5Config', 'connectionProvider']),
    preferTimestampNanos: 'nanoseconds are always kept',
  },
  refused: {
    ...because(NO_KERBEROS, ['keytab', 'principal']),
    ...because(OWN_DRIVER, ['customJdbcDriverS3Path', 'customJdbcDriverClassName', 'className']),
    atomic: 'it belongs to "tables", as in tables: { include: ["*"], atomic: true }',
    filterPredicate: 'use filter, or a subquery in dbtable',
    partitionOverwriteMode: 'it is for folders; in a table, use replaceWhere',
    dataTypeMapping: 'use customSchema',
  },
} satisfies OtherKeys;

type Common = typeof loginOptions & typeof sqlSessionOptions;
type Derived = {
  /** The job says `queryTimeout: 0`, and so lifts a limit that the server or the account sets. */
  liftsTimeout?: boolean;
};
export type SqlSessionOptions = Parsed<Common> & Derived;
export type SqlReadOptions = Parsed<Common & typeof sqlReadOptions> & Derived;
export type SqlWriteOptions = Parsed<Common & typeof sqlWriteOptions> & Derived;
export type SqlReadInput = Given<typeof routingOptions & Common & typeof sqlReadOptions>;
export type SqlWriteInput = Given<typeof routingOptions & Common & typeof sqlWriteOptions>;

/** The rules that tie read options to each other. */
export function checkSqlRead(options: SqlReadOptions): void {
  const given = (...keys: (keyof SqlReadOptions)[]) => keys.filter((key) => options[key] !== undefined);
  const relations = given('dbtable', 'query');
  if (relations.length === 0) throw invalidJob('option dbtable or query is required');
  if (relations.length > 1) throw invalidJob('give dbtable or query, not both');
  const cutters = given('partitionColumn', 'predicates', 'hashfield', 'hashexpression');
  if (cutters.length > 1) throw invalidJob(`${cutters.join(' and ')} each cut the source; give only one`);
  if (options.query !== undefined && options.partitionColumn !== undefined) {
    throw invalidJob('query cannot be combined with partitionColumn; write it as dbtable: "(SELECT …) alias"');
  }
  if (options.partitionColumn === undefined && given('lowerBound', 'upperBound').length > 0) {
    throw invalidJob('lowerBound and upperBound need a partitionColumn');
  }
  if (Math.max(options.numPartitions ?? 0, options.predicates?.length ?? 0) > MAX_PARTITIONS) {
    throw invalidJob(`numPartitions and predicates allow at most ${MAX_PARTITIONS} partitions`);
  }
  if (options.sampleQuery !== undefined && options.query !== undefined) {
    throw invalidJob('sampleQuery goes with dbtable, not with query');
  }
  if (options.enablePartitioningForSampleQuery && !/\b(where|and)$/i.test(options.sampleQuery ?? 'and')) {
    throw invalidJob('with enablePartitioningForSampleQuery, sampleQuery must end in "where" or "and"');
  }
}
