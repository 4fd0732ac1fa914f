import { createHash } from 'node:crypto';
import type { Shaped, Sink, SinkPlan, Source } from '../connectors/contract.js';
import type { Wanted } from '../connectors/open.js';
import type { Bookmark, Index } from '../connectors/roles.js';
import type { Endpoint } from '../connectors/route.js';
import { redactor } from '../job/credentials.js';
import { invalidJob } from '../job/errors.js';
import type { Condition } from '../job/filter.js';
import { textOptionOf } from '../job/job.js';
import { all, Key, stepsOf } from '../job/key-window.js';
import { findColumn } from '../job/types/columns.js';
import { type Column, typeName } from '../job/types/logical.js';
import { BookmarkWindow, type Position } from './bookmark-window.js';
import { at } from './sides.js';

/** A bookmark's value, as it is stored. */
export interface StoredPosition extends Position {
  readonly keys: readonly string[];
  readonly order: 'asc' | 'desc';
  /** A digest of the server and the table or query. */
  readonly source: string;
  /** Digests of more that the rows behind it depend on. Bookmarks of format version 1 may lack them. */
  readonly scope?: { readonly schemas: string; readonly filter: string; readonly columns: string };
}

interface Ends {
  readonly read: Endpoint;
  readonly write: Endpoint;
  readonly source: Source;
  readonly sink: Sink;
  readonly sinkPlan: SinkPlan;
  readonly wanted: Wanted;
  readonly columns: readonly Column[];
  readonly schema?: string;
  readonly shaped?: Shaped;
}

const KEY_KINDS = ['integer', 'decimal', 'date', 'timestamp', 'text'];

const digest = (value: unknown) => createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16);

const givenName = (wanted: Wanted) => wanted.jobBookmarkName ?? wanted.transformation_ctx;

export function bookmarkName(read: Endpoint, write: Endpoint, wanted: Wanted): string {
  const place = ({ options }: Endpoint) => textOptionOf(options, 'dbtable') ?? textOptionOf(options, 'path') ?? 'query';
  const name = givenName(wanted) ?? `${place(read).replace(/^\(.*\)\s*(as\s+)?/is, '')} -> ${place(write)}`;
  if (Buffer.byteLength(name) > 500) throw invalidJob('a bookmark name has at most 500 bytes; set jobBookmarkName');
  return name;
}

/** Leaves out the login and the driver's properties, which may change while the source stays the same. */
function sourceDigest({ options }: Endpoint): string {
  const url = redactor(options)(textOptionOf(options, 'url') ?? '');
  const server = url.replace(/\?.*|;(?!database)[^;]*/gis, '').replace(/[^/:]*(:[^/]*|\/\*\*\*)?@/, '');
  const relation = textOptionOf(options, 'dbtable') ?? textOptionOf(options, 'query');
  return digest([server, relation]);
}

/** A filter's values are left out, since they may follow the schedule. */
async function scopeOf({ read, write, sink, sinkPlan, wanted, schema }: Ends): Promise<StoredPosition['scope']> {
  const target = await at('write', write, () => sink.targetSchema?.());
  const filter = JSON.stringify(wanted.filter ?? null, (name, value) => (/^values?$/.test(name) ? undefined : value));
  return {
    schemas: digest([schema ?? textOptionOf(read.options, 'currentSchema'), target]),
    filter: digest(filter),
    columns: digest(sinkPlan.columns.map(({ name }) => name).sort()),
  };
}

const isSecret = ({ shaped }: Ends, { name }: Column) => Boolean(shaped?.masks.has(name) || shaped?.derived.has(name));

function keyOf(ends: Ends, indexes: readonly Index[]): Key {
  const { wanted, columns } = ends;
  const names = wanted.jobBookmarkKeys ?? indexes.find(({ primary }) => primary)?.columns;
  if (!names) throw invalidJob('the source has no primary key, so a bookmark needs jobBookmarkKeys');
  const keys = names.map((name) => findColumn(columns, name, 'jobBookmarkKeys'));
  const secret = keys.find((key) => isSecret(ends, key));
  if (secret)
    throw invalidJob(
      `a bookmark would keep a value of the masked "${secret.name}"; set jobBookmarkKeys to other columns`,
    );
  const unfit = keys.find(({ type }) => !KEY_KINDS.includes(type.kind));
  if (unfit) throw invalidJob(`"${unfit.name}" is a ${typeName(unfit.type)}, which cannot be a bookmark key`);
  return new Key(keys, wanted.jobBookmarkKeysSortOrder === 'asc');
}

function identityOf(key: Key, columns: readonly Column[], indexes: readonly Index[]) {
  const inKey = (name: string) => key.columns.some((column) => column.name === name);
  if (indexes.some((index) => index.unique && index.columns.every(inKey))) return { identity: [], identityIsKey: true };
  const primary = indexes.find((index) => index.primary)?.columns;
  // An account may not be allowed to read all of the key.
  if (primary?.every((key) => columns.some(({ name }) => name === key)))
    return { identity: columns.filter(({ name }) => primary.includes(name)), identityIsKey: true };
  // Every engine can test these for equality, which is not so for large objects, floats or types of its own.
  const comparable = ({ type, native }: Column) =>
    type.kind === 'text'
      ? /char|^text$|string/i.test(native?.name ?? 'text')
      : [...KEY_KINDS, 'uuid', 'boolean'].includes(type.kind);
  return { identity: columns.filter((column) => inKey(column.name) || comparable(column)), identityIsKey: false };
}

function refuseOtherUse(name: string, stored: StoredPosition, now: StoredPosition, wanted: Wanted): void {
  if (JSON.stringify([stored.keys, stored.order]) !== JSON.stringify([now.keys, now.order])) {
    throw invalidJob(
      `bookmark "${name}" is on ${stored.keys.join(', ')} (${stored.order}); reset it to change its key`,
    );
  }
  const elsewhere = stored.scope && stored.scope.schemas !== now.scope?.schemas;
  const other = stored.source !== now.source ? 'by another server or query' : elsewhere && 'for another schema';
  if (other && givenName(wanted) === undefined) {
    throw invalidJob(
      `bookmark "${name}" was left ${other}. Set jobBookmarkName to "${name}" to go on from it, ` +
        'or to another name to start afresh.',
    );
  }
}

function warnOfChanges(name: string, from: StoredPosition, now: StoredPosition, warn: (message: string) => void) {
  for (const part of ['filter', 'columns'] as const) {
    if (from.last && from.scope && from.scope[part] !== now.scope?.[part])
      warn(`read: the ${part} changed since bookmark "${name}" was set; reset it to apply that to the earlier rows`);
  }
}

/** The position to go on from: none when the target has lost the rows before it, and they are to be copied again. */
async function stillHeld(
  { sink, sinkPlan }: Ends,
  name: string,
  stored: StoredPosition,
  warn: (message: string) => void,
): Promise<StoredPosition | undefined> {
  const contents = stored.last?.length ? await sink.targetContents?.() : undefined;
  if (contents !== 'missing' && contents !== 'empty') return stored;
  const gone = contents === 'missing' ? 'dropped' : 'emptied';
  // Appended rows may have been taken out by whatever consumes them, which must not get them twice.
  const again = gone === 'dropped' || sinkPlan.idempotent;
  const outcome = again ? 'all rows are copied again' : 'only later rows are copied; reset it to copy all';
  warn(`write: the table has been ${gone} since bookmark "${name}" was set, so ${outcome}`);
  return again ? undefined : stored;
}

/** Narrows the pushed filter to the rows that are new, and gives the bookmark to commit with them. */
export async function planBookmark(
  ends: Ends,
  { pushed: filter, limit }: { readonly pushed?: Condition; readonly limit?: number },
  warn: (message: string) => void,
): Promise<{ filter?: Condition; bookmark?: Bookmark }> {
  const { read, write, source, sink, sinkPlan, wanted } = ends;
  const { jobBookmarkKeys, jobBookmarkLookback: lookback, jobBookmarkKeysSortOrder: order } = wanted;
  const option = wanted.jobBookmarkOption ?? (jobBookmarkKeys ? 'enable' : 'disable');
  if (option === 'disable') return { filter };
  const [extremes, lookUp, current] = [
    source.extremes?.bind(source),
    source.lookUp?.bind(source),
    sink.bookmark?.bind(sink),
  ];
  if (!extremes || !lookUp) throw invalidJob('bookmarks need a SQL source');
  if (!current || sinkPlan.direct) {
    throw invalidJob(
      `a bookmark must commit with the rows, which ${sinkPlan.direct ? 'BEST_EFFORT' : write.connector.name} cannot ` +
        'do. Filter on {{scheduledTime}} instead.',
    );
  }
  if (!/^(append|upsert)$/i.test(textOptionOf(write.options, 'mode') ?? '')) {
    throw invalidJob('a bookmark needs mode append or upsert; any other would drop or refuse the earlier rows');
  }
  if (limit !== undefined) throw invalidJob('with a limit, a bookmark would pass over rows that were not copied');
  const idempotent = sinkPlan.idempotent ?? false;
  if (lookback !== undefined && !idempotent)
    throw invalidJob('jobBookmarkLookback reads rows again, so it needs mode upsert');

  const indexes = (await (ends.shaped ?? source).indexes?.()) ?? [];
  const key = keyOf(ends, indexes);
  if (lookback !== undefined) stepsOf(key.columns[0] as Column, lookback);
  const name = bookmarkName(read, write, wanted);
  const { version, value } = await at('write', write, () => current(name));
  const stored = value === undefined ? undefined : (JSON.parse(value) as StoredPosition);
  const use = {
    keys: key.columns.map((column) => column.name),
    order,
    source: sourceDigest(read),
    scope: await scopeOf(ends),
  };
  if (stored) refuseOtherUse(name, stored, use, wanted);

  const from = stored && (await at('write', write, () => stillHeld(ends, name, stored, warn)));
  if (from) warnOfChanges(name, from, use, warn);
  // The ledger may have been dropped, or the job given another name or staging schema.
  if (version === 0 && !idempotent && (await at('write', write, () => sink.targetContents?.())) === 'filled')
    warn(`write: bookmark "${name}" is new, so all rows are appended, though the table already has some`);

  // The rows that share the last key are kept by their values, which must not be masked ones.
  const blind = identityOf(key, ends.columns, indexes).identity.find((column) => isSecret(ends, column));
  if (blind && !idempotent) {
    warn(
      `read: "${blind.name}" is masked, so a row that comes later with the last bookmark key is missed if it differs ` +
        'from an earlier one only in masked columns. Use mode upsert.',
    );
  }
  const request = {
    source: { extremes, lookUp },
    key,
    filter,
    lookback,
    idempotent,
    ...identityOf(
      key,
      ends.columns.filter((column) => !isSecret(ends, column)),
      indexes,
    ),
  };
  const { condition, to } = await new BookmarkWindow({ ...request, warn: (text) => warn(`read: ${text}`) }).after(from);
  const ties = blind && idempotent ? undefined : to.ties;
  const next = { name, version: version + 1, value: JSON.stringify({ ...use, last: to.last, ties }) };
  return { filter: all(filter, condition), bookmark: option === 'enable' ? next : undefined };
}
