// The steps that small tables take together, one after another, so that Temporal's cost is paid once for all.

import { deflate, inflate } from '../../connectors/deflated.js';
import type {
  Each,
  LoadedTables,
  LoadTablesInput,
  Planned,
  PlannedTables,
  PlanTablesInput,
} from '../../job/batches.js';
import { invalidJob, TransferError } from '../../job/errors.js';
import {
  addCounts,
  type Counts,
  type Loaded,
  NO_COUNTS,
  type Reported,
  refuseFewRows,
  refuseManyRejects,
  stagedOf,
} from '../../job/steps.js';
import { jobOf } from '../../job/survey.js';
import type { Try } from '../step.js';
import type { Steps } from '../steps.js';
import { connectionOf, sharing } from './sharing.js';
import { Verdicts } from './verdicts.js';

/** Before they are compressed. */
const BUNDLE_BYTES = 1_000_000;
const MAX_STEADY_BYTES = 1_500_000;

export function planTables(steps: Steps, input: PlanTablesInput, whole: Try): Promise<PlannedTables> {
  const { job, moment } = input;
  const verdicts = new Verdicts(input, whole, true);
  const work = async (attempt: Try) => {
    const tables: PlannedTables['tables'][number][] = [];
    const plans: (Planned | null)[] = [];
    const servers = new Set<string>();
    let bytes = 0;
    for (const { entry, runId } of input.tables) {
      const [run, { read, write }] = [{ ...input.run, id: runId }, jobOf(job, entry)];
      const place = { ...entry.place, ...(moment === 'steady' ? { steady: true } : { snapshot: moment }) };
      servers.add(connectionOf(read) + connectionOf(write));
      const plan = () => steps.plan({ run, read, write, place, oneTransaction: true }, attempt);
      const found = await verdicts.of(plan, servers.size > 1);
      if ('failure' in found) {
        tables.push(found);
        plans.push(null);
        continue;
      }
      const { columns: _columns, explanation: _explanation, ...planned } = found.value;
      tables.push({ ...found, value: { skip: planned.skip, commitsInCopy: planned.commitsInCopy } });
      plans.push(planned.skip ? null : { run, read, write, plan: planned });
      bytes += JSON.stringify(plans.at(-1)).length;
      if (bytes > BUNDLE_BYTES && moment !== 'steady') break;
    }
    const bundle = deflate(plans);
    if (bundle.deflated.length > MAX_STEADY_BYTES)
      throw invalidJob('option snapshot: the plans of these tables are too large for one activity; copy fewer');
    return verdicts.settle({ tables, bundle });
  };
  return sharing(whole, work, { tables: input.tables.map(({ entry }) => entry.dbtable) });
}

async function loadTable(steps: Steps, { run, read, write, plan }: Planned, attempt: Try): Promise<Reported<Loaded[]>> {
  const { details, partitions } = plan;
  const warnings: string[] = [];
  const take = <Value>(reported: Reported<Value>) => {
    warnings.push(...reported.warnings);
    return reported.value;
  };
  if (!plan.commitsInCopy) take(await steps.stage({ run, write, details }, attempt));
  const loaded: Loaded[] = [];
  for (const [index, { range }] of partitions.entries())
    loaded.push(take(await steps.copy({ run, read, write, details, index, range }, attempt)));
  const staged = stagedOf(loaded);
  refuseManyRejects(plan, staged.aside);
  refuseFewRows(plan, staged);
  if (plan.verify) take(await steps.verify({ run, read, write, details, staged }, attempt));
  return { value: loaded, warnings };
}

const snapshotLost = (cause: string) =>
  new TransferError('SnapshotLost', `the session that held the snapshot has ended: ${cause}`);

/** Stages, copies and verifies each table. A repeat finds in the ledger those that are loaded already. */
export function loadTables(steps: Steps, input: LoadTablesInput, whole: Try): Promise<LoadedTables> {
  const { steady } = input;
  if (steady && whole.attempt > 1) throw snapshotLost('its activity was tried again');
  const verdicts = new Verdicts(input, whole);
  return sharing(whole, async (shared) => {
    const results: (Each<Loaded[]> | null)[] = [];
    let before: Counts = NO_COUNTS;
    const attempt = { ...shared, progress: (counts: Counts) => whole.progress?.(addCounts(before, counts)) };
    let ended: Each<never> | undefined;
    for (const table of inflate(input.bundle)) {
      const load = (planned: Planned) =>
        loadTable(steps, planned, attempt).catch((error: TransferError) => {
          throw steady && error.retryable ? snapshotLost(error.message) : error;
        });
      const result = table && (ended ?? (await verdicts.of(() => load(table))));
      results.push(result);
      if (result && 'value' in result) before = result.value.reduce(addCounts, before);
      else if (result && steady) {
        const { type, message } = result.failure;
        ended ??= { failure: { type, message: `not read, since the snapshot ended with this failure: ${message}` } };
      }
    }
    return verdicts.settle(results);
  });
}
