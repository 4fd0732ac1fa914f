// A history that is in test/histories/ stays there, and every later version of the workflows must replay it.
// RECORD_HISTORIES=1 adds those of the scenarios below that are missing.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { historyToJSON } from '@temporalio/common/lib/proto-utils';
import { Worker } from '@temporalio/worker';
import { expect, test } from 'vitest';
import { workflowBundle } from '../../dist/worker/index.js';
import { inRepo } from '../../scripts/paths.js';
import { gate } from '../support/gate.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { useTemporal } from '../support/temporal.js';

const db = await usePostgres();
const temporal = await useTemporal({ connections: { shop: { url: db.url } } });
const FOLDER = inRepo('test/histories');

const read = {
  connectionName: 'shop',
  dbtable: '(SELECT generate_series(1, 90) id) q',
  partitionColumn: 'id',
  numPartitions: 3,
};
const start = (job, options) =>
  temporal.start({ read, write: { connectionName: 'shop', dbtable: uniqueName('d') }, ...job }, options);
const once = (activity, fault) => {
  temporal.around = async (name, input, run) => {
    if (name !== activity) return run();
    temporal.around = undefined;
    await fault(input);
    return run();
  };
};

const SCENARIOS = {
  success: ['Completed', start],
  retry: ['Completed', () => start(once('rowferryCopy', () => Promise.reject(new Error('the connection was lost'))))],
  restart: ['Completed', () => start(once('rowferryPublish', ({ run }) => db.rows(`TRUNCATE rf_${run.id}`)))],
  'verified-upsert-from-a-snapshot': [
    'Completed',
    () =>
      start({
        read: { ...read, snapshot: true, jobBookmarkKeys: 'id' },
        write: {
          connectionName: 'shop',
          dbtable: 'merged_{{scheduledDate | yyyy}}',
          mode: 'upsert',
          upsertKeyColumns: 'id',
          verify: true,
        },
      }),
  ],
  brief: ['Completed', () => start({ read: { connectionName: 'shop', dbtable: read.dbtable } })],
  'one-transaction': [
    'Completed',
    async () => {
      const write = { connectionName: 'shop', dbtable: await db.table('(id int)'), mode: 'append' };
      return start({ read: { connectionName: 'shop', dbtable: read.dbtable, jobBookmarkKeys: 'id' }, write });
    },
  ],
  'deletes-behind-a-bookmark': [
    'Completed',
    async () => {
      const write = { connectionName: 'shop', dbtable: await db.table('(id int PRIMARY KEY)'), mode: 'upsert' };
      return start({ read: { ...read, jobBookmarkKeys: 'id' }, write: { ...write, deleteMissing: true } });
    },
  ],
  tables: [
    'Completed',
    async () => {
      await db.rows('CREATE TABLE many_a (id int); CREATE TABLE many_b (id int)');
      return start(
        {
          tables: ['many_*'],
          read: { connectionName: 'shop' },
          write: { connectionName: 'shop', dbtable: 'copy_{{table}}' },
        },
        { workflowId: 'tables' },
      );
    },
  ],
  'tables-in-order': [
    'Completed',
    async () => {
      await db.rows(`CREATE TABLE shop_parent (id int PRIMARY KEY); INSERT INTO shop_parent VALUES (1);
        CREATE TABLE shop_child AS SELECT generate_series(1, 9) id, 1 parent;
        ALTER TABLE shop_child ADD FOREIGN KEY (parent) REFERENCES shop_parent`);
      const overrides = { shop_child: { read: { partitionColumn: 'id', numPartitions: 2 } } };
      return start(
        {
          tables: { include: ['shop_*'], atomic: true, overrides },
          read: { connectionName: 'shop', snapshot: true },
          write: { connectionName: 'shop', dbtable: 'copy_{{table}}', copySchema: true },
        },
        { workflowId: 'tables-in-order' },
      );
    },
  ],
  'read-rows': [
    'Completed',
    () =>
      temporal.client.workflow.start('rowferryReadRows', {
        taskQueue: temporal.taskQueue,
        workflowId: uniqueName('rows'),
        args: [{ read }],
      }),
  ],
  failure: ['Failed', () => start({ read: { ...read, customSchema: 'id BOOLEAN' } })],
  'continue-as-new': [
    'ContinuedAsNew',
    () => start({ read: { ...read, partitionColumn: undefined, predicates: Array(60).fill('id = 1') } }),
  ],
  cancellation: [
    'Canceled',
    async () => {
      const stop = await gate(db);
      const handle = await start({ read: stop.read({ url: undefined, connectionName: 'shop' }) });
      await stop.reached();
      await handle.cancel();
      return handle;
    },
  ],
};

async function replayErrors(histories) {
  const errors = [];
  for await (const { workflowId, error } of Worker.runReplayHistories(
    { workflowBundle: await workflowBundle() },
    histories,
  )) {
    errors.push([workflowId, error?.name]);
  }
  return errors.sort();
}

const stored = (name) => JSON.parse(readFileSync(`${FOLDER}/${name}.json`, 'utf8'));

/** Leaves out what tells of the machine that recorded it. */
function anonymous(history) {
  const hidden = (key, value) =>
    /^(stackTrace|identity|lastWorkerIdentity)$/.test(key) || (key === 'name' && String(value).includes('@'));
  return `${JSON.stringify(JSON.parse(historyToJSON(history)), (key, value) => (hidden(key, value) ? '' : value))}\n`;
}

test.each(Object.keys(SCENARIOS))('a new history of %s replays', async (name) => {
  const [ending, scenario] = SCENARIOS[name];
  const handle = await scenario();
  await handle.result().catch(() => {});
  const history = await temporal.client.workflow
    .getHandle(handle.workflowId, handle.firstExecutionRunId)
    .fetchHistory();
  expect(history.events.at(-1)[`workflowExecution${ending}EventAttributes`]).toBeTruthy();
  expect(await replayErrors([{ workflowId: name, history }])).toEqual([[name, undefined]]);
  if (process.env.RECORD_HISTORIES && !existsSync(`${FOLDER}/${name}.json`))
    writeFileSync(`${FOLDER}/${name}.json`, anonymous(history));
});

test('the recorded histories replay', async () => {
  const names = readdirSync(FOLDER)
    .map((file) => file.replace('.json', ''))
    .sort();
  expect(names).toEqual(expect.arrayContaining(Object.keys(SCENARIOS)));
  const histories = names.map((name) => ({ workflowId: name, history: stored(name) }));
  expect(await replayErrors(histories)).toEqual(names.map((name) => [name, undefined]));
});

test('a history that the workflow would not have made does not', async () => {
  const history = JSON.parse(JSON.stringify(stored('success')).replace('rowferryStage', 'rowferryPublish'));
  expect(await replayErrors([{ workflowId: 'altered', history }])).toEqual([['altered', 'DeterminismViolationError']]);
});
