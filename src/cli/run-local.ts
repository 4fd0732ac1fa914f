import { mapInlineCredentials } from '../job/credentials.js';
import { type Job, optionOf, type TransferResult } from '../job/job.js';
import { refuseWrongOptions } from '../worker/check-options.js';
import type { WorkerConfig } from '../worker/config.js';
import { startDevServer } from '../worker/dev-server.js';
import { environmentSecrets } from '../worker/secrets.js';
import { identityOf, type LocalState, withState } from './local-state.js';

/** After a crash, this is how long the activities that were running take to be handed out again. */
const LOCAL_HEARTBEAT = '10s';

/** Swaps inline passwords for secrets that only this process knows, which keeps them out of the history on disk. */
function withPrivateSecrets(job: Job, config: WorkerConfig): { job: Job; config: WorkerConfig } {
  const kept = new Map<string, string>();
  const hidden = mapInlineCredentials(job, (path, value) => {
    kept.set(`inline:${path}`, value);
    return { secret: `inline:${path}` };
  });
  const timeouts = optionOf(job.timeouts ?? {}, 'heartbeat')
    ? job.timeouts
    : { ...job.timeouts, heartbeat: LOCAL_HEARTBEAT };
  const secrets = (name: string) => kept.get(name) ?? (config.secrets ?? environmentSecrets)(name);
  return { job: { ...hidden, timeouts }, config: { ...config, secrets } };
}

/** Runs a job on a dev server and a worker of its own, or resumes the one that the state holds. */
export async function runIn(
  state: LocalState,
  given: Job,
  workerConfig: WorkerConfig,
  taskQueue: string,
): Promise<TransferResult> {
  const { job, config } = withPrivateSecrets(given, workerConfig);
  // The SDK is imported while the server starts.
  const [server, { serveAndFollow }] = await Promise.all([
    startDevServer({ dbFile: state.dbFile }),
    import('./local-worker.js'),
  ]);
  try {
    return await serveAndFollow({
      address: server.address,
      taskQueue,
      workflowId: `rowferry-${state.id}`,
      job,
      config,
      onEnd: state.end,
    });
  } finally {
    await server.stop();
  }
}

export async function runLocally(job: Job, config: WorkerConfig, taskQueue: string): Promise<TransferResult> {
  await refuseWrongOptions(job, config);
  return withState(identityOf(job), (state) => runIn(state, job, config, taskQueue));
}
