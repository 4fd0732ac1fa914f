import { randomUUID } from 'node:crypto';
import type { Client, Workflow, WorkflowHandle, WorkflowResultType } from '@temporalio/client';
import type { WorkflowBundle } from '@temporalio/worker';
import type { WorkerConfig } from '../worker/config.js';

/** Temporal's SDK takes a second to import, and the conformance suite has no need of it. */
const load = () => Promise.all([import('@temporalio/worker'), import('../worker/index.js')]);

export interface TestEnvironmentOptions {
  /** Your own workflows. rowferry's are added to them. */
  readonly workflowsPath?: string;
  /** Your own activities. */
  readonly activities?: object;
  readonly config?: WorkerConfig;
  /** A Temporal server that already runs. Default: a dev server of its own. */
  readonly address?: string;
}

export interface TestEnvironment {
  readonly client: Client;
  readonly taskQueue: string;
  start<W extends Workflow>(workflow: W | string, ...args: Parameters<W>): Promise<WorkflowHandle<W>>;
  execute<W extends Workflow>(workflow: W | string, ...args: Parameters<W>): Promise<WorkflowResultType<W>>;
  /** Throws if the workflows as they are now could not have made this history, fetched or read from JSON. */
  replay(history: unknown, workflowId?: string): Promise<void>;
  teardown(): Promise<void>;
}

async function bundleOf(given: string | undefined, { dataConverter }: WorkerConfig = {}): Promise<WorkflowBundle> {
  const [{ bundleWorkflowCode, DefaultLogger }, { rowferryPlugin, workflowBundle, workflowsPath }] = await load();
  if (given === undefined && !dataConverter) return workflowBundle();
  return bundleWorkflowCode({
    workflowsPath: given ?? workflowsPath,
    plugins: [rowferryPlugin({ dataConverter })],
    logger: new DefaultLogger('ERROR'),
  });
}

/** Replays a history without any server. */
export async function replayHistory(
  history: unknown,
  { workflowsPath, config }: Pick<TestEnvironmentOptions, 'workflowsPath' | 'config'> = {},
): Promise<void> {
  const [{ Worker }] = await load();
  await Worker.runReplayHistory(
    { workflowBundle: await bundleOf(workflowsPath, config), dataConverter: config?.dataConverter },
    history,
  );
}

/** A real Temporal server and a worker that runs your workflows beside rowferry's. */
export async function createTestEnvironment(options: TestEnvironmentOptions = {}): Promise<TestEnvironment> {
  const [{ NativeConnection, Worker }, { createWorker, startDevServer }] = await load();
  const { Client, Connection } = await import('@temporalio/client');
  const bundle = await bundleOf(options.workflowsPath, options.config);
  const dataConverter = options.config?.dataConverter;
  const server = options.address === undefined ? await startDevServer() : undefined;
  const address = options.address ?? server?.address;
  const [connection, native] = await Promise.all([
    Connection.connect({ address }),
    NativeConnection.connect({ address }),
  ]);
  const [client, taskQueue] = [new Client({ connection, dataConverter }), `test-${randomUUID()}`];
  const worker = await createWorker(options.config, {
    connection: native,
    taskQueue,
    workflowBundle: bundle,
    activities: options.activities,
  });
  const running = worker.run();
  const start = <W extends Workflow>(workflow: W | string, ...args: Parameters<W>) =>
    client.workflow.start<Workflow>(workflow, { taskQueue, workflowId: randomUUID(), args }) as Promise<
      WorkflowHandle<W>
    >;
  return {
    client,
    taskQueue,
    start,
    execute: async (workflow, ...args) => (await start(workflow, ...args)).result(),
    replay: (history, workflowId) =>
      Worker.runReplayHistory({ workflowBundle: bundle, dataConverter }, history, workflowId),
    async teardown() {
      worker.shutdown();
      await running;
      await Promise.all([connection.close(), native.close()]);
      await server?.stop();
    },
  };
}
