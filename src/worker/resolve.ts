import type { Resolve } from '../activities/steps.js';
import { builtInConnectors } from '../connectors/registry.js';
import { type Endpoint, route } from '../connectors/route.js';
import { secretRefsIn } from '../job/credentials.js';
import { invalidJob } from '../job/errors.js';
import { type OptionBag, optionOf, splitOptions, textOptionOf } from '../job/job.js';
import { parseOptions } from '../job/options/bag.js';
import { loginOptions, routingOptions } from '../job/options/sql.js';
import { suggestion } from '../job/suggest.js';
import type { WorkerConfig } from './config.js';
import { environmentSecrets, withSecrets } from './secrets.js';

function namedConnection(options: OptionBag, config: WorkerConfig): OptionBag | undefined {
  const [routing] = splitOptions(options, Object.keys(routingOptions));
  const { connectionName: name, useConnectionProperties } = parseOptions(routingOptions, routing);
  if (name === undefined) {
    if (useConnectionProperties) throw invalidJob('option useConnectionProperties needs a connectionName');
    return undefined;
  }
  const connections = config.connections ?? {};
  if (Object.hasOwn(connections, name)) return connections[name];
  throw invalidJob(`this worker has no connection "${name}".${suggestion(name, Object.keys(connections))}`);
}

function withTransform(endpoint: Endpoint, { transforms = {} }: WorkerConfig): Endpoint {
  const name = textOptionOf(endpoint.options, 'transform');
  if (!name) return endpoint;
  if (Object.hasOwn(transforms, name)) return { ...endpoint, transform: transforms[name] };
  const hint =
    suggestion(name, Object.keys(transforms)) || " Register it under transforms in the worker's configuration.";
  throw invalidJob(`this worker has no transform "${name}".${hint}`);
}

/** Turns one side of a job into an endpoint, under a worker's configuration. */
export function resolverFor(config: WorkerConfig): Resolve {
  const connectors = [...(config.connectors ?? []), ...builtInConnectors];
  const { secrets = environmentSecrets, drivers, allowedFolders } = config;
  return async (given) => {
    const connection = namedConnection(given, config);
    if (config.namedConnectionsOnly && (optionOf(given, 'url') !== undefined || secretRefsIn(given).length > 0)) {
      const key = optionOf(given, 'maskKey') === undefined ? '' : ", and maskKey in that connection's options";
      throw invalidJob(
        `this worker only takes named connections; set connectionName in place of url and secrets${key}`,
      );
    }
    if (!connection)
      return withTransform(
        { ...route(await withSecrets(given, secrets), connectors, drivers), allowedFolders },
        config,
      );

    const [fixed] = splitOptions(given, Object.keys(loginOptions));
    const [, defaults] = splitOptions(connection, Object.keys(given));
    const endpoint = route(await withSecrets({ ...defaults, ...given }, secrets), connectors, drivers);
    const { connectionKeys = [] } = endpoint.connector;
    const [redirect] = [...Object.keys(fixed), ...Object.keys(splitOptions(given, connectionKeys)[0])];
    if (redirect !== undefined) {
      throw invalidJob(
        `option ${redirect} cannot be set beside connectionName; it belongs in the worker's configuration`,
      );
    }
    return withTransform({ ...endpoint, allowedFolders }, config);
  };
}
