import { availableParallelism } from 'node:os';
import { type Activities, activitiesOf, type TablesActivities } from '../activities/index.js';
import { Steps } from '../activities/steps.js';
import { ThreadPool } from '../activities/thread-pool.js';
import type { WorkerConfig } from './config.js';
import { resolverFor } from './resolve.js';
import { refuseOtherSdk } from './sdk.js';

/** The activities that `transfer` calls, for a worker's `activities` option. */
export function createActivities(config: WorkerConfig = {}): Activities & TablesActivities {
  refuseOtherSdk();
  return activitiesOf(new Steps(resolverFor(config), new ThreadPool(config.threads ?? availableParallelism())));
}
