import { redactor } from '../job/credentials.js';
import { invalidJob } from '../job/errors.js';
import { type OptionBag, optionOf, splitOptions, textOptionOf } from '../job/job.js';
import { parseOptions } from '../job/options/bag.js';
import { routingOptions } from '../job/options/sql.js';
import { suggestion } from '../job/suggest.js';
import type { Connector } from './contract.js';
import type { Transform } from './shaping/transform.js';

/** Another build of a connector's driver, which a job picks by name with `driver`. */
export interface DriverBuild {
  /** The connector that it serves, such as `postgres`. */
  readonly connector: string;
  /** A package name or an absolute path, imported in place of that connector's own driver. */
  readonly module: string;
}

/** One side of a job, ready to open. */
export interface Endpoint {
  readonly connector: Connector;
  /** Without the options that chose the connector. */
  readonly options: OptionBag;
  readonly driverModule?: string;
  /** The worker's function that the option `transform` names. */
  readonly transform?: Transform;
  /** Absent when any folder is allowed. */
  readonly allowedFolders?: readonly string[];
}

function answersTo(connector: Connector, name: string): boolean {
  return [connector.name, ...connector.aliases].some((own) => own.toLowerCase() === name.toLowerCase());
}

function unclaimed(options: OptionBag, connectors: readonly Connector[]): Error {
  const engines = connectors.filter((connector) => connector.options.connection).map(({ name }) => name);
  const url = optionOf(options, 'url');
  if (url === undefined) {
    const typo = Object.keys(options).find((key) => suggestion(key, ['url']));
    return invalidJob(
      `option url is required, or else connectionName, path or rows${typo ? `; is "${typo}" a typo?` : ''}`,
    );
  }
  const scheme = /^(jdbc:[a-z0-9]+:|[a-z][a-z0-9+]*:\/\/)/i.exec(textOptionOf(options, 'url') ?? '')?.[0];
  const problem = scheme ? `no connector serves a url that starts with ${scheme}` : 'url is not a JDBC or native URL';
  return invalidJob(`${problem}. The engines are ${engines.join(', ')}.`);
}

/** A password may hold such characters by chance, so only the rest of a URL counts. */
export function refuseVariable(options: OptionBag): void {
  const url = textOptionOf(options, 'url');
  if (!url?.includes('$')) return;
  const [variable, whole, part] = /^\$\{?(\w+)\}?$|\$\{(\w+)(?::-[^}]*)?\}/.exec(redactor({ url })(url)) ?? [];
  if (!variable) return;
  const name = whole ?? 'DB_URL';
  throw invalidJob(
    `url has the variable ${whole ?? part}, but variables are not expanded. Write url: { "secret": "${name}" }, and ` +
      `put the whole URL in the worker's variable ROWFERRY_SECRET_${name.toUpperCase()}.`,
  );
}

/** Picks the connector for one side's options. */
export function route(
  given: OptionBag,
  connectors: readonly Connector[],
  drivers: Readonly<Record<string, DriverBuild>> = {},
): Endpoint {
  refuseVariable(given);
  const [routing, options] = splitOptions(given, Object.keys(routingOptions));
  const { driver, connectionType } = parseOptions(routingOptions, routing);
  const build = driver !== undefined && Object.hasOwn(drivers, driver) ? drivers[driver] : undefined;
  const wanted = build?.connector ?? driver;
  const named = wanted === undefined ? connectors : connectors.filter((connector) => answersTo(connector, wanted));
  if (named.length === 0) {
    const known = [...Object.keys(drivers), ...connectors.flatMap(({ name, aliases }) => [name, ...aliases])];
    throw invalidJob(
      `option driver: this worker has no driver "${wanted}".${suggestion(wanted ?? '', known)} ` +
        "Leave the option out, or register the driver in the worker's configuration.",
    );
  }
  const byClaim = connectors.find((connector) => connector.claims(options));
  const connector = named.find((candidate) => candidate.claims(options)) ?? named.find(({ name }) => name === driver);
  if (!connector && byClaim) throw invalidJob(`option driver is "${driver}", but url is for ${byClaim.name}`);
  if (!connector) throw unclaimed(options, connectors);
  if (connectionType !== undefined && !answersTo(connector, connectionType)) {
    throw invalidJob(`option connectionType is "${connectionType}", but the other options are for ${connector.name}`);
  }
  return { connector, options, driverModule: build?.module };
}
