import { checkEndpoint } from '../connectors/open.js';
import { TransferError } from '../job/errors.js';
import type { OptionBag } from '../job/job.js';
import { outlineProblems, SideProblems } from '../job/outline-problems.js';
import { ProblemSearch, together } from '../job/problems.js';
import type { Resolve } from './step.js';

/** Everything that is wrong with a job's options, as a worker sees them. Connects to neither end. */
export async function jobProblems(job: unknown, resolve: Resolve): Promise<TransferError[]> {
  const [{ problems, sides }, found] = [outlineProblems(job), new SideProblems()];
  for (const one of sides) {
    const [search, resolved] = [new ProblemSearch(one.options), [] as OptionBag[]];
    const check = async () => {
      const endpoint = await resolve(search.options);
      resolved.push(endpoint.options);
      checkEndpoint(endpoint, one.side);
      return false;
    };
    while (await check().catch((error) => search.goesOn(error)));
    found.add(one, search.problems, resolved);
  }
  return [...problems, ...found.all];
}

/** When a step fails for one wrong option, has it fail for all of them. */
export function withAllProblems<Value>(job: unknown, resolve: Resolve, step: Promise<Value>): Promise<Value> {
  return step.catch(async (error) => {
    const all = error instanceof TransferError && error.type === 'InvalidJob' ? await jobProblems(job, resolve) : [];
    throw all.length > 1 && all.every(({ retryable }) => !retryable) ? together(all) : error;
  });
}
