import { policyOf } from '../job/policy.js';
import type { Outcome, TargetInput } from '../job/steps.js';
import { callsFor } from './calls.js';
import { surfaced } from './failures.js';

/** Runs the clean-up that a terminated transfer never got to. Returns the outcome if that transfer had published. */
export async function cleanUp({ run, write, details }: TargetInput): Promise<Outcome | undefined> {
  const job = { read: {}, write, retry: { maximumAttempts: 1 } };
  try {
    return (await callsFor(job, policyOf(job)).cleanUp(run, { details })).value;
  } catch (error) {
    throw surfaced(error);
  }
}
