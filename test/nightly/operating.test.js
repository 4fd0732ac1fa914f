import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { freePort, until } from '../../scripts/services/local.js';
import { rowferry } from '../support/cli.js';
import { useFolder } from '../support/files.js';
import { gate } from '../support/gate.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { useTemporal } from '../support/temporal.js';

const [db, folder] = [await usePostgres(), useFolder()];
const connections = { shop: { url: db.url } };
const temporal = await useTemporal({ connections });
folder.file('rowferry.config.json', JSON.stringify({ connections }));
const options = { cwd: folder.path(''), env: { TEMPORAL_ADDRESS: temporal.address } };
const queue = ['--task-queue', temporal.taskQueue];
const side = (dbtable, more) => ({ connectionName: 'shop', dbtable, ...more });
const jobFile = (job) => folder.file('.json', JSON.stringify(job));
const stopped = (stop, more) => stop.read({ url: undefined, connectionName: 'shop', ...more });

async function cli(...args) {
  const { status, stdout, stderr } = await rowferry(args, options).ended;
  expect({ status, stderr }).toMatchObject({ status: 0 });
  return args.includes('--json') ? JSON.parse(stdout) : stdout.trim();
}

test('start, status, list and cancel', async () => {
  const stop = await gate(db);
  const id = await cli(
    'start',
    jobFile({ read: stopped(stop, { numPartitions: 1 }), write: side('stopped') }),
    ...queue,
  );
  await stop.reached();
  expect(await cli('status', id)).toMatch(/^copying .* 2\/4 +2,\d{3} rows .* rows\/s +\d+ s left$/);
  expect(await cli('list', '--running', '--json')).toContainEqual(
    expect.objectContaining({ workflowId: id, summary: expect.stringContaining('→ stopped') }),
  );
  expect([await cli('cancel', id), await db.staging()]).toEqual(['Cancelled.', []]);
});

test('gc removes the staging of a terminated job, and leaves that of a live one', async () => {
  const stop = await gate(db);
  const [dead, live] = await Promise.all(
    ['dead', 'live'].map((name) => temporal.start({ read: stopped(stop), write: side(name) })),
  );
  await until(async () => (await stop.waiting()).length === 2, 'both jobs');
  const [deadRun, liveRun] = await Promise.all(
    [dead, live].map(async (handle) => (await handle.query('progress')).runId),
  );
  await dead.terminate();
  await until(async () => (await cli('gc', '--dry-run')).includes(`found  rf_${deadRun}`), 'the listing');
  const removed = await cli('gc', '--workflow-id', dead.workflowId);
  expect([removed, await db.staging()]).toEqual([`removed  rf_${deadRun}  ${dead.workflowId}`, [`rf_${liveRun}`]]);
  await stop.open();
  expect([(await live.result()).rowsWritten, await db.exists('dead')]).toEqual([4000, false]);
});

test('a schedule is set twice, backfilled for the right days, triggered, paused and deleted', async () => {
  const [id, target] = [uniqueName('nightly'), await db.table('(day date)')];
  const read = { connectionName: 'shop', query: "SELECT date '{{scheduledDate - 1d}}' AS day" };
  const set = (cron) =>
    cli(
      'schedule',
      'set',
      id,
      jobFile({ read, write: side(target, { mode: 'append' }) }),
      '--cron',
      cron,
      '--time-zone',
      'Asia/Seoul',
      ...queue,
    );
  await set('0 0 1 1 *');
  await cli('schedule', 'pause', id);
  await set('0 2 * * *');
  await cli('schedule', 'backfill', id, '--from', '2024-02-29', '--to', '2024-03-02');
  await expect
    .poll(() => db.column(`SELECT day FROM ${target} ORDER BY 1`), { timeout: 60_000 })
    .toEqual(['2024-02-29', '2024-03-01']);
  expect(await cli('schedule', 'list', '--json')).toContainEqual(
    expect.objectContaining({ scheduleId: id, paused: true }),
  );
  await cli('schedule', 'trigger', id);
  await expect.poll(() => db.value(`SELECT count(*) FROM ${target}`), { timeout: 60_000 }).toBe('3');
  await cli('schedule', 'resume', id);
  expect(await temporal.client.schedule.getHandle(id).describe()).toMatchObject({
    state: { paused: false },
    policies: { overlap: 'SKIP' },
  });
  await cli('schedule', 'delete', id);
  expect((await rowferry(['schedule', 'pause', id], options).ended).status).toBe(1);
});

test('a Spark SQL script inserts by position; preview, verify and bookmark look at a job', async () => {
  const [source, target] = [
    await db.table('AS SELECT g a, -g b FROM generate_series(1, 5) g'),
    await db.table('(x int, id int)'),
  ];
  const view = (name, table) =>
    `CREATE TEMPORARY VIEW ${name} USING org.apache.spark.sql.jdbc OPTIONS (connectionName 'shop', dbtable = "${table}");`;
  await cli(
    'run',
    folder.file(
      '.sql',
      `${view('s', source)}\n${view('t', target)}\nINSERT OVERWRITE TABLE t SELECT b, a FROM s WHERE a > 3`,
    ),
    ...queue,
  );
  expect(await db.rows(`TABLE ${target}`)).toEqual([
    ['-4', '4'],
    ['-5', '5'],
  ]);

  const job = jobFile({ read: side(source, { jobBookmarkKeys: 'a' }), write: side('marked', { mode: 'append' }) });
  await cli('run', job, ...queue);
  expect(await cli('preview', job, '-n', '1')).toMatch(/a +b\nINT +INT\n1 +-1$/);
  expect([await cli('verify', job), await cli('bookmark', 'show', job)]).toEqual([
    expect.stringContaining('They agree.'),
    expect.stringContaining('is at a = 5'),
  ]);
  expect(await cli('bookmark', 'reset', job)).toContain('has passed no row');
  await db.rows('DELETE FROM marked WHERE a = 1');
  expect(await rowferry(['verify', job], options).ended).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('They differ.'),
  });
});

test('init writes a job and a schema that describes its options, and overwrites nothing', async () => {
  await cli('init');
  const { definitions } = JSON.parse(readFileSync(folder.path('rowferry.schema.json'), 'utf8'));
  expect([definitions.write.properties.mode.examples, definitions.read.properties.sslmode.description]).toEqual([
    expect.arrayContaining(['upsert']),
    expect.stringContaining('libpq'),
  ]);
  expect(await rowferry(['plan', 'job.yaml'], options).ended).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('ROWFERRY_SECRET_SOURCE'),
  });
  expect((await rowferry(['init'], options).ended).status).toBe(2);
});

describe('a worker process', () => {
  test('logs JSON, serves metrics, and on SIGTERM finishes what it is running', async () => {
    const [taskQueue, port, stop] = [uniqueName('queue'), await freePort(), await gate(db)];
    const worker = rowferry(
      ['worker', '--task-queue', taskQueue, '--log-format', 'json', '--metrics', `127.0.0.1:${port}`],
      options,
    );
    const handle = await temporal.start(
      { read: stopped(stop, { numPartitions: 1 }), write: side('drained') },
      { taskQueue },
    );
    await stop.reached();
    expect(await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).toMatch(
      /^rowferry_rows_copied_total\S* 2000$/m,
    );
    worker.child.kill('SIGTERM');
    await until(() => worker.output.stderr.includes('STOPPING'), 'the drain');
    await stop.open();
    const { status, stderr } = await worker.ended;
    const copied = stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      .filter(({ message }) => message === 'Partition copied');
    expect([status, copied.map(({ partition }) => partition)]).toEqual([0, [0, 1, 2]]);
    rowferry(['worker', '--task-queue', taskQueue], options);
    expect((await handle.result()).rowsWritten).toBe(4000);
  });
});
