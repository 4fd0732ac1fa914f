import type { DataConverter } from '@temporalio/common';
import type { Connector } from '../connectors/contract.js';
import type { DriverBuild } from '../connectors/route.js';
import type { Transform } from '../connectors/shaping/transform.js';
import type { OptionBag } from '../job/job.js';

/** Returns a secret's value, or nothing when there is no such secret. */
export type SecretResolver = (name: string) => string | undefined | Promise<string | undefined>;

export interface WorkerConfig {
  /** Options by `connectionName`: `url`, `user`, `password`, driver properties, and defaults for any other. */
  readonly connections?: Readonly<Record<string, OptionBag>>;
  /** Default: the variable `ROWFERRY_SECRET_<NAME>`. */
  readonly secrets?: SecretResolver;
  /** Refuses jobs that bring their own `url` or name a secret. */
  readonly namedConnectionsOnly?: boolean;
  /** The only folders, or URL prefixes, whose files a job may name. Default: any. */
  readonly allowedFolders?: readonly string[];
  /** Further connectors. They are asked before the built-in ones. */
  readonly connectors?: readonly Connector[];
  /** Other builds of a connector's driver, by the name that a job's `driver` option uses. */
  readonly drivers?: Readonly<Record<string, DriverBuild>>;
  /** Functions that rows can pass through, by the name that a job's `transform` option uses. */
  readonly transforms?: Readonly<Record<string, Transform>>;
  /** Temporal's own option, for payload codecs and converters. Clients need the same. */
  readonly dataConverter?: DataConverter;
  /** Threads that copy partitions. Default: one for each core. 0 copies on the main thread. */
  readonly threads?: number;
}
