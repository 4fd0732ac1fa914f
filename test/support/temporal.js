import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, makeTelemetryFilterString, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { afterAll, inject } from 'vitest';
import { failureOf, startTransfer } from '../../dist/client/index.js';
import { createActivities, workflowBundle } from '../../dist/worker/index.js';
import { uniqueName } from './postgres.js';

/** Everything that workers in this process have logged. */
export const logged = [];

const QUICK_RETRIES = { initialInterval: 50, maximumInterval: 500 };

/**
 * A client, and a worker on a task queue of its own, for a test file. Call it at the top level. Set `around` on the
 * result to wrap activities: it gets an activity's name, its input and a function that runs it.
 */
export async function useTemporal(config = {}, workerOptions = {}) {
  const logging = { filter: makeTelemetryFilterString({ core: 'ERROR', other: 'ERROR' }), forward: {} };
  Runtime.install({ logger: new DefaultLogger('INFO', (entry) => logged.push(entry)), telemetryOptions: { logging } });
  const address = inject('temporalAddress');
  const [connection, native] = await Promise.all([
    Connection.connect({ address }),
    NativeConnection.connect({ address }),
  ]);
  const client = new Client({ connection });
  const taskQueue = uniqueName('queue');
  const temporal = {
    address,
    client,
    native,
    taskQueue,
    around: undefined,
    start: (job, options) =>
      startTransfer(client, { retry: QUICK_RETRIES, ...job }, { taskQueue, allowInlinePassword: true, ...options }),
    run: async (job) => (await temporal.start(job)).result(),
    /** The type and message of a job that must fail. */
    failure: (job) =>
      temporal.run(job).then((result) => Promise.reject(new Error(`it was ${result.status}`)), failureOf),
  };
  const activities = Object.entries(createActivities(config)).map(([name, activity]) => [
    name,
    (input) => (temporal.around ? temporal.around(name, input, () => activity(input)) : activity(input)),
  ]);
  const worker = await Worker.create({
    connection: native,
    taskQueue,
    workflowBundle: await workflowBundle(),
    activities: Object.fromEntries(activities),
    maxHeartbeatThrottleInterval: 200,
    ...workerOptions,
  });
  const running = worker.run();
  afterAll(async () => {
    worker.shutdown();
    await running;
    await Promise.all([connection.close(), native.close()]);
  });
  return temporal;
}
