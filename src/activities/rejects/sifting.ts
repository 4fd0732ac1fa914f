// Reads rows in such a way that those which do not fit can be told from the others.
import type { Batch, Sink } from '../../connectors/contract.js';
import { openSink, openSource } from '../../connectors/open.js';
import type { Endpoint } from '../../connectors/route.js';
import type { Trial } from '../../connectors/rows/trial.js';
import type { PlanDetails } from '../details.js';
import { type CopyAttempt, type PartitionTask, readRows, sinkRules } from '../rows.js';
import { sieve, type Unfit } from './sieve.js';

/** A connection that is in the middle of a load, or that others will use, cannot try rows. */
export function openJudge(write: Endpoint, attempt: CopyAttempt): Sink {
  return openSink(write, { ...attempt, sharedFor: undefined, warn() {} });
}

export const leniently = (details: PlanDetails): PlanDetails => ({
  ...details,
  selection: { ...details.selection, format: undefined, lenient: true },
  sink: { ...details.sink, format: undefined },
});

export async function* sifted(
  read: Endpoint,
  write: Endpoint,
  task: PartitionTask,
  attempt: CopyAttempt,
  reject: (row: Unfit) => Promise<void>,
  asksTarget = true,
): AsyncIterable<Batch> {
  const [{ source }, judge, details] = [openSource(read, attempt), openJudge(write, attempt), leniently(task.details)];
  try {
    const trial: Trial = (asksTarget && (await judge.trial?.(details.sink))) || (async () => {});
    yield* sieve(readRows(source, read, { ...task, details }), sinkRules(details), trial, reject);
  } finally {
    await Promise.all([source.close(), judge.close()]);
  }
}
