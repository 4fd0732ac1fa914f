import { NativeConnection } from '@temporalio/worker';
import { createWorker, DEFAULT_ACTIVITY_SLOTS } from '../worker/create-worker.js';
import { readConfig } from './config-file.js';
import { type TemporalFlags, temporalSettings, unreachable } from './temporal.js';

export async function worker(flags: TemporalFlags & { config?: string; concurrency?: number }): Promise<void> {
  const config = await readConfig(flags.config);
  const settings = temporalSettings(flags);
  const connection = await NativeConnection.connect(settings.connectionOptions).catch((error) => {
    throw unreachable(settings, error);
  });
  try {
    const served = await createWorker(config, {
      connection,
      namespace: settings.namespace,
      taskQueue: flags.taskQueue,
      maxConcurrentActivityTaskExecutions: flags.concurrency ?? DEFAULT_ACTIVITY_SLOTS,
    });
    await served.run();
  } finally {
    await connection.close();
  }
}
