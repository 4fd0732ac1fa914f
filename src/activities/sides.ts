import type { Endpoint } from '../connectors/route.js';
import { onSide, type Side } from '../job/errors.js';
import { labelOf } from '../job/label.js';

/** Runs work for one side of a job, and has its errors name that side and its table or file. */
export async function at<Result>(
  side: Side,
  endpoint: Endpoint,
  work: () => Result | Promise<Result>,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw onSide(side, labelOf(endpoint.options), error);
  }
}
