import { type Duration, msToNumber } from '@temporalio/common';
import {
  DefaultLogger,
  type LogEntry,
  type LogLevel,
  makeTelemetryFilterString,
  NativeConnection,
  Runtime,
} from '@temporalio/worker';
import { invalidJob } from '../job/errors.js';
import { createWorker, DEFAULT_ACTIVITY_SLOTS } from '../worker/create-worker.js';
import { readConfig } from './config-file.js';
import { type TemporalFlags, temporalSettings, unreachable } from './temporal.js';

interface WorkerFlags extends TemporalFlags {
  readonly config?: string;
  readonly concurrency?: number;
  readonly logFormat: 'text' | 'json';
  readonly logLevel: Lowercase<LogLevel>;
  readonly metrics?: string;
  readonly drain: string;
}

function jsonLine({ level, message, meta, timestampNanos }: LogEntry): void {
  const plain = (_: string, value: unknown) =>
    value instanceof Error ? value.message : typeof value === 'bigint' ? String(value) : value;
  const time = new Date(Number(timestampNanos / 1_000_000n)).toISOString();
  process.stderr.write(`${JSON.stringify({ time, level, message, ...meta }, plain)}\n`);
}

function milliseconds(drain: string): number {
  try {
    return msToNumber(drain as Duration);
  } catch {
    throw invalidJob('--drain must be a duration such as 30s');
  }
}

export async function worker(flags: WorkerFlags): Promise<void> {
  const [config, settings, shutdownGraceTime] = [
    await readConfig(flags.config),
    temporalSettings(flags),
    milliseconds(flags.drain),
  ];
  Runtime.install({
    logger: new DefaultLogger(
      flags.logLevel.toUpperCase() as LogLevel,
      flags.logFormat === 'json' ? jsonLine : undefined,
    ),
    telemetryOptions: {
      logging: { filter: makeTelemetryFilterString({ core: 'WARN', other: 'ERROR' }), forward: {} },
      metrics: flags.metrics ? { prometheus: { bindAddress: flags.metrics } } : undefined,
    },
  });
  const connection = await NativeConnection.connect(settings.connectionOptions).catch((error) => {
    throw unreachable(settings, error);
  });
  try {
    const served = await createWorker(config, {
      connection,
      namespace: settings.namespace,
      taskQueue: flags.taskQueue,
      maxConcurrentActivityTaskExecutions: flags.concurrency ?? DEFAULT_ACTIVITY_SLOTS,
      shutdownGraceTime,
    });
    await served.run();
  } finally {
    await connection.close();
  }
}
