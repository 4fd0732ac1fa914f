import { randomBytes } from 'node:crypto';
import { Steps, type Try } from '../activities/steps.js';
import type { OptionBag } from '../job/job.js';
import {
  addCounts,
  addLoaded,
  type Changes,
  type Loaded,
  NO_COUNTS,
  type Outcome,
  type Plan,
  type Reported,
  type Run,
  refuseManyRejects,
  type Staged,
  stagedOf,
} from '../job/steps.js';
import type { WorkerConfig } from '../worker/config.js';
import { resolverFor } from '../worker/resolve.js';
import { memory } from './memory.js';

const nth = (attempt: number, signal = new AbortController().signal): Try => ({ attempt, signal });

/** Runs the steps of one transfer by hand, without Temporal, in any order and as often as a test likes. */
export class Stepper {
  readonly run: Run = { id: randomBytes(12).toString('hex'), workflowId: 'stepper', lockTimeoutMs: 2000 };
  readonly warnings = new Set<string>();
  readonly #steps: Steps;
  readonly #loaded = new Map<number, Loaded>();
  #dropped = 0;
  #changes: Changes | undefined;
  #plan: Plan = { skip: true, partitions: [], concurrency: 1, details: null };

  constructor(
    private readonly read: OptionBag,
    private readonly write: OptionBag,
    config: WorkerConfig = {},
  ) {
    this.#steps = new Steps(resolverFor({ ...config, connectors: [memory, ...(config.connectors ?? [])] }));
  }

  get #target() {
    return { run: this.run, write: this.write, details: this.#plan.details };
  }

  /** With `oneTransaction`, as in the workflow, `copy` may publish its rows itself. */
  async plan(oneTransaction = false): Promise<Plan> {
    this.#plan = await this.#value(
      this.#steps.plan({ run: this.run, read: this.read, write: this.write, oneTransaction }, nth(1)),
    );
    return this.#plan;
  }

  stage(attempt = 1): Promise<void> {
    return this.#value(this.#steps.stage(this.#target, nth(attempt)));
  }

  /** As in Temporal, the first attempt to answer is the one whose result counts. */
  async copy(index: number, attempt = 1, signal?: AbortSignal): Promise<Loaded> {
    const input = { ...this.#target, read: this.read, index, range: this.#plan.partitions[index]?.range ?? null };
    const loaded = await this.#value(this.#steps.copy(input, nth(attempt, signal)));
    if (!this.#loaded.has(index)) this.#loaded.set(index, loaded);
    return loaded;
  }

  /** Forgets a partition's result, as when its reply never reached Temporal. */
  loseReply(index: number): void {
    this.#loaded.delete(index);
  }

  /** Copies the partitions that have no result yet, as many at once as the plan allows. */
  async copyAll(): Promise<void> {
    const waiting = this.#plan.partitions.map((_, index) => index).filter((index) => !this.#loaded.has(index));
    const lane = async () => {
      for (let index = waiting.shift(); index !== undefined; index = waiting.shift()) await this.copy(index);
    };
    const lanes = await Promise.allSettled(Array.from({ length: this.#plan.concurrency }, lane));
    for (const result of lanes) if (result.status === 'rejected') throw result.reason;
  }

  verify(): Promise<void> {
    return this.#value(this.#steps.verify({ ...this.#target, read: this.read, staged: this.#staged() }, nth(1)));
  }

  async publish(attempt = 1): Promise<Outcome> {
    const staged = this.#staged();
    refuseManyRejects(this.#plan, staged.aside);
    return this.#value(this.#steps.publish({ ...this.#target, read: this.read, staged }, nth(attempt)));
  }

  #staged(): Staged {
    return [...this.#loaded].reduce((staged, [index, loaded]) => addLoaded(staged, loaded, index), stagedOf([]));
  }

  cleanUp(attempt = 1): Promise<Outcome | undefined> {
    return this.#value(this.#steps.cleanUp(this.#target, nth(attempt)));
  }

  /** Plans, stages and copies. */
  async upToPublish(): Promise<this> {
    await this.plan();
    await this.stage();
    await this.copyAll();
    return this;
  }

  /** Every step once, as the workflow runs them. */
  async all() {
    let status: Outcome = 'skipped';
    if (!(await this.plan(true)).skip) {
      try {
        await this.stage();
        await this.copyAll();
        if (this.#plan.verify) await this.verify();
        status = await this.publish();
      } finally {
        await this.cleanUp();
      }
    }
    const dropped = [...this.#loaded.values()].reduce((sum, loaded) => sum + (loaded.dropped ?? 0), this.#dropped);
    return {
      status,
      ...this.#counts(),
      ...(dropped > 0 && { dropped }),
      ...(this.#changes && { changes: this.#changes }),
      partitions: this.#loaded.size,
      warnings: [...this.warnings],
    };
  }

  #counts() {
    return [...this.#loaded.values()].reduce(addCounts, NO_COUNTS);
  }

  async #value<Value>(step: Promise<Reported<Value>>): Promise<Value> {
    const { value, warnings, dropped, changes, committed } = await step;
    // A partition that commits by itself has told of its dropped rows already.
    if (!committed) this.#dropped = dropped ?? this.#dropped;
    this.#changes = changes ?? this.#changes;
    for (const warning of warnings) this.warnings.add(warning);
    return value;
  }
}
