import { afterAll, expect, test } from 'vitest';
import { failureOf, readRows } from '../../dist/client/index.js';
import { createTestEnvironment, replayHistory } from '../../dist/testing/index.js';
import { planJob, verifyJob } from '../../dist/worker/index.js';
import { inRepo } from '../../scripts/paths.js';
import { gate } from '../support/gate.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { useTemporal } from '../support/temporal.js';

const db = await usePostgres();
const config = { connections: { shop: { url: db.url } } };
const elsewhere = await useTemporal({ connections: { far: { url: db.url } } });
const workflowsPath = inRepo('test/nightly/own-workflows.js');
const own = await createTestEnvironment({
  address: elsewhere.address,
  workflowsPath,
  config,
  activities: { plan: async () => 'own plan' },
});
afterAll(() => own.teardown());

const read = { schema: 'id INT, big BIGINT, ok BOOLEAN', rows: [[1, '9007199254740993', true]] };
const job = (connectionName) => ({ read, write: { connectionName, dbtable: uniqueName('d') } });
const copied = { rowsWritten: 1, rows: [{ id: 1, big: '9007199254740993', ok: true }] };

test("the plugin adds rowferry beside a worker's own workflows and activities of the same names", async () => {
  expect([await own.execute('transfer', 5), await own.execute('copyAndCount', job('shop'))]).toEqual([
    'own plan 5',
    copied,
  ]);
});

test('a child runs on another task queue, and the parent replays only with its own workflows', async () => {
  const handle = await own.start('copyAndCount', job('far'), { taskQueue: elsewhere.taskQueue });
  expect(await handle.result()).toEqual(copied);
  const history = await handle.fetchHistory();
  await own.replay(history, handle.workflowId);
  await expect(replayHistory(history)).rejects.toThrow();
});

test('a typed failure reaches the parent, and an inline password never leaves it', async () => {
  expect(
    await own.execute('whyNot', { ...job('shop'), read: { connectionName: 'shop', dbtable: 'nope' } }),
  ).toMatchObject({ type: 'NotFound' });
  expect(await own.execute('whyNot', { read, write: db.side('d') })).toEqual({
    type: 'InvalidJob',
    message: expect.stringContaining('holds a password'),
  });
});

test('cancelling the parent cancels the child, which cleans up first', async () => {
  const stop = await gate(db);
  const handle = await own.start('copyAndCount', {
    ...job('shop'),
    read: stop.read({ url: undefined, connectionName: 'shop' }),
  });
  await stop.reached();
  await handle.cancel();
  expect([(await handle.result().catch(failureOf)).type, await db.staging()]).toEqual(['Cancelled', []]);
});

test('readRows has a limit, and says so', async () => {
  const endless = { read: { connectionName: 'shop', query: 'SELECT generate_series(1, 1e12::int8) id' } };
  const failure = await readRows(own.client, endless, { taskQueue: own.taskQueue }).catch(failureOf);
  expect(failure).toEqual({ type: 'ResultTooLarge', message: expect.stringContaining('262144 bytes') });
});

test('a job of many tables goes wherever a job does', async () => {
  await db.rows('CREATE TABLE many_a AS SELECT 1 id; CREATE TABLE many_b AS SELECT generate_series(1, 2) id');
  const [shop, tables] = [{ connectionName: 'shop' }, ['many_*']];
  const into = (dbtable) => ({ read: shop, write: { ...shop, dbtable }, tables });
  expect((await planJob(into('child_{{table}}'), config)).tables).toHaveLength(2);
  expect(await own.execute('copyMany', tables, 'child_{{table}}')).toMatchObject({ rowsWritten: 3 });
  expect(await own.execute('rowferryTransfer', into('plain_{{table}}'))).toMatchObject({ rowsWritten: 3 });
  expect(await db.column('SELECT id FROM child_many_b NATURAL JOIN plain_many_b ORDER BY 1')).toEqual(['1', '2']);
  expect((await verifyJob(into('child_{{table}}'), config)).map(({ equal }) => equal)).toEqual([true, true]);
});
