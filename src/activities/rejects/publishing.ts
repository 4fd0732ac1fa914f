// Publishes a table's rejected rows with its others, or just before them.
import type { Publishing, RowStream } from '../../connectors/contract.js';
import { type Attempt, openSink } from '../../connectors/open.js';
import type { Endpoint } from '../../connectors/route.js';
import { Shared } from '../../connectors/shared.js';
import { invalidJob } from '../../job/errors.js';
import type { Outcome, Staged } from '../../job/steps.js';
import type { PlanDetails } from '../details.js';
import { openStore, withStore } from './store.js';

/** Publishes them now if they cannot wait for the table. Otherwise they are to join it, on the attempt's shared connection. */
export async function rejectsToJoin(
  write: Endpoint,
  { rejects }: PlanDetails,
  { aside }: Staged,
  attempt: Attempt,
): Promise<Publishing[]> {
  const store = rejects?.store;
  if (!store || !aside) return [];
  if (store.together) return [{ sink: openStore(write, attempt), plan: store.plan, staged: aside }];
  if (aside.rows > 0)
    await withStore(write, { ...attempt, sharedFor: undefined }, (sink) => sink.publish(store.plan, aside));
  return [];
}

export async function publishWithRejects(
  write: Endpoint,
  details: PlanDetails,
  staged: Staged,
  keys: RowStream | undefined,
  whole: Attempt,
): Promise<Outcome> {
  const shared = new Shared();
  const attempt = { ...whole, sharedFor: () => shared };
  const [sink, others] = [openSink(write, attempt), await rejectsToJoin(write, details, staged, attempt)];
  try {
    if (others.length === 0) return await sink.publish(details.sink, staged, keys);
    const [outcome] = (await sink.publishTogether?.([{ sink, plan: details.sink, staged, keys }, ...others])) ?? [];
    if (!outcome) throw invalidJob('this worker cannot publish tables at once');
    return outcome;
  } finally {
    for (const one of [sink, ...others.map((other) => other.sink)]) await one.close();
    await shared.close();
  }
}
