import {
  backfillSchedule,
  getSchedule,
  listSchedules,
  scheduleTransfer,
  type TransferSchedule,
} from '../client/schedule.js';
import { invalidJob } from '../job/errors.js';
import { readJob } from './documents.js';
import { moment, table } from './format.js';
import type { TemporalFlags } from './temporal.js';
import { withClient } from './temporal-client.js';

export async function set(id: string, file: string, flags: TemporalFlags & TransferSchedule): Promise<void> {
  const job = await readJob(file);
  const { info } = await withClient(flags, async (client) =>
    (await scheduleTransfer(client, id, job, flags)).describe(),
  );
  console.log(`Schedule ${id} is set. Its next time is ${moment(info.nextActionTimes[0])}.`);
}

export async function list(flags: TemporalFlags & { json?: boolean }): Promise<void> {
  const schedules = await withClient(flags, listSchedules);
  const rows = schedules.map(({ scheduleId, paused, nextRun, lastRun }) => [
    scheduleId,
    paused ? 'paused' : moment(nextRun),
    moment(lastRun),
  ]);
  console.log(flags.json ? JSON.stringify(schedules) : table([['schedule', 'next', 'last'], ...rows]).join('\n'));
}

export function change(
  action: 'pause' | 'resume' | 'trigger' | 'delete',
  id: string,
  flags: TemporalFlags,
): Promise<void> {
  return withClient(flags, async (client) => {
    const handle = await getSchedule(client, id);
    // Temporal would skip a trigger while a run is going; it waits its turn instead.
    await (action === 'trigger' ? handle.trigger('BUFFER_ONE') : handle[action === 'resume' ? 'unpause' : action]());
  });
}

function instant(text: string, flag: string): Date {
  const date = new Date(text);
  if (/^\d{4}-\d\d-\d\d(T.*(Z|[+-]\d\d:\d\d))?$/.test(text) && !Number.isNaN(date.getTime())) return date;
  throw invalidJob(`${flag} must look like 2024-01-31, which is midnight in UTC, or 2024-01-31T02:00:00+09:00`);
}

export function backfill(id: string, flags: TemporalFlags & { from: string; to: string }): Promise<void> {
  const [from, to] = [instant(flags.from, '--from'), instant(flags.to, '--to')];
  return withClient(flags, (client) => backfillSchedule(client, id, from, to));
}
