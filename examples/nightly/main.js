// node examples/nightly/main.js: each way to run rowferry every night, on servers that it starts itself.
import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import pg from 'pg';
import { backfillSchedule, scheduleTransfer, startTransfer } from 'rowferry';
import { rowferryPlugin } from 'rowferry/worker';
import { until } from '../../scripts/services/local.js';
import { startPostgres } from '../../scripts/services/postgres.js';
import { startTemporal } from '../../scripts/services/temporal.js';

const taskQueue = 'shop';
const shop = (options) => ({ connectionName: 'shop', ...options });

const EXAMPLES = {
  async 'A transfer as the child of your own workflow'({ client }) {
    assert.equal(await client.workflow.execute('refreshReport', { taskQueue, workflowId: 'report' }), '60');
  },

  async 'An incremental upsert: each run takes what changed, and looks back for late commits'({ run, sql }) {
    const job = {
      read: shop({ dbtable: 'orders', jobBookmarkKeys: ['updated'], jobBookmarkLookback: '10m' }),
      write: shop({ dbtable: 'mirror', mode: 'upsert', copyIndexes: true }),
    };
    assert.equal((await run(job)).rowsWritten, 3);
    await sql.query("UPDATE orders SET total = 11, updated = '2024-01-03 12:05' WHERE id = 1");
    assert.equal((await run(job)).rowsWritten, 2);
  },

  async 'One point in time, proven before it is published'({ run }) {
    const read = shop({ dbtable: 'orders', numPartitions: 2, snapshot: true });
    assert.equal((await run({ read, write: shop({ dbtable: 'audited', verify: true, minRows: 1 }) })).rowsWritten, 3);
  },

  async 'Many tables'({ run }) {
    const { tables } = await run({
      tables: { include: ['*orders'] },
      read: shop(),
      write: shop({ dbtable: 'old_{{table}}' }),
    });
    assert.equal(tables.length, 2);
  },

  async 'A schedule, and a backfill that loads the right day'({ client, sql }) {
    const day = [
      { column: 'updated', op: '>=', value: '{{scheduledDate - 1d}}' },
      { column: 'updated', op: '<', value: '{{scheduledDate}}' },
    ];
    const job = {
      read: shop({ dbtable: 'orders', filter: { and: day } }),
      write: shop({ dbtable: 'orders_{{scheduledDate - 1d | yyyyMMdd}}' }),
    };
    await scheduleTransfer(client, 'daily-orders', job, { cron: '0 2 * * *', taskQueue, paused: true });
    await backfillSchedule(client, 'daily-orders', new Date('2024-01-03'), new Date('2024-01-04'));
    assert.deepEqual((await until(() => sql.query('SELECT id FROM orders_20240102'))).rows, [{ id: 2 }]);
  },
};

Runtime.install({ logger: new DefaultLogger('ERROR') });
const [temporal, postgres] = await Promise.all([startTemporal(), startPostgres()]);
const [connection, native] = await Promise.all(
  [Connection, NativeConnection].map((kind) => kind.connect({ address: temporal.address })),
);
const [client, sql] = [new Client({ connection }), new pg.Client(postgres.url)];
try {
  await sql.connect();
  await sql.query(`CREATE TABLE orders (id int PRIMARY KEY, total numeric, updated timestamp);
    INSERT INTO orders SELECT n, n * 10, timestamp '2023-12-31 12:00' + n * interval '1 day' FROM generate_series(1, 3) n`);
  const worker = await Worker.create({
    connection: native,
    taskQueue,
    workflowsPath: fileURLToPath(new URL('./workflows.js', import.meta.url)),
    plugins: [rowferryPlugin({ connections: { shop: { url: postgres.url } } })],
  });
  const run = async (job) => (await startTransfer(client, job, { taskQueue })).result();
  await worker.runUntil(async () => {
    for (const [title, example] of Object.entries(EXAMPLES))
      await example({ client, sql, run }).then(() => console.log(`✓ ${title}`));
  });
} finally {
  await Promise.all([sql.end(), connection.close(), native.close()]);
  await Promise.all([temporal.stop(), postgres.stop()]);
}
