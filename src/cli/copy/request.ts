// The command's arguments, checked against each other.
import { invalidJob } from '../../job/errors.js';
import { type OptionBag, optionOf, splitOptions } from '../../job/job.js';
import { isPlainName } from '../../job/patterns.js';
import type { WorkerConfig } from '../../worker/config.js';
import { type End, endOf } from './end.js';
import { optionsFrom } from './key-values.js';

export interface CopyFlags {
  readonly table?: readonly string[];
  readonly exclude?: readonly string[];
  readonly query?: string;
  readonly toTable?: string;
  readonly mode?: string;
  readonly read?: readonly string[];
  readonly write?: readonly string[];
  readonly printJob?: boolean;
  readonly config?: string;
  readonly json?: boolean;
}

export interface Request {
  readonly from: End;
  readonly to: End;
  /** The source's tables. None for a file or a query. */
  readonly tables: readonly string[];
  readonly exclude: readonly string[];
  readonly many: boolean;
  readonly toTable?: string;
}

const isSql = (name: string) => /["`[(]/.test(name);

const listed = (values: readonly string[] = []) =>
  values.flatMap((value) => (isSql(value) ? value : value.split(',').map((name) => name.trim())));

/** A flag that stands for an option. */
function either(flag: string, value: unknown, side: string, options: OptionBag, key: string): string | undefined {
  const other = optionOf(options, key);
  if (value !== undefined && other !== undefined) throw invalidJob(`give ${flag} or --${side} ${key}, not both`);
  return (value ?? other)?.toString();
}

function refuseMisfits({ from, to, tables, exclude, many, toTable }: Request, query: string | undefined): void {
  if (from.kind !== 'database' && query !== undefined)
    throw invalidJob('--query needs a database as FROM; for a file, use --read columns=… and --read filter=…');
  if (to.kind !== 'database' && toTable !== undefined) throw invalidJob('--to-table needs a database as TO');
  if (exclude.length > 0 && !many) throw invalidJob("--exclude goes with a pattern, such as --table '*'");
  if (from.kind === 'database' && tables.length === 0 && query === undefined)
    throw invalidJob(
      "say what to copy: --table NAME, --table '*' for all, or --query SQL. rowferry tables lists them.",
    );
  if (many && to.kind === 'stream') throw invalidJob('standard output takes one table; copy many into a folder');
}

export async function requestOf(
  source: string,
  target: string,
  flags: CopyFlags,
  config: WorkerConfig,
): Promise<Request> {
  const [read, write] = [optionsFrom('--read', flags.read), optionsFrom('--write', flags.write)];
  const query = either('--query', flags.query, 'read', read, 'query');
  const mode = either('--mode', flags.mode, 'write', write, 'mode');
  const dbtable = either('--table', flags.table, 'read', read, 'dbtable');
  let toTable = either('--to-table', flags.toTable, 'write', write, 'dbtable');
  let tables = flags.table || dbtable === undefined ? listed(flags.table) : [dbtable];
  if ([...tables, toTable, query].includes(''))
    throw invalidJob('a table or the query is empty; is a variable not set?');

  const reading = { ...splitOptions(read, ['dbtable', 'query'])[1], ...(query && { query }) };
  // The mode is always set, since that of a named connection might replace data.
  const writing = { ...splitOptions(write, ['dbtable', 'mode'])[1], mode: mode ?? 'errorIfExists' };
  const [from, to] = [await endOf('read', source, reading, config), await endOf('write', target, writing, config)];
  if (to.kind === 'stream' && mode !== undefined) throw invalidJob('--mode has no meaning for standard output');

  const many = tables.length > 1 || tables.some((name) => !isSql(name) && !isPlainName(name));
  if (tables.length > 0 && (from.kind !== 'database' || query !== undefined)) {
    const source = query === undefined ? 'a file' : '--query';
    if (to.kind !== 'database') throw invalidJob(`--table has no table to name, with ${source} and no database as TO`);
    if (many || toTable !== undefined)
      throw invalidJob(`${source} fills one table; name it once, with --table or --to-table`);
    [toTable, tables] = [tables[0], []];
  }
  const request = { from, to, tables, exclude: listed(flags.exclude), many, toTable };
  refuseMisfits(request, query);
  return request;
}
