// Where rejected rows are kept: a second target, to which a run of its own appends.
import { createHash } from 'node:crypto';
import { resolve, sep } from 'node:path';
import type { Sink } from '../../connectors/contract.js';
import { type Attempt, openSink, proofOf } from '../../connectors/open.js';
import { builtInConnectors } from '../../connectors/registry.js';
import { type Endpoint, route } from '../../connectors/route.js';
import { about, invalidJob, TransferError } from '../../job/errors.js';
import { splitOptions, textOptionOf } from '../../job/job.js';
import { loginOptions, sqlSessionOptions } from '../../job/options/sql.js';
import type { Place } from '../../job/place.js';
import type { Column } from '../../job/types/logical.js';
import type { Store } from '../details.js';
import { decidingOf, effectOf } from '../effects.js';

export const REJECT_COLUMNS: readonly Column[] = [
  ...['workflow_id', 'target', 'origin', 'reason'].map((name) => ({ name, type: { kind: 'text' } as const })),
  { name: 'row_values', type: { kind: 'json' } as const },
  { name: 'rejected_at', type: { kind: 'timestamp', zoned: true, precision: 3 } as const },
].map((column) => ({ ...column, nullable: true }));

/** They name options that a store does not take. */
const TARGETS_CURES = / Leave it out with .*|, or set copySchema|; set singleFile .*/;

function endpointOf(write: Endpoint): Endpoint {
  const { rejectsTable, rejectsPath = '', options } = proofOf(write);
  const { connectionKeys = [] } = write.connector;
  if (rejectsTable) {
    const keys = [...connectionKeys, ...Object.keys({ ...loginOptions, ...sqlSessionOptions }), 'stagingSchema'];
    return { ...write, options: { ...splitOptions(options, keys)[0], dbtable: rejectsTable, mode: 'append' } };
  }
  const place = textOptionOf(options, 'path') ? splitOptions(options, connectionKeys)[0] : {};
  const format = /\.(csv|tsv)(\.\w+)?$/i.test(rejectsPath)
    ? { header: true, escape: '"' }
    : /\.(parquet|orc)$/i.test(rejectsPath)
      ? {}
      : { format: 'json' };
  const own = route({ ...place, ...format, path: rejectsPath, mode: 'append' }, builtInConnectors);
  return { ...own, allowedFolders: write.allowedFolders };
}

/** What it has to say of its own options and rows would be taken for the target's. */
export function openStore(write: Endpoint, attempt: Attempt): Sink {
  const id = createHash('sha256').update(`rejects ${attempt.run.id}`).digest('hex').slice(0, 24);
  const quiet = { warn() {}, dropped: undefined, report: undefined };
  return openSink(endpointOf(write), { ...attempt, ...quiet, run: { ...attempt.run, id } });
}

export async function withStore<Value>(write: Endpoint, attempt: Attempt, work: (store: Sink) => Promise<Value>) {
  try {
    const store = openStore(write, attempt);
    return await work(store).finally(() => store.close());
  } catch (error) {
    const { type, message } = about(`option ${proofOf(write).rejectsTable ? 'rejectsTable' : 'rejectsPath'}`, error);
    throw new TransferError(type, message.replace(TARGETS_CURES, ''));
  }
}

function refuseWithin(folder: string, path: string | undefined): void {
  if (path === undefined || !`${resolve(folder)}${sep}`.startsWith(`${resolve(path)}${sep}`)) return;
  throw invalidJob('option rejectsPath must lie outside path, or its files would be taken for rows');
}

/** The place that the target takes among the tables that publish at once, if the rejects' table can be one of them. */
async function placeBeside(write: Endpoint, attempt: Attempt, rejectsTable: string): Promise<Place | undefined> {
  const dbtable = textOptionOf(write.options, 'dbtable');
  if (!dbtable) throw invalidJob('option rejectsTable needs a target that is a table; set rejectsPath instead');
  const sink = openSink(write, { ...attempt, warn() {} });
  try {
    const found = await sink.survey?.([dbtable, rejectsTable].map((name) => ({ dbtable: name, madeUp: false })));
    const [target, own] = found?.targets ?? [];
    if (target && target.key === own?.key) throw invalidJob('option rejectsTable names the target itself');
    const effects = [
      ...(attempt.place?.effects ?? []),
      effectOf(decidingOf(write.options), target?.exists ?? false),
      'keep' as const,
    ];
    const refusal = found?.joins
      ? await sink.refusesTogether?.(effects)
      : `${write.connector.name} cannot publish two tables at once`;
    if (!refusal) return { ...attempt.place, held: true, effects };
    attempt.warn(`write: the rejected rows commit just before the others, not with them, since ${refusal}`);
    return undefined;
  } finally {
    await sink.close();
  }
}

/** Comes before the target's own plan, which needs the `place` that this gives it. */
export async function planStore(write: Endpoint, attempt: Attempt): Promise<{ store?: Store; place?: Place }> {
  const { rejectsTable, rejectsPath } = proofOf(write);
  if (!rejectsTable && !rejectsPath) return {};
  if (rejectsPath) refuseWithin(rejectsPath, textOptionOf(write.options, 'path'));
  const place = rejectsTable ? await placeBeside(write, attempt, rejectsTable) : undefined;
  const own = { ...attempt, sharedFor: undefined, place: place && { held: true, effects: place.effects, joint: true } };
  const plan = await withStore(write, own, (store) => store.plan({ columns: REJECT_COLUMNS, formats: [], reads: [] }));
  return { store: { plan, together: place && true }, place };
}
