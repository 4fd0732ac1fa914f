// Finds all that is wrong with a job. A plan stops at its first problem, so each end is also planned by itself.
import { at } from '../activities/sides.js';
import { checkEndpoint } from '../connectors/open.js';
import type { Side } from '../job/errors.js';
import { failureOf, type TransferFailure } from '../job/failure.js';
import { type Job, type OptionBag, splitOptions, textOptionOf } from '../job/job.js';
import { loginOptions, routingOptions } from '../job/options/sql.js';
import { policyOf } from '../job/policy.js';
import { atScheduledTime } from '../job/scheduled-time.js';
import { isTablesJob, merged, sampleJobs, type TablesJob, tablesOf } from '../job/tables.js';
import type { WorkerConfig } from './config.js';
import { planJob, planTables, prepare } from './inspect.js';
import { presentColumnsAt } from './look.js';
import { withoutSource, withoutTarget } from './one-side.js';
import { resolverFor } from './resolve.js';

export interface Problem extends Pick<TransferFailure, 'type' | 'message'> {
  /** In a job of many tables, those that have it. */
  readonly tables?: string[];
}

export interface Checkup {
  readonly problems: readonly Problem[];
  readonly warnings: readonly string[];
}

const ESSENTIAL = [...Object.keys({ ...routingOptions, ...loginOptions }), 'dbtable', 'query', 'path', 'format'];
/** What made-up columns can cause says nothing about the job. */
const OF_MADE_UP_COLUMNS = ['InvalidJob', 'TargetConflict', 'BadData', 'SqlError'];

class Checker {
  readonly #problems = new Map<string, Problem>();
  readonly #warnings = new Set<string>();

  constructor(private readonly config: WorkerConfig) {}

  async check(given: Job): Promise<Checkup> {
    await this.#passes(async () => policyOf(given));
    const { retry: _retry, timeouts: _timeouts, ...rest } = given;
    await this.#passes(async () => {
      const job = atScheduledTime<Job>(rest, new Date());
      const [sample = job] = sampleJobs(job);
      const sound = {
        ...job,
        read: await this.#sound('read', job.read, sample.read),
        write: await this.#sound('write', job.write, sample.write),
      };
      await (isTablesJob(sound) ? this.#many(sound) : this.#one(sound));
    });
    return { problems: [...this.#problems.values()], warnings: [...this.#warnings] };
  }

  #note({ type, message }: TransferFailure, table?: string): void {
    // The same words about another table's name are the same problem, as is a login that fails for each.
    const key = message.replace(/^(read|write) [^:]*:/, '$1:');
    const known = this.#problems.get(key);
    const tables = [...new Set([...(known?.tables ?? []), ...(table ? [table] : [])])];
    const text = tables.length > 1 ? key : (known?.message ?? message);
    this.#problems.set(key, { type, message: text, ...(tables.length > 0 && { tables }) });
  }

  #passes(work: () => Promise<unknown>): Promise<boolean> {
    return work().then(
      () => true,
      (error) => Boolean(this.#note(failureOf(error))),
    );
  }

  /** A wrong option must not hide a wrong login, so the side is tried without those that it refuses. */
  async #sound(side: Side, options: OptionBag, sample: OptionBag): Promise<OptionBag> {
    const { steps, input, attempt } = prepare({ read: {}, write: {} }, this.config);
    const open = (bag: OptionBag) =>
      steps.step(input.run, attempt).run(async (resolve) => {
        const endpoint = await resolve(side, bag);
        return at(side, endpoint, () => checkEndpoint(endpoint, side));
      });
    if (await this.#passes(() => open(sample))) return options;
    const endpoint = await resolverFor(this.config)(sample).catch(() => undefined);
    let kept = [...ESSENTIAL, ...(endpoint?.connector.connectionKeys ?? [])];
    const opens = (keys: string[]) => open(splitOptions(sample, keys)[0]).then(Boolean, () => false);
    if (!(await opens(kept))) return options;
    for (const key of Object.keys(sample)) if (await opens([...kept, key])) kept = [...kept, key];
    const [usable, dropped] = splitOptions(options, kept);
    this.#partial ||= Object.keys(dropped).length > 0;
    return usable;
  }

  /** Some options were left out, so only logins and rights can be judged. */
  #partial = false;

  #found(failure: TransferFailure, table?: string): void {
    if (!this.#partial || !['InvalidJob', 'TargetExists', 'BadData'].includes(failure.type)) this.#note(failure, table);
  }

  async #one(job: Job): Promise<void> {
    const failure = await planJob(job, this.config).then(({ warnings }) => this.#warn(warnings), failureOf);
    if (!failure) return;
    this.#found(failure);
    if (!failure.message.startsWith('write')) return this.#target(job.write);
    const reading = withoutTarget(job, this.config);
    await planJob(reading.job, reading.config).catch((error) => this.#found(failureOf(error)));
    if (failure.type === 'InvalidJob') await this.#target(job.write);
  }

  async #target(write: OptionBag, table?: string, unsure = OF_MADE_UP_COLUMNS): Promise<void> {
    try {
      await planJob(withoutSource(write, await presentColumnsAt(write, this.config)), this.config);
    } catch (error) {
      const failure = failureOf(error);
      if (!unsure.includes(failure.type)) this.#found(failure, table);
    }
  }

  async #many(given: TablesJob): Promise<void> {
    const job = await this.#matching(given);
    if (!job) return this.#anyTarget(given);
    const plans = await planTables(job, this.config).catch((error) => this.#found(failureOf(error)));
    this.#warn(plans?.warnings ?? []);
    for (const { table, job: own, plan, error } of plans?.tables ?? []) {
      this.#warn((plan?.warnings ?? []).map((warning) => `${table}: ${warning}`));
      if (error) this.#found(error, table);
      if (error && (error.type === 'InvalidJob' || error.message.startsWith('read')))
        await this.#target(own.write, table);
    }
    if (plans?.tables.every(({ plan }) => plan)) return;
    if (!plans) await this.#anyTarget(job);
    const reading = withoutTarget(job, this.config);
    const sources = await planTables(reading.job, reading.config).catch((error) => this.#found(failureOf(error)));
    for (const { table, error } of sources?.tables ?? [])
      if (error?.message.startsWith('read')) this.#found(error, table);
  }

  /** The job without the entries of `include` that match nothing. Nothing if no table is left. */
  async #matching(job: TablesJob): Promise<TablesJob | undefined> {
    const [tables, { steps, input, attempt }] = [tablesOf(job), prepare(job, this.config)];
    const listed = await steps.listTables({ ...input, tables }, attempt).catch((error) => this.#note(failureOf(error)));
    if (!listed) return undefined;
    const { unmatched } = listed.value;
    if (unmatched.length > 0)
      this.#note({ type: 'NotFound', message: `tables: nothing matches ${unmatched.join(', ')}` });
    const include = tables.include.filter((entry) => !unmatched.includes(entry));
    return include.length > 0 ? { ...job, tables: { ...tables, include } } : undefined;
  }

  /** Without the source's tables, the target can be asked only for a login. */
  async #anyTarget(job: TablesJob): Promise<void> {
    const { write } = sampleJobs(job)[0] ?? job;
    if (!textOptionOf(write, 'dbtable')) return this.#target(write);
    await this.#target(merged(write, { dbtable: 'rowferry_check' }), undefined, [
      ...OF_MADE_UP_COLUMNS,
      'PermissionDenied',
    ]);
  }

  #warn(warnings: readonly string[]): undefined {
    for (const warning of warnings) this.#warnings.add(warning);
  }
}

/** Tests a job's options, both logins and the rights that it needs. Changes nothing. */
export const checkJob = (job: Job, config: WorkerConfig = {}): Promise<Checkup> => new Checker(config).check(job);
