import { inlineCredentialKeys } from '../../job/credentials.js';
import { invalidJob } from '../../job/errors.js';
import { type OptionBag, optionOf, splitOptions, textOptionOf } from '../../job/job.js';
import {
  because,
  canonicalOptions,
  checkOptions,
  type OtherKeys,
  type Parsed,
  type Shape,
} from '../../job/options/bag.js';
import { bookmarkOptions } from '../../job/options/bookmark.js';
import { proofOptions, rejectOptions } from '../../job/options/proof.js';
import { selectionOptions } from '../../job/options/selection.js';
import {
  checkSqlRead,
  loginOptions,
  otherSqlKeys,
  routingOptions,
  type SqlReadOptions,
  type SqlWriteOptions,
  sqlReadOptions,
  sqlSessionOptions,
  sqlWriteOptions,
} from '../../job/options/sql.js';
import type { Column } from '../../job/types/logical.js';
import type { Connector, Context, Sink, Source } from '../contract.js';

export interface ParsedUrl<Address> {
  readonly address: Address;
  /** Driver properties that the URL holds, `user` and `password` among them. */
  readonly properties: OptionBag;
  /** Whether a property in the URL beats the same one among the options, as in the engine's JDBC driver. */
  readonly urlWins: boolean;
}

export interface SqlEngine<Address, Properties extends Shape, Read extends Shape, Write extends Shape> {
  readonly name: string;
  readonly aliases: readonly string[];
  /** Matches the start of the URLs that it serves. */
  readonly urls: RegExp;
  parseUrl(url: string): ParsedUrl<Address>;
  /** Driver properties, which may stand in the URL or among the options. */
  readonly properties: Properties;
  readonly otherProperties?: OtherKeys;
  /** Options of this engine alone. */
  readonly read: Read;
  readonly write: Write;
  /** Read options for a place that the sink's `stagedAt` gave, when that is not a table on the same connection. */
  readBack?(connection: OptionBag, place: string | undefined): OptionBag | undefined;
  /** Options that reading back sets, in place of the job's own. `staged` tells staging from the target. */
  readBackOptions?(connection: OptionBag, staged: boolean, columns: readonly Column[]): OptionBag;
  source(options: SqlReadOptions & Parsed<Properties> & Parsed<Read>, address: Address, context: Context): Source;
  sink(options: SqlWriteOptions & Parsed<Properties> & Parsed<Write>, address: Address, context: Context): Sink;
}

type AnyEngine<Address> = Omit<SqlEngine<Address, Shape, Shape, Shape>, 'source' | 'sink'>;

function urlProperties<Address>(engine: AnyEngine<Address>, url: string, given: OptionBag, context: Context) {
  const shape = { user: loginOptions.user, password: loginOptions.password, ...engine.properties };
  try {
    return canonicalOptions(
      shape,
      given,
      { ...engine.otherProperties, refused: { ...otherSqlKeys.refused, ...engine.otherProperties?.refused } },
      context.warn,
    );
  } catch (error) {
    // An unknown key may be the tail of a password that holds an unencoded separator.
    const unknown = error instanceof Error && /^unknown option "(.*?)"\.(.*)$/s.exec(error.message);
    if (!unknown) throw error;
    const named = inlineCredentialKeys({ url }).length === 0 ? ` "${unknown[1]}"` : '';
    throw invalidJob(`url has an unknown parameter${named}.${unknown[2]}`);
  }
}

/** The keys of one side. Spark takes any of its options on either side, so the other side's are checked and ignored. */
function keysOf<Address>(engine: AnyEngine<Address>, own: Shape, other: Shape) {
  const shape = { ...loginOptions, ...sqlSessionOptions, ...engine.properties, ...own };
  const foreign = Object.entries(other).filter(([key]) => !(key in shape));
  const extra = engine.otherProperties;
  const side = 'mode' in own ? 'read' : 'write';
  const others = {
    aliases: { ...otherSqlKeys.aliases, ...extra?.aliases },
    refused: { ...otherSqlKeys.refused, ...extra?.refused },
    ignored: {
      ...otherSqlKeys.ignored,
      ...because(
        `it is a ${side} option`,
        foreign.map(([key]) => key),
      ),
      ...extra?.ignored,
    },
    nearby: [...Object.keys(routingOptions), ...Object.keys(side === 'write' ? selectionOptions : proofOptions)],
  };
  return { shape, others, foreign: Object.fromEntries(foreign) };
}

function parseSide<Address>(
  engine: AnyEngine<Address>,
  keys: ReturnType<typeof keysOf>,
  given: OptionBag,
  context: Context,
) {
  const { shape, others, foreign } = keys;
  const options = canonicalOptions(shape, given, others, context.warn);
  const [misplaced] = splitOptions(given, Object.keys(foreign));
  if (Object.keys(misplaced).length > 0) checkOptions(foreign, canonicalOptions(foreign, misplaced, {}, context.warn));

  const { url } = checkOptions({ url: loginOptions.url }, options);
  if (!engine.urls.test(url.trim())) throw invalidJob(`url is not a ${engine.name} URL`);
  const { address, properties, urlWins } = engine.parseUrl(url.trim());
  const inUrl = urlProperties(engine, url, properties, context);
  const parsed = checkOptions(shape, urlWins ? { ...options, ...inUrl } : { ...inUrl, ...options });
  const format = String(parsed.format ?? 'jdbc').toLowerCase();
  if (!['jdbc', engine.name, ...engine.aliases].some((name) => name.toLowerCase() === format)) {
    throw invalidJob(`option format must be jdbc with a ${engine.name} url`);
  }
  const liftsTimeout = options.queryTimeout !== undefined && parsed.queryTimeout === 0;
  return { options: { ...parsed, liftsTimeout } as typeof parsed, address };
}

/** Write options that would pick or change rows on a read: ignoring one would write something else than asked. */
function refuseSelection(given: OptionBag): void {
  const [found] = splitOptions(given, [
    'columns',
    'filter',
    'limit',
    'query',
    'snapshot',
    'mask',
    'maskKey',
    'transform',
    ...Object.keys(bookmarkOptions),
  ]);
  const [key] = Object.keys(found);
  if (key)
    throw invalidJob(
      `option ${key} belongs to "read"${key.toLowerCase() === 'query' ? '; a write takes dbtable' : ''}`,
    );
}

/** Options that say which of the target's rows and parts stay: ignoring one on a read would lose them. */
function refuseRefresh(given: OptionBag): void {
  const [found] = splitOptions(given, [
    'replaceWhere',
    'keepDefinition',
    'deleteMissing',
    'deletedColumn',
    ...Object.keys(rejectOptions),
  ]);
  const [key] = Object.keys(found);
  if (key) throw invalidJob(`option ${key} belongs to "write"`);
}

/** Builds a connector for a SQL engine, with all of Spark's and Glue's options parsed for it. */
export function sqlConnector<Address, Properties extends Shape, Read extends Shape, Write extends Shape>(
  engine: SqlEngine<Address, Properties, Read, Write>,
): Connector {
  const read = { ...sqlReadOptions, ...engine.read };
  const write = { ...sqlWriteOptions, ...engine.write };
  const [readKeys, writeKeys] = [keysOf(engine, read, write), keysOf(engine, write, { ...read, ...selectionOptions })];
  const connectionKeys = Object.keys({
    ...engine.properties,
    ...otherSqlKeys.aliases,
    ...engine.otherProperties?.aliases,
  });
  return {
    name: engine.name,
    aliases: engine.aliases,
    options: { connection: engine.properties, read: engine.read, write: engine.write },
    connectionKeys,
    claims: (options) => engine.urls.test(textOptionOf(options, 'url') ?? ''),
    readBack(given, columns, place) {
      const [kept] = splitOptions(given, [
        ...connectionKeys,
        ...Object.keys({ ...loginOptions, ...sqlSessionOptions }),
      ]);
      // An engine's own option that both sides have says which rows are meant.
      const [meant] = splitOptions(
        given,
        Object.keys(engine.read).filter((key) => key in engine.write && place === undefined),
      );
      const set = engine.readBackOptions?.(kept, place !== undefined, columns) ?? {};
      const [, others] = splitOptions(kept, Object.keys(set));
      return (
        engine.readBack?.(kept, place) ?? { ...others, ...meant, ...set, dbtable: place ?? optionOf(given, 'dbtable') }
      );
    },
    source(given, context) {
      refuseRefresh(given);
      const { options, address } = parseSide(engine, readKeys, given, context);
      const typed = options as Parameters<typeof engine.source>[0];
      checkSqlRead(typed);
      return engine.source(typed, address, context);
    },
    sink(given, context) {
      refuseSelection(given);
      const { options, address } = parseSide(engine, writeKeys, given, context);
      return engine.sink(options as Parameters<typeof engine.sink>[0], address, context);
    },
  };
}
