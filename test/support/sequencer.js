import { BaseSequencer } from 'vitest/node';

/** Vitest goes by a file's size until it has timed it, and these would start last and then run alone. */
const LONG =
  /\/(chaos|conformance|stand-in|replication|rights|profiles|look-alikes|partition-faults|examples)\.test\.js$/;

export class LongestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).sort((a, b) => LONG.test(b.moduleId) - LONG.test(a.moduleId));
  }
}
