import { loadClientConnectConfig } from '@temporalio/envconfig';
import { invalidJob, messageOf } from '../job/errors.js';

export interface TemporalFlags {
  /** The configuration file, for its `dataConverter`. */
  readonly config?: string;
  readonly profile?: string;
  readonly taskQueue: string;
}

export type TemporalSettings = ReturnType<typeof loadClientConnectConfig>;

/** From TEMPORAL_ADDRESS and its kin, and from Temporal's configuration file. */
export function temporalSettings({ profile }: TemporalFlags): TemporalSettings {
  try {
    return loadClientConnectConfig({ profile });
  } catch (error) {
    throw invalidJob(`Temporal's configuration: ${messageOf(error)}`);
  }
}

export function unreachable(settings: TemporalSettings, error: unknown): Error {
  const address = settings.connectionOptions.address ?? 'localhost:7233';
  return new Error(
    `cannot connect to Temporal at ${address}; check TEMPORAL_ADDRESS (${messageOf(error).slice(0, 200)})`,
  );
}
