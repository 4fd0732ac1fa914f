import { redactor } from './credentials.js';
import { onSide, type Side, TransferError } from './errors.js';
import type { Job, OptionBag } from './job.js';
import { isRecord } from './json.js';
import { labelOf } from './label.js';
import { outlineOf, policyOf } from './policy.js';
import { problemsOf } from './problems.js';
import { atScheduledTime } from './scheduled-time.js';
import { isTablesJob, sampleJobs } from './tables.js';

export interface JobSide {
  readonly side: Side;
  readonly options: OptionBag;
}

/** Checks a section key by key, unless it is not even an object. */
function inSection<Value>(section: unknown, check: (section: unknown) => Value) {
  return isRecord(section) ? problemsOf(section, check) : problemsOf({}, () => check(section));
}

/** What is wrong with a job outside `read` and `write`, and the sides that are left to check. */
export function outlineProblems(job: unknown): { problems: TransferError[]; sides: JobSide[] } {
  const { problems, value: outline } = inSection(job, (given) => atScheduledTime(outlineOf(given), new Date()));
  if (!outline) return { problems, sides: [] };
  const { read, write } = outline;
  for (const key of ['retry', 'timeouts'] as const)
    problems.push(...inSection(outline[key], (given) => policyOf({ read, write, [key]: given })).problems);
  const samples = inSection(isTablesJob(outline) ? outline.tables : undefined, (tables) =>
    sampleJobs({ ...outline, tables } as Job),
  );
  const sides = (samples.value ?? []).flatMap((one) =>
    (['read', 'write'] as const).map((side) => ({ side, options: one[side] })),
  );
  return { problems: [...problems, ...samples.problems], sides };
}

/** The problems of a job's sides, each said once however many of its tables have it, and without passwords. */
export class SideProblems {
  readonly #found = new Map<string, TransferError>();

  add({ side, options }: JobSide, problems: readonly TransferError[], resolved: readonly OptionBag[] = []): void {
    const redact = redactor(options, ...resolved);
    for (const problem of problems) {
      const [key, { type, message }] = [`${side} ${problem.message}`, onSide(side, labelOf(options), problem)];
      if (!this.#found.has(key)) this.#found.set(key, new TransferError(type, redact(message), side));
    }
  }

  get all(): TransferError[] {
    return [...this.#found.values()];
  }
}
