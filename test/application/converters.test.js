import { Client, Connection } from '@temporalio/client';
import { expect, inject, test } from 'vitest';
import { collectGarbage, listTransfers, startTransfer, transferProgress } from '../../dist/client/index.js';
import { createWorker, rowferryPlugin } from '../../dist/worker/index.js';
import { inRepo } from '../../scripts/paths.js';
import { until } from '../../scripts/services/local.js';
import { rowferry } from '../support/cli.js';
import { useFolder } from '../support/files.js';
import { gate } from '../support/gate.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { useTemporal } from '../support/temporal.js';
import { payloadCodec } from './secret-codec.mjs';

const [db, folder] = [await usePostgres(), useFolder()];
const [codec, converter] = ['codec.mjs', 'converter.cjs'].map((name) => inRepo(`test/application/secret-${name}`));
const connections = { shop: { url: db.url } };
const dataConverter = { payloadCodecs: [payloadCodec] };
// Other files' `gc` and `list` would meet these workflows, so they get a namespace of their own.
const namespace = uniqueName('sealed');
const admin = await Connection.connect({ address: inject('temporalAddress') });
await admin.workflowService.registerNamespace({ namespace, workflowExecutionRetentionPeriod: { seconds: 86_400 } });
await admin.close();
const temporal = await useTemporal({ connections }, { namespace, dataConverter });
const { taskQueue } = temporal;
const plain = new Client({ connection: temporal.client.connection, namespace });
const client = new Client({ connection: plain.connection, namespace, plugins: [rowferryPlugin({ dataConverter })] });

const sealed = ['--config', folder.file('sealed.yaml', `dataConverter: { payloadCodecs: [${codec}] }`)];
const env = { TEMPORAL_ADDRESS: temporal.address, TEMPORAL_NAMESPACE: namespace };
const cli = (...args) => rowferry(args, { env, cwd: folder.path('.') }).ended;
const side = (dbtable) => ({ connectionName: 'shop', dbtable });
const jobInto = (table) => ({ read: { schema: 'id INT', rows: [[1], [2]] }, write: side(table) });
const fileOf = (job) => folder.file('.json', JSON.stringify(job));

test('the commands use the codec, and without it say that the job succeeded', async () => {
  const run = ['run', fileOf(jobInto('first')), '--task-queue', taskQueue, '--workflow-id', 'first', '--json'];
  expect(JSON.parse((await cli(...run, ...sealed)).stdout)).toMatchObject({ rowsWritten: 2 });
  expect(await db.column('SELECT id FROM first ORDER BY 1')).toEqual(['1', '2']);
  await until(async () => (await listTransfers(plain)).length > 0, 'the listing');
  const [status, blindStatus, list, blindList] = await Promise.all(
    [['status', 'first'], ['list']].flatMap((args) => [cli(...args, ...sealed), cli(...args)]),
  );
  expect(status.stdout).toMatch(/^Wrote 2 rows/);
  expect(blindStatus).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/first succeeded.*cannot be decoded.*dataConverter/),
  });
  expect(list.stdout).toMatch(/first +completed .* inline rows → first/);
  expect(blindList).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/first +completed .* \(cannot be decoded/),
  });
});

test('a schedule runs with the codec, and can be triggered and deleted without it', async () => {
  const set = [
    'schedule',
    'set',
    'nightly',
    fileOf(jobInto('nightly')),
    '--cron',
    '0 0 1 1 *',
    '--task-queue',
    taskQueue,
  ];
  expect(await cli(...set, ...sealed)).toMatchObject({ status: 0 });
  expect(await cli(...set)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/cannot be decoded|cannot decode/),
  });
  await cli('schedule', 'trigger', 'nightly');
  await until(() => db.exists('nightly'), 'the scheduled run');
  expect(await db.column('SELECT id FROM nightly ORDER BY 1')).toEqual(['1', '2']);
  expect(await cli('schedule', 'delete', 'nightly')).toMatchObject({ status: 0 });
});

test('gc passes over what it cannot read, and leaves a live job alone', async () => {
  const stop = await gate(db);
  const read = stop.read({ url: undefined, connectionName: 'shop' });
  const [dead, live] = await Promise.all(
    ['dead', 'live'].map((workflowId) =>
      startTransfer(client, { read, write: side(workflowId) }, { taskQueue, workflowId }),
    ),
  );
  await until(async () => (await stop.waiting()).length === 2, 'both jobs');
  const [deadRun, liveRun] = await Promise.all(
    ['dead', 'live'].map(async (id) => (await transferProgress(client, id)).runId),
  );
  await dead.terminate();
  await (await startTransfer(plain, jobInto('other'), { taskQueue: 'nobody', workflowId: 'other' })).terminate();
  await until(
    async () => (await listTransfers(plain)).filter(({ status }) => status === 'TERMINATED').length === 2,
    'both',
  );

  const unread = [];
  for await (const found of collectGarbage(plain, { onUnreadable: (id) => unread.push(id) })) unread.push(found);
  expect([unread, (await db.staging()).sort()]).toEqual([['dead'], [`rf_${deadRun}`, `rf_${liveRun}`].sort()]);
  const [removed, status] = await Promise.all([cli('gc', ...sealed), cli('status', 'live')]);
  expect(removed).toMatchObject({ status: 0, stdout: `removed  rf_${deadRun}  dead\n` });
  expect(status.stderr).toMatch(/live is running, but its progress cannot be decoded/);
  expect(await db.staging()).toEqual([`rf_${liveRun}`]);
  await stop.open();
  expect((await live.result()).rowsWritten).toBe(4000);
});

test('a local run takes payload and failure converters from the configuration', async () => {
  const paths = { payloadConverterPath: converter, failureConverterPath: converter, payloadCodecs: [codec] };
  const config = folder.file('.json', JSON.stringify({ connections, dataConverter: paths }));
  const run = (job) =>
    rowferry(['run', fileOf(job), '--config', config], { env: { ROWFERRY_STATE_DIR: folder.path() } }).ended;
  const [written, failed] = await Promise.all([
    run(jobInto('local')),
    run({ read: side('missing'), write: side('none') }),
  ]);
  expect([written.status, await db.column('SELECT id FROM local ORDER BY 1')]).toEqual([0, ['1', '2']]);
  expect(failed).toMatchObject({ status: 1, stderr: expect.stringMatching(/"missing" does not exist.*\[NotFound\]/) });
});

test('a converter that cannot be used is refused with its cure', async () => {
  const refusal = async (text) =>
    (await cli('list', '--config', folder.file('.yaml', `dataConverter: ${text}`))).stderr;
  expect(await Promise.all(['{ payloadCodec: [a] }', '{ payloadCodecs: [./nothing.js] }'].map(refusal))).toEqual([
    expect.stringContaining('Did you mean "payloadCodecs"'),
    expect.stringContaining('there is no module ./nothing.js'),
  ]);
  await expect(
    createWorker({ dataConverter }, { dataConverter: { payloadCodecs: [{ ...payloadCodec }] } }),
  ).rejects.toThrow(/payloadCodecs differs .* set it in one place/);
});
