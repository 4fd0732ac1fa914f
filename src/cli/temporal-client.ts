import { Client, Connection } from '@temporalio/client';
import { type TemporalFlags, temporalSettings, unreachable } from './temporal.js';

/** Connects to the configured server, else to localhost, for the length of one command. */
export async function withClient<Result>(
  flags: TemporalFlags,
  work: (client: Client) => Promise<Result>,
): Promise<Result> {
  const settings = temporalSettings(flags);
  const connection = await Connection.connect({ connectTimeout: '5s', ...settings.connectionOptions }).catch(
    (error) => {
      throw unreachable(settings, error);
    },
  );
  try {
    return await work(new Client({ connection, namespace: settings.namespace }));
  } finally {
    await connection.close();
  }
}
