// Makes a source or sink from an endpoint. Nothing here does I/O until one of their methods is called.

import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { invalidJob, messageOf, TransferError } from '../job/errors.js';
import { type OptionBag, splitOptions } from '../job/job.js';
import { type Parsed, parseOptions } from '../job/options/bag.js';
import { proofOptions } from '../job/options/proof.js';
import { selectionOptions } from '../job/options/selection.js';
import type { Context, Sink, Source } from './contract.js';
import type { Endpoint } from './route.js';
import { discreetWarning } from './shaping/discretion.js';
import { masking } from './shaping/masking.js';
import { transforming } from './shaping/transforming.js';
import { type Wanted, wantedOf } from './shaping/wanted.js';
import { filtering } from './shaping/wrapping.js';
import type { Shared } from './shared.js';

/** The part of a connector's context that is the same for both sides. */
export type Attempt = Pick<Context, 'run' | 'attempt' | 'signal' | 'warn' | 'dropped' | 'report' | 'place'> & {
  /** When it takes several steps. */
  sharedFor?(side: string, endpoint: Endpoint): Shared | undefined;
};

export type { Wanted };

/** Follows links as far as the path exists. */
function realPath(path: string): string {
  if (existsSync(path) || dirname(path) === path) return realpathSync(path);
  return join(realPath(dirname(path)), basename(path));
}

function allowPath(path: string, folders: readonly string[] | undefined): string {
  const isUrl = (text: string) => /^[a-z][a-z0-9+]+:\/\//i.test(text);
  const absolute = isUrl(path) ? path : resolve(path);
  const within = (folder: string) => {
    if (isUrl(folder) !== isUrl(path)) return false;
    if (isUrl(path)) return `${path}/`.startsWith(folder.replace(/\/*$/, '/')) && !path.split('/').includes('..');
    const rest = relative(realPath(resolve(folder)), realPath(absolute));
    return rest.split(sep)[0] !== '..' && !isAbsolute(rest);
  };
  if (!folders || folders.some(within)) return absolute;
  throw new TransferError('PermissionDenied', `${path} is outside this worker's allowedFolders`);
}

const importable = (module: string) => (isAbsolute(module) ? pathToFileURL(module).href : module);

async function loadDriver<Module>(specifier: string): Promise<Module> {
  try {
    return await import(importable(specifier));
  } catch (error) {
    const advice = isAbsolute(specifier) ? '' : ` Install it on the worker with: npm install ${specifier}`;
    throw invalidJob(`the worker cannot load ${specifier}: ${messageOf(error).split('\n')[0]}.${advice}`);
  }
}

function contextFor(endpoint: Endpoint, side: string, attempt: Attempt): Context {
  return {
    ...attempt,
    shared: attempt.sharedFor?.(side, endpoint),
    warn: (message) => attempt.warn(`${side}: ${message}`),
    allowPath: (path) => allowPath(path, endpoint.allowedFolders),
    loadDriver: (packageName) => loadDriver(endpoint.driverModule ?? packageName),
    driverSpecifier: (packageName) => importable(endpoint.driverModule ?? packageName),
  };
}

export function openSource(endpoint: Endpoint, attempt: Attempt): { source: Source; wanted: Wanted } {
  const { connector } = endpoint;
  if (!connector.source) throw invalidJob(`${connector.name} cannot be read`);
  const [shared, own] = splitOptions(endpoint.options, Object.keys(selectionOptions));
  const [wanted, context] = [wantedOf(shared), contextFor(endpoint, 'read', attempt)];
  const hides = wanted.mask.length > 0;
  const warn = hides ? (message: string) => context.warn(discreetWarning(message)) : context.warn;
  const bare = connector.source(own, { ...context, warn });
  const masks = hides || attempt.place?.shapes?.some((shape) => shape.masks);
  const masked = masks ? masking(filtering(bare), wanted, own, context) : undefined;
  if (wanted.transform === undefined) return { source: masked ?? bare, wanted };
  return {
    source: transforming(masked ?? filtering(bare), wanted, endpoint.transform, context),
    // These shape what the transform takes. What it gives is as it declares.
    wanted: { ...wanted, columns: undefined, customSchema: [], preferTimestampNTZ: true },
  };
}

export function openSink(endpoint: Endpoint, attempt: Attempt): Sink {
  const { connector } = endpoint;
  if (!connector.sink) throw invalidJob(`${connector.name} cannot be written to`);
  return connector.sink(proofOf(endpoint).options, contextFor(endpoint, 'write', attempt));
}

/** Separates the write options that mean the same for every target from the sink's own. */
export function proofOf(endpoint: Endpoint): Parsed<typeof proofOptions> & { readonly options: OptionBag } {
  const [shared, options] = splitOptions(endpoint.options, Object.keys(proofOptions));
  const parsed = parseOptions(proofOptions, shared);
  const [store, other] = (['rejectsTable', 'rejectsPath'] as const).filter((key) => parsed[key] !== undefined);
  if (other) throw invalidJob('set only one of the options rejectsTable and rejectsPath');
  if (store && parsed.maxRejects === 0)
    throw invalidJob(`option ${store} needs maxRejects, the most rows to leave out`);
  return { ...parsed, options };
}

/** Throws what opening the endpoint would, and returns its warnings. */
export function checkEndpoint(endpoint: Endpoint, side: 'read' | 'write'): string[] {
  const warnings: string[] = [];
  const attempt: Attempt = {
    run: { id: '0'.repeat(24), workflowId: '', lockTimeoutMs: 1 },
    attempt: 1,
    signal: new AbortController().signal,
    warn: (message) => warnings.push(message),
  };
  if (side === 'read') openSource(endpoint, attempt);
  else openSink(endpoint, attempt);
  return warnings;
}
