import { Context } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { TransferError } from '../job/errors.js';
import type {
  CopyInput,
  Counts,
  Loaded,
  Outcome,
  Plan,
  PlanInput,
  PublishInput,
  Reported,
  TargetInput,
} from '../job/steps.js';
import type { Steps, Try } from './steps.js';

/** The names carry a prefix, since they share a worker with the user's own activities. */
export interface Activities {
  rowferryPlan(input: PlanInput): Promise<Reported<Plan>>;
  rowferryStage(input: TargetInput): Promise<Reported<void>>;
  rowferryCopy(input: CopyInput): Promise<Reported<Loaded>>;
  rowferryPublish(input: PublishInput): Promise<Reported<Outcome>>;
  rowferryCleanUp(input: TargetInput): Promise<Reported<Outcome | undefined>>;
}

/** The SDK throttles what it sends, so beating often is cheap. */
const HEARTBEAT_MS = 250;

async function asActivity<Result>(
  step: (attempt: Try) => Promise<Result>,
  isFinal = (error: TransferError, _attempt: number) => !error.retryable,
): Promise<Result> {
  const context = Context.current();
  const signal = context.cancellationSignal;
  const { attempt } = context.info;
  let counts: Counts | undefined;
  const progress = (latest: Counts) => {
    counts = latest;
  };
  const timer = setInterval(() => context.heartbeat(counts), HEARTBEAT_MS);
  try {
    return await step({ attempt, signal, progress });
  } catch (error) {
    signal.throwIfAborted();
    if (!(error instanceof TransferError)) throw error;
    const { message, type, side } = error;
    throw ApplicationFailure.create({ message, type, nonRetryable: isFinal(error, attempt), details: [{ side }] });
  } finally {
    clearInterval(timer);
  }
}

export function activitiesOf(steps: Steps): Activities {
  return {
    rowferryPlan: (input) =>
      asActivity(
        async (attempt) => {
          const { value, warnings } = await steps.plan(input, attempt);
          const { columns: _columns, explanation: _explanation, ...plan } = value;
          return { value: plan, warnings };
        },
        // A server that has never answered is far more often a wrong URL than an outage.
        (error, attempt) =>
          !error.retryable || (error.type === 'Unreachable' && attempt === 1 && !input.retryWhenUnreachable),
      ),
    rowferryStage: (input) => asActivity((attempt) => steps.stage(input, attempt)),
    rowferryCopy: (input) => asActivity((attempt) => steps.copy(input, attempt)),
    rowferryPublish: (input) => asActivity((attempt) => steps.publish(input, attempt)),
    rowferryCleanUp: (input) => asActivity((attempt) => steps.cleanUp(input, attempt)),
  };
}
