import type { Sink, SinkPlan } from '../connectors/contract.js';
import { openSink } from '../connectors/open.js';
import type { Endpoint } from '../connectors/route.js';
import { redactor } from '../job/credentials.js';
import { messageOf, onSide, type Side, TransferError } from '../job/errors.js';
import type { OptionBag } from '../job/job.js';
import { labelOf } from '../job/label.js';
import type {
  CopyInput,
  Counts,
  Loaded,
  Outcome,
  PlanInput,
  PublishInput,
  Reported,
  Run,
  TargetInput,
} from '../job/steps.js';
import { type CopyAttempt, copyPartition } from './copy.js';
import { unpack } from './details.js';
import { type ExplainedPlan, makePlan } from './plan.js';
import { at } from './sides.js';
import type { ThreadPool } from './thread-pool.js';

/** Looks up named connections and secrets, and picks the connector. */
export type Resolve = (options: OptionBag) => Promise<Endpoint>;

export interface Try {
  readonly attempt: number;
  readonly signal: AbortSignal;
  progress?(counts: Counts): void;
}

const MAX_WARNINGS = 100;

/** The steps of a transfer, free of Temporal. No message or warning that leaves here holds a password. */
export class Steps {
  constructor(
    private readonly resolve: Resolve,
    private readonly threads?: ThreadPool,
  ) {}

  plan({ run, read, write }: PlanInput, attempt: Try): Promise<Reported<ExplainedPlan>> {
    return this.#step(run, attempt, async (side, context) =>
      makePlan(await side('read', read), await side('write', write), context),
    );
  }

  stage(input: TargetInput, attempt: Try): Promise<Reported<void>> {
    return this.#onSink(input, attempt, (sink, plan) => sink.stage(plan));
  }

  copy({ run, read, write, details, index, range }: CopyInput, attempt: Try): Promise<Reported<Loaded>> {
    return this.#step(run, attempt, async (side, context) => {
      const [from, to] = [await side('read', read), await side('write', write)];
      const task = { details: unpack(details), index, range };
      const threaded = !task.details.small && this.threads?.takes(from, to);
      return threaded && this.threads
        ? this.threads.copy(from, to, task, context)
        : copyPartition(from, to, task, context);
    });
  }

  publish(input: PublishInput, attempt: Try): Promise<Reported<Outcome>> {
    return this.#onSink(input, attempt, (sink, plan) => sink.publish(plan, input.staged));
  }

  cleanUp(input: TargetInput, attempt: Try): Promise<Reported<Outcome | undefined>> {
    return this.#onSink(input, attempt, (sink, plan) => sink.cleanUp(plan));
  }

  #onSink<Value>(input: TargetInput, attempt: Try, work: (sink: Sink, plan: SinkPlan) => Promise<Value>) {
    return this.#step(input.run, attempt, async (side, context) => {
      const endpoint = await side('write', input.write);
      return at('write', endpoint, async () => {
        const sink = openSink(endpoint, context);
        try {
          return await work(sink, unpack(input.details).sink);
        } finally {
          await sink.close();
        }
      });
    });
  }

  async #step<Value>(
    run: Run,
    { attempt, signal, progress = () => {} }: Try,
    work: (side: (side: Side, options: OptionBag) => Promise<Endpoint>, attempt: CopyAttempt) => Promise<Value>,
  ): Promise<Reported<Value>> {
    const seen: OptionBag[] = [];
    const warnings = new Set<string>();
    const side = async (name: Side, options: OptionBag) => {
      seen.push(options);
      const endpoint = await this.resolve(options).catch((error) => {
        throw onSide(name, labelOf(options), error);
      });
      seen.push(endpoint.options);
      return endpoint;
    };
    const warn = (message: string) => void (warnings.size < MAX_WARNINGS && warnings.add(message));
    try {
      const value = await work(side, { run, attempt, signal, progress, warn });
      return { value, warnings: [...warnings].map(redactor(...seen)) };
    } catch (error) {
      const { type, side: where } =
        error instanceof TransferError ? error : { type: 'Unexpected' as const, side: undefined };
      throw new TransferError(type, redactor(...seen)(messageOf(error)).slice(0, 4000), where);
    }
  }
}
