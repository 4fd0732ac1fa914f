// What keeps a plan, and the workflow that carries it, within Temporal's limits.
import { invalidJob } from '../job/errors.js';
import type { OptionBag } from '../job/job.js';
import { MAX_PARTITIONS } from '../job/options/sql.js';
import { forPartition, type Plan } from '../job/steps.js';

/** Temporal refuses 2 MiB of payloads. To continue as new takes the job, the plan, and what the partitions reported. */
const MAX_CARRIED_BYTES = 1_800_000;
const RECEIPT_BYTES = 32;
/** The activities that one workflow task starts travel in one message, of at most 4 MiB. */
const MAX_STARTED_BYTES = 3_000_000;
/** Well below Temporal's limit on pending activities. */
const MAX_CONCURRENCY = 200;

const sizeOf = (...values: unknown[]) => Buffer.byteLength(JSON.stringify(values));

/** Refuses a plan that is too large, and lowers the concurrency of one whose activities have large inputs. */
export function withinLimits(plan: Plan, read: OptionBag, write: OptionBag): Plan {
  const count = plan.partitions.length;
  if (count > MAX_PARTITIONS) throw invalidJob(`the plan has ${count} partitions, over the limit of ${MAX_PARTITIONS}`);
  const carried = sizeOf(read, write, plan.partitions, plan.details) + count * RECEIPT_BYTES;
  if (carried > MAX_CARRIED_BYTES) {
    throw invalidJob(
      `the job and its plan take ${carried} bytes, over the limit of ${MAX_CARRIED_BYTES}; use fewer partitions`,
    );
  }
  const input =
    sizeOf(forPartition(read), write, plan.details) + Math.max(...plan.partitions.map((one) => sizeOf(one)));
  const most = Math.min(count, MAX_CONCURRENCY, Math.floor(MAX_STARTED_BYTES / input));
  return { ...plan, concurrency: Math.min(plan.concurrency, most) };
}
