import type { Connector } from '../connectors/contract.js';
import { checkEndpoint } from '../connectors/open.js';
import { builtInConnectors } from '../connectors/registry.js';
import { route } from '../connectors/route.js';
import { isSecretRef, redactor } from '../job/credentials.js';
import { onSide, type Side, TransferError } from '../job/errors.js';
import { type OptionBag, optionOf, splitOptions } from '../job/job.js';
import { labelOf } from '../job/label.js';
import { outlineOf, policyOf } from '../job/policy.js';
import { atScheduledTime } from '../job/scheduled-time.js';
import { sampleJobs } from '../job/tables.js';

export interface ValidateOptions {
  /** Connectors that the workers register. */
  readonly connectors?: readonly Connector[];
}

const SIDES = ['read', 'write'] as const;

/** Whether only a worker can tell which connector serves these options. */
function needsWorker(options: OptionBag, connectors: readonly Connector[]): boolean {
  const [url, driver] = [optionOf(options, 'url'), optionOf(options, 'driver')];
  if (optionOf(options, 'connectionName') !== undefined || isSecretRef(url)) return true;
  const known = ({ name, aliases }: Connector) => [name, ...aliases].includes(String(driver));
  return driver === undefined ? !connectors.some((connector) => connector.claims(options)) : !connectors.some(known);
}

function checkSide(side: Side, options: OptionBag, connectors: readonly Connector[]): string[] {
  try {
    if (needsWorker(options, connectors)) return [];
    return checkEndpoint(route(splitOptions(options, ['connectionName'])[1], connectors), side);
  } catch (error) {
    const { type, message } = onSide(side, labelOf(options), error);
    throw new TransferError(type, redactor(options)(message), side);
  }
}

/**
 * Checks a job without connecting anywhere. Throws a `TransferError`, or returns the warnings. A side that depends
 * on a worker's configuration (a named connection, a secret URL, an unknown engine) is left for its plan to check.
 */
export function validateJob(job: unknown, { connectors = [] }: ValidateOptions = {}): string[] {
  const outline = atScheduledTime(outlineOf(job), new Date());
  policyOf(outline);
  const all = [...connectors, ...builtInConnectors];
  return sampleJobs(outline).flatMap((one) => SIDES.flatMap((side) => checkSide(side, one[side], all)));
}
