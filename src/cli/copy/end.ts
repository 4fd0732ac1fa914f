// What a person means by FROM or TO.
import { existsSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { dataFiles, formatByName, withoutCodec } from '../../connectors/registry.js';
import { localStore } from '../../connectors/storage/local-store.js';
import { invalidJob, type Side, TransferError } from '../../job/errors.js';
import { type OptionBag, optionOf, splitOptions, textOptionOf } from '../../job/job.js';
import { suggestion } from '../../job/suggest.js';
import { merged } from '../../job/tables.js';
import type { WorkerConfig } from '../../worker/config.js';
import { resolverFor } from '../../worker/resolve.js';

export interface End {
  /** `files` is a folder, or a glob. A `stream` is standard input or output. */
  readonly kind: 'database' | 'file' | 'files' | 'stream';
  /** The connector's name: an engine, or a format. Nothing for a stream whose format is not given. */
  readonly engine?: string;
  /** As they go into the job. */
  readonly options: OptionBag;
  /** With those of its named connection. */
  readonly effective: OptionBag;
}

const LABELS = { read: 'FROM', write: 'TO' };
const STREAMS = { read: ['-', '/dev/stdin'], write: ['-', '/dev/stdout'] };
const DATABASE_URL = /^(jdbc:|sqlite:|(?!s3[an]?:|file:)[a-z][a-z\d+]+:\/\/)/i;
/** A login or a host, without the scheme that would make it a URL. */
const HALF_URL = /^(\w+:\/\/?)?[^/\\]{2,}:.*@|^[\w.-]{2,}:\d+(\/|$)|\b(password|pwd)\s*=/i;
const SQLITE_HEADER = 'SQLite format 3\0';

export async function headOf(path: string, length: number): Promise<string> {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length)).finally(() => file.close());
  return buffer.toString('latin1', 0, bytesRead);
}

const statOf = (path: string) => (existsSync(path) ? statSync(path) : undefined);

async function isSqlite(path: string): Promise<boolean> {
  const stat = statOf(path);
  if (path.includes('://') || stat?.isDirectory()) return false;
  if (/\.(db3?|sqlite3?)$/i.test(path)) return true;
  return Boolean(stat?.isFile()) && (await headOf(path, SQLITE_HEADER.length).catch(String)) === SQLITE_HEADER;
}

async function locate(side: Side, text: string, { connections = {} }: WorkerConfig): Promise<OptionBag> {
  if (Object.hasOwn(connections, text)) return { connectionName: text };
  if (DATABASE_URL.test(text)) return { url: text };
  if (text.trim() === '') throw invalidJob(`${LABELS[side]} is empty; is a variable not set?`);
  if (HALF_URL.test(text) && !existsSync(text)) {
    const s3 = `For S3, give the keys with --${side} accessKeyId=… --${side} secretAccessKey=…`;
    throw invalidJob(`${LABELS[side]} is no path, and no URL such as postgres://user:password@host/database. ${s3}`);
  }
  const path = /^file:\/\//i.test(text) ? fileURLToPath(text) : text;
  if (await isSqlite(path))
    return { url: /^:|^file:|\?/i.test(path) ? `sqlite:file:${encodeURIComponent(resolve(path))}` : `sqlite:${path}` };
  // Otherwise a misspelt connection would become a folder.
  if (!/[/\\.*]/.test(path) && !existsSync(path)) {
    const cure =
      suggestion(path, Object.keys(connections)) || (side === 'write' ? ` For a new folder, write ${path}/` : '');
    throw invalidJob(`there is no connection, file or folder named "${path}".${cure}`);
  }
  return { path };
}

/** The format of a folder's files, where they are on disk and have one. */
async function formatWithin(path: string, options: OptionBag): Promise<string | undefined> {
  if (path.includes('://')) return undefined;
  const lookup = { recursiveFileLookup: true, pathGlobFilter: textOptionOf(options, 'pathGlobFilter') };
  const files = await dataFiles(localStore, resolve(path), lookup, () => {}).catch(() => []);
  const [format, other] = new Set(files.flatMap((file) => formatByName(file.path) ?? []));
  if (!other) return format;
  throw invalidJob(
    `${path} has both ${format} and ${other} files; pick some, as in '${path.replace(/\/*$/, '')}/*.${format}'`,
  );
}

async function filesAt(side: Side, path: string, options: OptionBag): Promise<Pick<End, 'kind' | 'engine'>> {
  const [stat, named] = [statOf(path), textOptionOf(options, 'format')?.toLowerCase()];
  const isFolder = /[/\\]$/.test(path) || stat?.isDirectory();
  if (side === 'read' && !stat && !path.includes('://') && !/[*?[{]/.test(path))
    throw new TransferError('NotFound', `there is no file or folder ${path}`);
  if (stat && !stat.isFile() && !stat.isDirectory())
    throw invalidJob(`${path} is a device or a pipe; write - in its place, and redirect`);
  const isGlob = side === 'read' && !stat && /[*?[{]/.test(path);
  const isFile = !isFolder && !isGlob && (stat !== undefined || /[^.]\.[a-z]\w*$/i.test(basename(withoutCodec(path))));
  const engine = named ?? formatByName(path.replace(/\/+$/, ''));
  if (engine || !isFile) {
    return { kind: isFile ? 'file' : 'files', engine: engine ?? (await formatWithin(path, options)) ?? 'parquet' };
  }
  const cure = `End it in .csv, .tsv, .json, .jsonl, .parquet, .orc or .db, or give --${side} format=csv`;
  throw invalidJob(`the name ${path} tells no format. ${cure}${side === 'write' ? '. A folder ends in /' : ''}`);
}

export async function endOf(side: Side, text: string, given: OptionBag, config: WorkerConfig): Promise<End> {
  const located = STREAMS[side].includes(text) ? undefined : await locate(side, text, config);
  const connection = located?.connectionName ? config.connections?.[text] : undefined;
  const [twice] = Object.keys(splitOptions(given, ['url', 'connectionName', ...(connection ? [] : ['path'])])[0]);
  if (twice) throw invalidJob(`--${side} ${twice} cannot be given, since ${LABELS[side]} says where the rows are`);
  const options = { ...located, ...given };
  const effective = merged(connection ?? {}, options);
  if (!located) return { kind: 'stream', engine: textOptionOf(given, 'format')?.toLowerCase(), options, effective };
  const [path] = [optionOf(effective, 'path') ?? []].flat();
  if (path !== undefined) return { ...(await filesAt(side, String(path), effective)), options, effective };
  const { connector } = await resolverFor(config)(options);
  return { kind: 'database', engine: connector.name, options, effective };
}

export const has = ({ effective }: End, ...keys: string[]): boolean =>
  keys.some((key) => optionOf(effective, key) !== undefined);

export const isOn = ({ effective }: End, key: string): boolean => /^true$/i.test(String(optionOf(effective, key)));

/** Adds those of the options that neither the person nor the connection has set. */
export function withDefaults(end: End, defaults: OptionBag): End {
  const unset = splitOptions(defaults, Object.keys(end.effective))[1];
  const added = Object.fromEntries(Object.entries(unset).filter(([, value]) => value !== undefined));
  return { ...end, options: { ...end.options, ...added }, effective: { ...end.effective, ...added } };
}

export const withOptions = (end: End, options: OptionBag): End => ({
  ...end,
  options: merged(end.options, options),
  effective: merged(end.effective, options),
});
