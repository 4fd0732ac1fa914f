// Compiled, not run. A line after @ts-expect-error that compiles fails the test.
import type { Client } from '@temporalio/client';
import { defineJob, type Job, scheduleTransfer, startTransfer, type TablesJob, type TransferResult } from 'rowferry';
import { type JobPlan, planJob, previewJob, verifyJob } from 'rowferry/worker';
import { defineJob as defineInWorkflow, executeTransfer } from 'rowferry/workflows';

declare module 'rowferry' {
  interface ReadFields {
    readonly ownOption?: string;
  }
}

const url = { secret: 'DB' };
const [read, write] = [
  { url, dbtable: 'a' },
  { url, dbtable: 'b' },
];

export const one: Job = defineJob({
  read: {
    ...read,
    numPartitions: '8',
    sslmode: 'verify-full',
    filter: { column: 'id', op: '>', value: 1 },
    ownOption: '',
  },
  write: { ...write, mode: 'upsert', tableLock: true, upsertKeyColumns: ['id'], verify: true },
  retry: { maximumAttempts: 3 },
  timeouts: { lock: '5s' },
});
export const files = defineInWorkflow({
  read: { path: ['a.csv'], header: true },
  write: { path: 'b', compression: 'brotli' },
});
export const many: TablesJob = defineJob({
  read: { connectionName: 'shop' },
  write: { url },
  tables: { include: ['*'], overrides: { orders: { write: { mode: 'append' } } } },
});

// @ts-expect-error
defineJob({ read: { url, dbtabel: 'a' }, write });
// @ts-expect-error
defineJob({ read: { connectionName: 'shop', dbtabel: 'a' }, write });
// @ts-expect-error
defineJob({ read, write: { ...write, mode: 'replace' } });
// @ts-expect-error
defineJob({ read, write: { ...write, tableLock: 'banana' } });
// @ts-expect-error
defineJob({ read: {}, write: {} });
// @ts-expect-error
defineJob({ read: { url }, write });
// @ts-expect-error
defineJob({ read: { ...read, numPartitions: 'many' }, write });
// @ts-expect-error
defineJob({ read: { ...read, filter: { column: 'id', op: 'like' } }, write });
// @ts-expect-error
defineJob({ read, write, timeouts: { lock: 'soon' } });
// @ts-expect-error
defineJob({ read, write, maxConections: 2 });
// @ts-expect-error
defineJob({ read: { url, dbtable: 'a' }, write, tables: ['*'] });
// @ts-expect-error
defineJob({ read: { url }, write, tables: { include: ['*'], overrides: { a: { write: { mod: 'append' } } } } });

export async function wherever(client: Client, text: string): Promise<unknown[]> {
  const loose: Job = { read: { DBTABLE: 'a', anything: 1 }, write: {} };
  await scheduleTransfer(client, 'id', { read: { url }, write, tables: { include: ['*'] } }, { every: '1h' });
  await scheduleTransfer(client, 'id', { read: { url }, write, tables: ['*'] }, { every: '1h' });
  const single: TransferResult[] = [await executeTransfer(loose), await executeTransfer(JSON.parse(text))];
  const plans: JobPlan[] = [await planJob(one), await planJob(JSON.parse(text))];
  return [
    single,
    plans,
    (await (await startTransfer(client, many)).result()).tables,
    (await executeTransfer(many)).tables,
    (await planJob(many)).tables,
    (await previewJob({ read }, 5)).rows,
    (await verifyJob(many)).map(({ table, equal }) => [table, equal]),
  ];
}
