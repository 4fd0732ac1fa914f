import { setCurrentDetails, uuid4, workflowInfo } from '@temporalio/workflow';
import type { Job } from '../job/job.js';
import { summaryOf } from '../job/label.js';
import { outlineOf, type Policy, policyOf } from '../job/policy.js';
import { atScheduledTime } from '../job/scheduled-time.js';
import type { Run } from '../job/steps.js';

/** The time that a schedule meant this workflow for, which in a backfill is long past; else its start. */
export function scheduledTime(): Date {
  const { searchAttributes, startTime } = workflowInfo();
  const [scheduled] = searchAttributes.TemporalScheduledStartTime ?? [];
  return scheduled instanceof Date ? scheduled : startTime;
}

/** Checks a job's outline, fills in its scheduled time, and labels the workflow. */
export function begin<J extends Job>(job: J): { outline: J; policy: Policy } {
  const outline = atScheduledTime(outlineOf<J>(job), scheduledTime());
  setCurrentDetails(summaryOf(outline));
  return { outline, policy: policyOf(outline) };
}

export function newRun({ timeouts }: Policy): Run {
  const id = uuid4().replaceAll('-', '').slice(-24);
  return { id, workflowId: workflowInfo().workflowId, lockTimeoutMs: timeouts.lock };
}
