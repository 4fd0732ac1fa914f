import type { Connector } from '../connectors/contract.js';
import { checkEndpoint } from '../connectors/open.js';
import { builtInConnectors } from '../connectors/registry.js';
import { refuseVariable, route } from '../connectors/route.js';
import { isSecretRef } from '../job/credentials.js';
import type { Side } from '../job/errors.js';
import { type OptionBag, optionOf, splitOptions } from '../job/job.js';
import { outlineProblems, SideProblems } from '../job/outline-problems.js';
import { problemsOf, together } from '../job/problems.js';

export interface ValidateOptions {
  /** Connectors that the workers register. */
  readonly connectors?: readonly Connector[];
}

/** Whether only a worker can tell which connector serves these options. */
function needsWorker(options: OptionBag, connectors: readonly Connector[]): boolean {
  const [url, driver] = [optionOf(options, 'url'), optionOf(options, 'driver')];
  if (optionOf(options, 'connectionName') !== undefined || isSecretRef(url)) return true;
  const known = ({ name, aliases }: Connector) => [name, ...aliases].includes(String(driver));
  return driver === undefined ? !connectors.some((connector) => connector.claims(options)) : !connectors.some(known);
}

function checkSide(side: Side, options: OptionBag, connectors: readonly Connector[]): string[] {
  refuseVariable(options);
  if (needsWorker(options, connectors)) return [];
  return checkEndpoint(route(splitOptions(options, ['connectionName'])[1], connectors), side);
}

/**
 * Checks a job without connecting anywhere. Throws a `TransferError` with a line for each wrong option, or returns the
 * warnings. A side that depends on a worker's configuration (a named connection, a secret URL, an unknown engine) is
 * left for its plan to check.
 */
export function validateJob(job: unknown, { connectors = [] }: ValidateOptions = {}): string[] {
  const [all, found] = [[...connectors, ...builtInConnectors], new SideProblems()];
  const { problems, sides } = outlineProblems(job);
  const warnings = sides.flatMap((one) => {
    const checked = problemsOf(one.options, (options) => checkSide(one.side, options, all));
    found.add(one, checked.problems);
    return checked.value ?? [];
  });
  problems.push(...found.all);
  if (problems.length > 0) throw together(problems);
  return warnings;
}
