import type { Batch, Connector, Offer, Sink, TargetColumn } from '../connectors/contract.js';
import type { Attempt } from '../connectors/open.js';
import type { Snapshot } from '../connectors/roles.js';
import type { Endpoint } from '../connectors/route.js';
import { splitOptions } from '../job/job.js';
import { bookmarkOptions } from '../job/options/bookmark.js';
import { addCounts, type Counts, NO_COUNTS } from '../job/steps.js';
import { type Column, typeName } from '../job/types/logical.js';
import { copyPartition } from './copy.js';
import { type PlanDetails, unpack } from './details.js';
import { makePlan } from './plan.js';
import { at } from './sides.js';

export interface Scanner extends Pick<Sink, 'presentColumns'> {
  /** Picks the columns to read, and the types to have them in. Default: all, as they are. */
  choose?(columns: readonly Column[], offer: Offer): TargetColumn[];
  /** Runs before the first row is read, while any snapshot lives. */
  planned?(endpoint: Endpoint, details: PlanDetails): Promise<void>;
  take?(batch: Batch): void | Promise<void>;
  readonly checksum?: boolean;
  /** Asks for the primary key. */
  readonly findsKey?: boolean;
}

export function asTarget({ name, type }: Column): TargetColumn {
  return { source: name, name, type, typeName: typeName(type) };
}

function sinkFor(scanner: Scanner, onOffer: (offer: Offer) => Promise<void>): Connector {
  const nothing = async () => undefined;
  return {
    name: 'scan',
    aliases: [],
    options: {},
    claims: () => false,
    sink: () => ({
      presentColumns: scanner.presentColumns,
      async plan(offer) {
        await onOffer(offer);
        return { columns: scanner.choose?.(offer.columns, offer) ?? offer.columns.map(asTarget), state: null };
      },
      explain: () => ({ ddl: [], method: '', publish: [] }),
      async load(_plan, _partition, rows) {
        for await (const batch of rows) await scanner.take?.(batch);
        return rows.counts();
      },
      stage: nothing,
      publish: async () => 'written',
      cleanUp: nothing,
      close: nothing,
    }),
  };
}

/** Reads a whole source within one activity, as a transfer would but for bookmarks. */
export async function scan(endpoint: Endpoint, attempt: Attempt, scanner: Scanner) {
  const read = { ...endpoint, options: splitOptions(endpoint.options, Object.keys(bookmarkOptions))[1] };
  let key: readonly string[] | undefined;
  const findKey = async (offer: Offer) => {
    if (scanner.findsKey) key = (await offer.indexes?.())?.find(({ primary }) => primary)?.columns;
  };
  const write: Endpoint = { connector: sinkFor(scanner, findKey), options: {} };
  const snapshots: Snapshot[] = [];
  const failed = new AbortController();
  const shared = { ...attempt, signal: AbortSignal.any([attempt.signal, failed.signal]), progress: () => {} };
  try {
    const plan = await makePlan(read, write, { ...attempt, hold: (snapshot) => snapshots.push(snapshot) });
    const details = { ...unpack(plan.details), verify: scanner.checksum };
    await at('read', read, () => scanner.planned?.(read, details));
    const waiting = plan.partitions.entries();
    let counts: Counts = NO_COUNTS;
    const lane = async () => {
      for (const [index, { range }] of waiting) {
        const loaded = await copyPartition(read, write, { details, index, range }, shared);
        counts = addCounts(counts, loaded);
      }
    };
    await Promise.all(Array.from({ length: plan.concurrency }, () => lane().catch((error) => failed.abort(error))));
    failed.signal.throwIfAborted();
    return { ...counts, columns: details.sink.columns, key };
  } finally {
    await Promise.all(snapshots.map((snapshot) => snapshot.release()));
  }
}
