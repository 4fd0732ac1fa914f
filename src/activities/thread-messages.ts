import type { Endpoint } from '../connectors/route.js';
import type { FailureType, Side } from '../job/errors.js';
import type { Counts, Loaded, Run } from '../job/steps.js';
import type { PartitionTask } from './copy.js';

/** An endpoint whose connector is named, since functions cannot cross threads. */
export type PortableEndpoint = Omit<Endpoint, 'connector'> & { readonly connector: string };

export interface CopyRequest {
  readonly read: PortableEndpoint;
  readonly write: PortableEndpoint;
  readonly task: PartitionTask;
  readonly run: Run;
  readonly attempt: number;
}

export type ToThread = { readonly id: number } & ({ readonly copy: CopyRequest } | { readonly abort: true });

export type Report =
  | { readonly progress: Counts }
  | { readonly warning: string }
  | { readonly loaded: Loaded }
  | { readonly failed: { readonly type: FailureType; readonly message: string; readonly side?: Side } };

export type FromThread = { readonly id: number } & Report;
