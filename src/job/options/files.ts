import { z } from 'zod';
import { because, type Given } from './bag.js';
import { choice, flag, integer, names, secret, text, words } from './fields.js';
import { saveMode } from './save-mode.js';

/** No record of a text format may be longer. */
export const MAX_RECORD_BYTES = 128 * 1024 * 1024;
export const MAX_NESTING = 100;

const character = () => text().max(1, 'must be one character').meta({ label: 'character' });

export const encryptionOptions = {
  serverSideEncryption: choice(['SSE-S3', 'SSE-KMS'], { aes256: 'SSE-S3', 'aws:kms': 'SSE-KMS' })
    .optional()
    .describe("How S3 encrypts what the worker writes. `AES256` and `aws:kms` work too. Default: the bucket's way."),
  serverSideEncryptionKey: words()
    .optional()
    .describe("The id, alias or ARN of the key for `SSE-KMS`. Default: Amazon's key for S3."),
};

export const s3Options = {
  endpoint: words().optional().describe('The URL of an S3-compatible store. It implies path-style access.'),
  region: words().optional().describe("Default: the AWS SDK's, else `us-east-1`."),
  accessKeyId: words().optional().describe("Default: the AWS SDK's chain of credentials on the worker."),
  secretAccessKey: secret().optional().describe('Goes with `accessKeyId`.'),
  sessionToken: secret().optional().describe('For temporary credentials.'),
  ...encryptionOptions,
};

const format = words()
  .optional()
  .describe('`csv`, `json`, `text`, `parquet` or `orc`. Default: by the extension, else `parquet`.');

export const fileReadOptions = {
  path: z
    .union([words(), z.array(words()).min(1)], { error: 'must be a path or a list of paths' })
    .meta({ label: 'text or list' })
    .describe('A file, a folder, a glob, or a list of them. `s3://` and `s3a://` too.'),
  format,
  schema: words().optional().describe('The columns and their types: `id BIGINT, note STRING`.'),
  numPartitions: integer(1, 200).default(4).describe('The most pieces that are read at once.'),
  recursiveFileLookup: flag().default(false).describe('Also reads folders that are not named `key=value`.'),
  pathGlobFilter: words().optional().describe('Reads only the files whose names match.'),
};

export const fileWriteOptions = {
  path: words().describe('A folder, which gets part files and `_SUCCESS`.'),
  format,
  mode: saveMode,
  singleFile: flag().default(false).describe('Writes one file at `path`, from one partition at a time.'),
  partitionBy: names().optional().describe('Columns that become `key=value` folders.'),
  partitionOverwriteMode: choice(['static', 'dynamic'])
    .default('static')
    .describe('With `dynamic`, an overwrite replaces only the `partitionBy` folders for which the job has rows.'),
  bucketBy: names().optional().describe("Columns whose hash, as Spark computes it, picks a row's file."),
  numBuckets: integer(1, 99_999).optional().describe('Goes with `bucketBy`.'),
  sortBy: names().optional().describe('Orders the rows of each file, NULL first.'),
  maxRecordsPerFile: integer(0).default(0).describe('0 sets no limit.'),
  numPartitions: integer(1).optional().describe('Lowers the number of partitions that are written at once.'),
};

/** For CSV, JSON and text. */
export const encodingOptions = {
  encoding: words()
    .optional()
    .describe('Such as `cp949`, `windows-1252` or `utf-16`. Default: as the file marks it, else UTF-8.'),
  lineSep: text().min(1).optional().describe('Default: reads `\\n`, `\\r\\n` and `\\r`; writes `\\n`.'),
  compression: choice(['none', 'gzip', 'deflate', 'bzip2', 'lz4', 'snappy', 'zstd'], { uncompressed: 'none' })
    .optional()
    .describe("Default: by each file's extension. `codec` is another name for it."),
};

/** For CSV and JSON. */
export const valueOptions = {
  dateFormat: words().optional().describe('A Java pattern such as `dd.MM.yyyy`. Default: ISO 8601.'),
  timestampFormat: words().optional().describe('As `dateFormat`. Default: ISO 8601, with every digit.'),
  timestampNTZFormat: words().optional().describe('For timestamps without a zone. Default: `timestampFormat`.'),
};

const SAVE_MODES = because('That mode belongs under "write".', [
  'errorifexists',
  'append',
  'overwrite',
  'ignore',
  'upsert',
]);

export const recordReadOptions = {
  mode: choice(['failFast', 'permissive', 'dropMalformed'], {}, SAVE_MODES)
    .default('failFast')
    .describe('What a malformed record does: fails the job, gives NULLs for what does not parse, or is left out.'),
  columnNameOfCorruptRecord: words()
    .default('_corrupt_record')
    .describe('With `permissive`, the column that keeps such a record.'),
  maxMalformedLogPerPartition: integer(0)
    .default(10)
    .describe('How many malformed records each piece reports as warnings.'),
  multiLine: flag()
    .optional()
    .describe('A record may span lines, so files are not cut. Default: found out where it is safe.'),
};

export const csvOptions = {
  sep: text().min(1).optional().describe('Also `delimiter`. Default: a comma, or a tab for `.tsv`.'),
  header: flag().optional().describe('The first line names the columns. Default: `false`.'),
  quote: character().default('"').describe('Empty turns quoting off.'),
  escape: character()
    .optional()
    .describe('Escapes a quote inside quotes. Default: `\\`; doubled quotes are always read.'),
  ignoreLeadingWhiteSpace: flag().default(false).describe('Trims the start of values.'),
  ignoreTrailingWhiteSpace: flag().default(false).describe('Trims their end.'),
  nullValue: text().default('').describe('Stands for NULL, when not in quotes.'),
  emptyValue: text().optional().describe('What an empty string is written as, or `""` is read as.'),
  emptyLines: flag().default(false).describe('In a file of one column, an empty line is a row of NULL.'),
  nanValue: words().default('NaN').describe('Stands for NaN.'),
  positiveInf: words().default('Infinity').describe('Stands for infinity. `Inf` is read too.'),
  negativeInf: words().default('-Infinity').describe('Stands for negative infinity.'),
  decimalSeparator: choice(['.', ',']).default('.').describe('In numbers.'),
};

export const csvReadOptions = {
  inferSchema: flag()
    .default(false)
    .describe('Finds the types by reading every row. Without it or `schema`, all is text.'),
  comment: character().optional().describe('Skips lines that start with this.'),
  skipRows: integer(0).default(0).describe('Lines to skip at the top of each file, such as a title.'),
  emptyRows: choice(['keep', 'skip'])
    .optional()
    .describe('A row of nothing but separators is all NULL, or is not a row.'),
  maxColumns: integer(1).default(20_480).describe('A record with more fails the job.'),
  maxCharsPerColumn: integer(-1).default(-1).describe('A longer value fails the job. -1 sets no limit of its own.'),
};

export const csvWriteOptions = {
  quoteAll: flag().default(false).describe('Quotes every value but NULL.'),
  escapeQuotes: flag()
    .default(true)
    .describe('`false` leaves a value bare when a quote inside it is its only reason for quotes.'),
  escapeFormulas: flag().default(false).describe("Puts `'` before text that a spreadsheet would run as a formula."),
};

export const jsonReadOptions = {
  primitivesAsString: flag().default(false).describe('Infers text for every number and boolean.'),
  allowComments: flag().default(false).describe('Skips `//` and `/* */`.'),
  allowUnquotedFieldNames: flag().default(false).describe('Reads `{a: 1}`.'),
  allowSingleQuotes: flag().default(true).describe("Reads `{'a': 1}`."),
  allowNumericLeadingZeros: flag().default(false).describe('Reads `007` as 7.'),
  allowBackslashEscapingAnyCharacter: flag().default(false).describe('Reads `\\q` as `q`.'),
};

export const jsonWriteOptions = {
  ignoreNullFields: flag().default(true).describe('Leaves out the columns that are NULL.'),
};

export const textReadOptions = {
  wholetext: flag().default(false).describe('Each file is one row, rather than each line.'),
};

export const columnarReadOptions = {
  mergeSchema: flag().default(false).describe('Takes the columns of all files, not only those of the first.'),
};

export const parquetWriteOptions = {
  compression: choice(['none', 'snappy', 'gzip', 'zstd', 'lz4', 'brotli'], {
    uncompressed: 'none',
    lz4_raw: 'lz4',
    lz4raw: 'lz4',
  })
    .default('snappy')
    .describe('For Parquet.'),
};

export const orcWriteOptions = {
  compression: choice(['none', 'snappy', 'zlib', 'zstd', 'lz4'], { uncompressed: 'none', deflate: 'zlib' })
    .default('zstd')
    .describe('For ORC.'),
};

type Shared = typeof s3Options & typeof encodingOptions & typeof valueOptions & typeof csvOptions;
export type FileReadInput = Given<
  Shared &
    typeof fileReadOptions &
    typeof recordReadOptions &
    typeof csvReadOptions &
    typeof jsonReadOptions &
    typeof textReadOptions &
    typeof columnarReadOptions
>;
export type FileWriteInput = Given<Shared & typeof fileWriteOptions & typeof csvWriteOptions & typeof jsonWriteOptions>;
