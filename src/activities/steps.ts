import type { Sink, SinkPlan } from '../connectors/contract.js';
import { openSink, openSource } from '../connectors/open.js';
import type { Snapshot } from '../connectors/roles.js';
import type { Endpoint } from '../connectors/route.js';
import type { Moment, SnapshotInput, SurveyInput } from '../job/batches.js';
import { invalidJob } from '../job/errors.js';
import type { ReadRowsResult } from '../job/job.js';
import type {
  CopyInput,
  ListInput,
  Loaded,
  Outcome,
  PlanInput,
  PublishInput,
  Reported,
  Run,
  SourceInput,
  TargetInput,
  VerifyInput,
} from '../job/steps.js';
import type { Survey } from '../job/survey.js';
import type { TableSelection } from '../job/tables.js';
import { bookmarkName, type StoredPosition } from './bookmark.js';
import { type CompareOptions, type Comparison, compareEnds } from './compare.js';
import { type CopyAttempt, copyPartition } from './copy.js';
import { unpack } from './details.js';
import { withAllProblems } from './job-problems.js';
import { openKeys } from './keys.js';
import { type ExplainedPlan, makePlan } from './plan.js';
import { readRows } from './read-rows.js';
import { publishWithRejects } from './rejects/publishing.js';
import { namingTheRow } from './rejects/search.js';
import { withStore } from './rejects/store.js';
import { at } from './sides.js';
import { type Resolve, Step, type Try } from './step.js';
import { listTables, withSource } from './tables/listing.js';
import { takeMoment } from './tables/moment.js';
import { surveyTables } from './tables/survey.js';
import type { ThreadPool } from './thread-pool.js';
import { verifyStaged } from './verify.js';

export type { Resolve, Try };

export interface BookmarkState extends Partial<Pick<StoredPosition, 'keys' | 'order' | 'last'>> {
  readonly name: string;
  /** How often it has been advanced or reset. */
  readonly version: number;
}

async function withSink<Value>(endpoint: Endpoint, attempt: CopyAttempt, work: (sink: Sink) => Promise<Value>) {
  return at('write', endpoint, async () => {
    const sink = openSink(endpoint, attempt);
    try {
      return await work(sink);
    } finally {
      await sink.close();
    }
  });
}

/** The steps of rowferry's workflows, free of Temporal. No message or warning that leaves here holds a password. */
export class Steps {
  /** The snapshots that plans made here keep alive, by run. */
  readonly #held = new Map<string, Snapshot[]>();

  constructor(
    private readonly resolve: Resolve,
    private readonly threads?: ThreadPool,
  ) {}

  plan(
    { run, read, write, oneTransaction, place }: PlanInput,
    attempt: Try,
    shows = false,
  ): Promise<Reported<ExplainedPlan>> {
    const planned = this.step(run, attempt).run(async (side, context) => {
      const taken: Snapshot[] = [];
      const hold = (snapshot: Snapshot) => taken.push(snapshot);
      try {
        const plan = await makePlan(await side('read', read), await side('write', write), {
          ...context,
          hold,
          shows,
          oneTransaction,
          place,
        });
        this.#hold(run, taken);
        return plan;
      } catch (error) {
        await Promise.all(taken.map((snapshot) => snapshot.release()));
        throw error;
      }
    });
    return withAllProblems({ read, write }, this.resolve, planned);
  }

  snapshot(input: SnapshotInput, attempt: Try): Promise<Reported<Moment>> {
    const step = this.step(input.run, attempt);
    return step.run(() => takeMoment(step, input, (snapshot) => this.#hold(input.run, [snapshot])));
  }

  survey(input: SurveyInput, attempt: Try): Promise<Reported<Survey>> {
    const step = this.step(input.run, attempt);
    return withAllProblems(
      input.job,
      this.resolve,
      step.run(() => surveyTables(step, input, attempt)),
    );
  }

  holdsSnapshot(run: Run): boolean {
    return this.#held.has(run.id);
  }

  async releaseSnapshot(run: Run): Promise<void> {
    const snapshots = this.#held.get(run.id) ?? [];
    this.#held.delete(run.id);
    await Promise.all(snapshots.map((snapshot) => snapshot.release()));
  }

  stage(input: TargetInput, attempt: Try): Promise<Reported<void>> {
    return this.#onSink(input, attempt, (sink, plan) => sink.stage(plan), true);
  }

  copy({ run, read, write, details, index, range }: CopyInput, attempt: Try): Promise<Reported<Loaded>> {
    return this.step(run, attempt).run(async (side, context) => {
      const [from, to] = [await side('read', read), await side('write', write)];
      const task = { details: unpack(details), index, range };
      const { small, selection } = task.details;
      // A thread would have a session of its own.
      if (!small && !(selection.steady && attempt.sharedFor) && this.threads?.takes(from, to))
        return this.threads.copy(from, to, task, context);
      return copyPartition(from, to, task, context);
    });
  }

  verify({ run, staged, ...input }: VerifyInput, attempt: Try): Promise<Reported<void>> {
    return this.step(run, attempt).run(async (side, context) => {
      const [read, write] = [input.read && (await side('read', input.read)), await side('write', input.write)];
      const details = unpack(input.details);
      const places = await withSink(
        write,
        context,
        async (sink) => (await sink.stagedAt?.(details.sink, staged)) ?? [],
      );
      await verifyStaged({ read, write, details, places, sent: staged }, context);
    });
  }

  prepare(input: PublishInput, attempt: Try): Promise<Reported<void>> {
    return this.#onSink(input, attempt, async (sink, plan) => sink.prepare?.(plan, input.staged));
  }

  async publish(input: PublishInput, attempt: Try): Promise<Reported<Outcome>> {
    await this.releaseSnapshot(input.run);
    return this.step(input.run, attempt).run(async (side, context) => {
      const [write, details] = [await side('write', input.write), unpack(input.details)];
      const read = () => side('read', input.read ?? {});
      const keys = input.read && details.keys && openKeys(await read(), details, context);
      const publish = () =>
        details.rejects?.store
          ? at('write', write, () => publishWithRejects(write, details, input.staged, keys?.rows, context))
          : withSink(write, context, (sink) => sink.publish(details.sink, input.staged, keys?.rows));
      return namingTheRow({ read, write, details }, context, () => publish().finally(() => keys?.close()));
    });
  }

  async cleanUp(input: TargetInput, attempt: Try): Promise<Reported<Outcome | undefined>> {
    await this.releaseSnapshot(input.run);
    return this.#onSink(input, attempt, (sink, plan) => sink.cleanUp(plan), true);
  }

  readRows({ run, read }: SourceInput, attempt: Try, maxBytes?: number): Promise<Reported<ReadRowsResult>> {
    return this.step(run, attempt).run(async (side, context) => readRows(await side('read', read), context, maxBytes));
  }

  listTables({ run, read, tables }: ListInput, attempt: Try): Promise<Reported<TableSelection>> {
    const step = this.step(run, attempt);
    return step.run(() =>
      withSource(step, { ...read, dbtable: 'tables' }, (source, endpoint) => listTables(source, endpoint, tables)),
    );
  }

  compare({ run, read, write }: PlanInput, attempt: Try, options?: CompareOptions): Promise<Reported<Comparison>> {
    return this.step(run, attempt).run(async (side, context) =>
      compareEnds(await side('read', read), await side('write', write), context, options),
    );
  }

  bookmark({ run, read, write }: PlanInput, attempt: Try, reset = false): Promise<Reported<BookmarkState>> {
    return this.step(run, attempt).run(async (side, context) => {
      const [from, to] = [await side('read', read), await side('write', write)];
      const name = await at('read', from, () => bookmarkName(from, to, openSource(from, context).wanted));
      return withSink(to, context, async (sink) => {
        if (!sink.bookmark) throw invalidJob(`${to.connector.name} keeps no bookmarks`);
        if (reset) await sink.resetBookmark?.(name);
        const { version, value } = await sink.bookmark(name);
        const { keys, order, last }: Partial<StoredPosition> = JSON.parse(value ?? '{}');
        return { name, version, keys, order, last };
      });
    });
  }

  /** With `andStore`, the same is then done where the rejects are kept. */
  #onSink<Value>(
    input: TargetInput,
    attempt: Try,
    work: (sink: Sink, plan: SinkPlan) => Promise<Value>,
    andStore = false,
  ) {
    return this.step(input.run, attempt).run(async (side, context) => {
      const [write, { sink: plan, rejects }] = [await side('write', input.write), unpack(input.details)];
      const value = await withSink(write, context, (sink) => work(sink, plan));
      const store = andStore && rejects?.store;
      if (store) await at('write', write, () => withStore(write, context, (sink) => work(sink, store.plan)));
      return value;
    });
  }

  step(run: Run, attempt: Try): Step {
    return new Step(this.resolve, run, attempt);
  }

  #hold(run: Run, snapshots: readonly Snapshot[]): void {
    if (snapshots.length > 0) this.#held.set(run.id, [...(this.#held.get(run.id) ?? []), ...snapshots]);
  }
}
