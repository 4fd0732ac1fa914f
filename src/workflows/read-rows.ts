import type { ReadRowsJob, ReadRowsResult } from '../job/job.js';
import { begin, newRun } from './begin.js';
import { callsFor } from './calls.js';
import { surfaced } from './failures.js';

/** Returns a source's rows. They pass through Temporal's history, so more than 256 KiB of them is an error. */
export async function readRows(job: ReadRowsJob): Promise<ReadRowsResult> {
  try {
    const { outline, policy } = begin({ ...job, write: {} });
    return (await callsFor(outline, policy).readRows(newRun(policy))).value;
  } catch (error) {
    throw surfaced(error);
  }
}
