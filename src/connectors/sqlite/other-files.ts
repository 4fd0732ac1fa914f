// SQLite runs on the worker, so its SQL can name the worker's files. The driver has no authorizer for that.
import { dirname, parse, resolve } from 'node:path';
import { TransferError } from '../../job/errors.js';
import type { Context } from '../contract.js';

const STATEMENT_START = String.raw`(?:^|;)(?:\s|--[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)*`;
const SPACE = String.raw`[ \t\r\n]`;
const PATH = `(?:'(?<single>(?:[^']|'')*)'|"(?<double>[^"]*)")`;
const END = `${SPACE}*(?:;|$)`;

/** The driver's functions for files, and the ways to run SQL whose text is put together later. */
const NEVER = 'readfile|writefile|fsdir|load_extension|data_store_directory|sha3_query|writable_schema|sqlite_dbpage';
const SUSPECT = new RegExp(`attach|vacuum|temp_store_directory|${NEVER}`, 'i');

/** Found inside strings and comments too, so that nothing depends on cutting the text exactly as SQLite does. */
const REACHING = new RegExp(
  String.raw`(?=${STATEMENT_START}((?:attach|vacuum)\b)|\b((?:temp_store_directory|${NEVER})\b))`,
  'gid',
);

/** The spellings whose path is known beforehand. */
const PLAIN = [
  String.raw`attach${SPACE}*(?:database${SPACE}*)?${PATH}${SPACE}*as\b`,
  String.raw`vacuum(?:${SPACE}+\w+)??(?:${SPACE}+into${SPACE}*${PATH})?${END}`,
  `temp_store_directory${SPACE}*=${SPACE}*${PATH}${END}`,
].map((pattern) => new RegExp(`^${pattern}`, 'i'));

function mayUse({ allowPath }: Context, path: string): boolean {
  try {
    return Boolean(allowPath(resolve(path)));
  } catch {
    return false;
  }
}

/** Refuses SQL that could reach a file outside `allowedFolders`. `own` is the file that it runs on. */
export function refuseOtherFiles(sql: string, own: string, context: Context): void {
  if (!SUSPECT.test(sql) || mayUse(context, parse(process.cwd()).root)) return;
  for (const { 1: statement, 2: word = statement, indices } of sql.matchAll(REACHING)) {
    const rest = sql.slice((indices?.[1] ?? indices?.[2])?.[0]);
    const plain = PLAIN.map((pattern) => pattern.exec(rest)).find(Boolean)?.groups;
    const path = plain?.single?.replaceAll("''", "'") ?? plain?.double ?? '';
    // SQLite decodes a URI, and follows a link before it goes up from it.
    if (!plain || /^file:|(^|[/\\])\.\.([/\\]|$)|\0/i.test(path)) {
      const cure =
        statement || plain ? ' Give it a plain path in quotes, without file: or .., within those folders.' : '';
      throw new TransferError('PermissionDenied', `${word} could leave this worker's allowedFolders.${cure}`);
    }
    if (path === '' || path === ':memory:' || (!statement && path === dirname(own))) continue;
    // Staging lies beside its target, which may be the only file that is allowed.
    context.allowPath(resolve(path.replace(/\.rf_[\da-f]{24}[/\\][^/\\]+$/, '')));
  }
}
