import { type Client, Connection } from '@temporalio/client';
import { readConfig } from './config-file.js';
import { type TemporalFlags, temporalSettings, unreachable } from './temporal.js';
import { guardedClient, withStatusOf } from './unreadable.js';

/** Connects to the configured server, else to localhost, for the length of one command. */
export async function withClient<Result>(
  flags: TemporalFlags,
  work: (client: Client) => Promise<Result>,
): Promise<Result> {
  const [settings, { dataConverter }] = [temporalSettings(flags), await readConfig(flags.config)];
  const connection = await Connection.connect({ connectTimeout: '5s', ...settings.connectionOptions }).catch(
    (error) => {
      throw unreachable(settings, error);
    },
  );
  try {
    const client = guardedClient({ connection, namespace: settings.namespace, dataConverter });
    return await withStatusOf(client, work(client));
  } finally {
    await connection.close();
  }
}
