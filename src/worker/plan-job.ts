import { randomBytes } from 'node:crypto';
import type { ColumnMapping } from '../activities/plan.js';
import { Steps } from '../activities/steps.js';
import type { Explanation } from '../connectors/contract.js';
import type { Job } from '../job/job.js';
import { outlineOf, policyOf } from '../job/policy.js';
import { partitionLabel } from '../job/steps.js';
import type { WorkerConfig } from './config.js';
import { resolverFor } from './resolve.js';

export interface JobPlan extends Explanation {
  /** The mode is `ignore` and the target exists. */
  readonly skip: boolean;
  readonly partitions: readonly string[];
  readonly concurrency: number;
  readonly estimatedRows?: number;
  readonly columns: readonly ColumnMapping[];
  readonly warnings: readonly string[];
}

/** Says what a worker with this configuration would do with a job. Connects to both ends and changes nothing. */
export async function planJob(job: Job, config: WorkerConfig = {}): Promise<JobPlan> {
  const outline = outlineOf(job);
  const run = { id: randomBytes(12).toString('hex'), workflowId: '', lockTimeoutMs: policyOf(outline).timeouts.lock };
  const attempt = { attempt: 1, signal: new AbortController().signal };
  const { value, warnings } = await new Steps(resolverFor(config)).plan({ run, ...outline }, attempt);
  const { skip, concurrency, estimatedRows, columns, explanation } = value;
  const how = explanation ?? { ddl: [], method: 'Nothing: the target exists and the mode is ignore.', publish: [] };
  return {
    skip,
    partitions: value.partitions.map(partitionLabel),
    concurrency,
    estimatedRows,
    columns,
    ...how,
    warnings,
  };
}
