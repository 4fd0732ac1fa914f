import {
  type Client,
  ScheduleAlreadyRunning,
  type ScheduleHandle,
  type ScheduleOptions,
  type ScheduleSpec,
} from '@temporalio/client';
import { type Duration, msToNumber } from '@temporalio/common';
import { invalidJob, messageOf } from '../job/errors.js';
import { DEFAULT_TASK_QUEUE, type Job, WORKFLOWS } from '../job/job.js';
import { outlineOf } from '../job/policy.js';
import type { ManyTables } from '../job/tables.js';
import { undecoded } from './payloads.js';
import { launchOf } from './start.js';

export interface TransferSchedule {
  /** A cron expression such as `0 2 * * *`. Give this or `every`. */
  readonly cron?: string;
  /** An interval such as `15m`, counted from 1970 in UTC. */
  readonly every?: Duration | string;
  /** For `cron`, and for the job's own placeholders unless it names a zone. Default: UTC. */
  readonly timeZone?: string;
  /** What to do when a run is due while the last one is still going. Default: `SKIP`. */
  readonly overlap?: NonNullable<ScheduleOptions['policies']>['overlap'];
  /** Default: not paused when created, and as it was when updated. */
  readonly paused?: boolean;
  readonly taskQueue?: string;
  readonly allowInlinePassword?: boolean;
}

export interface ScheduleListing {
  readonly scheduleId: string;
  readonly paused: boolean;
  readonly nextRun?: Date;
  readonly lastRun?: Date;
}

function specOf({ cron, every, timeZone }: TransferSchedule): ScheduleSpec {
  if ((cron === undefined) === (every === undefined)) throw invalidJob('a schedule needs cron or every, but not both');
  if (cron !== undefined) return { cronExpressions: [cron], timezone: timeZone };
  try {
    const interval = msToNumber(every as Duration);
    if (interval >= 1000) return { intervals: [{ every: interval }], timezone: timeZone };
  } catch {
    // Reported below.
  }
  throw invalidJob('every must be a duration of a second or more, such as "15m"');
}

const isOurs = (workflowType: string | undefined) => Object.values<unknown>(WORKFLOWS).includes(workflowType);

/** Temporal's own handle, to pause, unpause, trigger or delete a schedule. Refuses one that is not rowferry's. */
export async function getSchedule(client: Client, scheduleId: string): Promise<ScheduleHandle> {
  const { workflowType } = (await undecoded(client).schedule.getHandle(scheduleId).describe()).action;
  if (!isOurs(workflowType)) throw invalidJob(`schedule "${scheduleId}" runs ${workflowType}, which is not rowferry's`);
  return client.schedule.getHandle(scheduleId);
}

/** Creates a schedule, or brings the one of this id up to date, so it is safe to call on every deploy. */
export async function scheduleTransfer(
  client: Client,
  scheduleId: string,
  job: Job | ManyTables,
  schedule: TransferSchedule,
): Promise<ScheduleHandle> {
  const { timeZone, overlap = 'SKIP', paused, taskQueue = DEFAULT_TASK_QUEUE } = schedule;
  const outline = outlineOf(job);
  if (outline.scheduledTime !== undefined) throw invalidJob('a scheduled job cannot fix its own scheduledTime');
  const launch = launchOf({ timeZone, ...outline }, schedule.allowInlinePassword);
  const action = { type: 'startWorkflow', workflowId: scheduleId, taskQueue, ...launch } as const;
  const spec = specOf(schedule);
  try {
    await client.schedule.create({ scheduleId, spec, action, policies: { overlap }, state: { paused } });
    return client.schedule.getHandle(scheduleId);
  } catch (error) {
    if (error instanceof TypeError) throw invalidJob(`the schedule is not valid: ${messageOf(error)}`);
    if (!(error instanceof ScheduleAlreadyRunning)) throw error;
  }
  const handle = await getSchedule(client, scheduleId);
  await handle.update(({ policies, state }) => ({
    spec,
    action,
    policies: { ...policies, overlap },
    state: { ...state, paused: paused ?? state.paused },
  }));
  return handle;
}

/** The schedules that run rowferry's workflows. A new one may take a moment to be listed. */
export async function listSchedules(client: Client): Promise<ScheduleListing[]> {
  const listings: ScheduleListing[] = [];
  for await (const { scheduleId, action, state, info } of undecoded(client).schedule.list()) {
    if (!isOurs(action?.workflowType)) continue;
    const [nextRun, lastRun] = [state.paused ? undefined : info.nextActionTimes[0], info.recentActions.at(-1)?.takenAt];
    listings.push({ scheduleId, paused: state.paused, nextRun, lastRun });
  }
  return listings.sort((a, b) => a.scheduleId.localeCompare(b.scheduleId));
}

/** Runs, one after another, what the schedule would have run from `start` to `end`, both included. */
export async function backfillSchedule(client: Client, scheduleId: string, start: Date, end: Date): Promise<void> {
  if (!(start <= end)) throw invalidJob('a backfill must start before it ends');
  await (await getSchedule(client, scheduleId)).backfill({ start, end, overlap: 'BUFFER_ALL' });
}
