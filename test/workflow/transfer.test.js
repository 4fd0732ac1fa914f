import { getEventListeners } from 'node:events';
import { defaultPayloadConverter } from '@temporalio/common';
import { afterEach, describe, expect, test } from 'vitest';
import { failureOf, startTransfer, transferProgress, watchTransfer } from '../../dist/client/index.js';
import { freePort, until } from '../../scripts/services/local.js';
import { gate } from '../support/gate.js';
import { connect, uniqueName, usePostgres } from '../support/postgres.js';
import { useTemporal } from '../support/temporal.js';

const db = await usePostgres();
const { username: user, password } = new URL(db.url);
const temporal = await useTemporal({ secrets: (name) => ({ db: password, wrong: 'not-the-password' })[name] });
const source = await db.table('AS SELECT g id, md5(g::text) note FROM generate_series(1, 30000) g', 'ANALYZE $t');
const cut = { partitionColumn: 'id', lowerBound: 0, upperBound: 30000, numPartitions: 3 };
const count = async (table) => Number(await db.value(`SELECT count(*) FROM ${table}`));

afterEach(async () => {
  temporal.around = undefined;
  expect(await db.staging()).toEqual([]);
  await until(async () => (await db.sessions()).length === 0, 'the sessions to end', 10);
});

function recordCalls() {
  const calls = [];
  temporal.around = (name, _input, run) => calls.push(name) && run();
  return calls;
}

test('copies in partitions and reports what it did', async () => {
  const target = uniqueName('d');
  const result = await temporal.run({ read: db.side(source, cut), write: db.side(target) });
  expect(result).toMatchObject({
    status: 'written',
    rowsRead: 30000,
    rowsWritten: 30000,
    rowsRejected: 0,
    partitions: 3,
    warnings: [],
  });
  expect(result.bytes).toBeGreaterThan(30000 * 36);
  expect(result.durationMs).toBeGreaterThan(0);
  expect(await db.value(`SELECT count(*) FROM (TABLE ${source} INTERSECT ALL TABLE ${target}) same`)).toBe('30000');
});

describe.each([
  ['missing', undefined],
  ['empty', []],
  ['filled', [7]],
])('a target that is %s', (_, old) => {
  test.each([
    [{}, old],
    [{ mode: 'ignore' }, old],
    [{ mode: 'append' }, [1, ...(old ?? [])]],
    [{ mode: 'overwrite' }, [1]],
    [{ mode: 'overwrite', truncate: true }, [1]],
  ])('with %j', async (mode, expected = [1]) => {
    const target = old ? await db.table(`AS SELECT unnest('{${old}}'::int[]) id`) : uniqueName('d');
    const outcome = await temporal
      .run({ read: { schema: 'id INT', rows: [[1]] }, write: db.side(target, mode) })
      .catch(failureOf);
    const kept = { undefined: 'TargetExists', ignore: 'skipped' }[mode.mode];
    expect([outcome.status ?? outcome.type, await db.ids(target)]).toEqual([(old && kept) || 'written', expected]);
  });
});

test.each([false, true])(
  'a reader sees only the old or the new rows during an overwrite with truncate: %s',
  async (truncate) => {
    const target = await db.table("AS SELECT -g id, 'old' note FROM generate_series(1, 500) g");
    const reader = await connect(db.url);
    const seen = [];
    const look = async () => seen.push((await reader.rows(`SELECT count(*), min(id) FROM ${target}`)).join());
    let running = true;
    await look();
    const job = temporal
      .run({ read: db.side(source, cut), write: db.side(target, { mode: 'overwrite', truncate }) })
      .finally(() => {
        running = false;
      });
    while (running) await look();
    await Promise.all([job, look().then(reader.close)]);
    expect(seen.filter((state, index) => state !== seen[index - 1])).toEqual(['500,-500', '30000,1']);
  },
);

test('progress counts finished partitions, and the rows of running ones', async () => {
  const { read, reached, open } = await gate(db);
  const handle = await temporal.start({ read: read({ numPartitions: 1 }), write: db.side(uniqueName('d')) });
  await reached();
  expect(await handle.query('progress')).toMatchObject({
    phase: 'copying',
    partitions: { total: 4, running: 1, done: 2 },
    rows: 2000,
  });
  await until(async () => (await transferProgress(temporal.client, handle.workflowId)).rows > 2400, 'a heartbeat');
  await open();
  let last;
  const { signal } = new AbortController();
  for await (last of watchTransfer(temporal.client, handle.workflowId, { intervalMs: 50, signal }));
  expect(getEventListeners(signal, 'abort')).toEqual([]);
  expect(last).toMatchObject({
    phase: 'done',
    partitions: { done: 4 },
    rows: 4000,
    bytes: (await handle.result()).bytes,
  });
});

test("the web UI's summaries name the tables and each range", async () => {
  const handle = await temporal.start({
    read: db.side(source, { ...cut, numPartitions: 2 }),
    write: db.side('labelled'),
  });
  await handle.result();
  const summaries = (await handle.fetchHistory()).events.flatMap(({ userMetadata }) =>
    userMetadata?.summary ? defaultPayloadConverter.fromPayload(userMetadata.summary) : [],
  );
  expect(summaries).toEqual([
    `${source} → labelled`,
    `Plan ${source} → labelled`,
    'Stage labelled',
    `Copy ${source} 1/2: "id" < 15000 OR "id" IS NULL`,
    `Copy ${source} 2/2: "id" >= 15000`,
    'Publish labelled',
    'Clean up labelled',
  ]);
});

test('no more than numPartitions run at once, and a long history continues as new', async () => {
  let [running, most] = [0, 0];
  temporal.around = async (_name, _input, run) => {
    most = Math.max(most, ++running);
    return run().finally(() => running--);
  };
  const predicates = Array.from({ length: 70 }, (_, n) => `id = ${n + 1}`);
  const handle = await temporal.start({
    read: db.side(source, { predicates, numPartitions: 3 }),
    write: db.side('many'),
  });
  expect(await handle.result()).toMatchObject({ rowsWritten: 70, partitions: 70 });
  expect([most, await db.ids('many')]).toEqual([3, predicates.map((_, n) => n + 1)]);
  expect((await handle.describe()).runId).not.toBe(handle.firstExecutionRunId);
});

describe('bad input fails at the first attempt, names the cause and touches nothing', async () => {
  const login = { url: db.jdbcUrl, user };
  const closedPort = `jdbc:postgresql://127.0.0.1:${await freePort()}/db`;
  test.each([
    [
      'an engine',
      { url: 'jdbc:db2://localhost/db' },
      {},
      'InvalidJob',
      /no connector serves a url that starts with jdbc:db2:/,
    ],
    ['a port', {}, { url: closedPort }, 'Unreachable', /^write .*cannot connect to 127.0.0.1.*Check the host and port/],
    ['a database', { dbname: 'nope' }, {}, 'NotFound', /database "nope" does not exist/],
    [
      'a login',
      { ...login, password: { secret: 'wrong' } },
      {},
      'LoginFailed',
      /^read .*password authentication failed/,
    ],
    ['a secret', { ...login, password: { secret: 'nope' } }, {}, 'InvalidJob', /secret "nope" is not set/],
    ['a connection', { url: undefined, connectionName: 'nope' }, {}, 'InvalidJob', /no connection "nope"/],
    ['a table', { dbtable: 'nope' }, {}, 'NotFound', /^read nope: relation "nope" does not exist/],
    ['a query', { dbtable: '(SELEC 1) q' }, {}, 'SqlError', /syntax error/],
    ['a column', { partitionColumn: 'nope' }, {}, 'InvalidJob', /column "nope"/],
  ])('%s', async (_, read, write, type, message) => {
    const [target, calls] = [await db.table('AS SELECT 7 id'), recordCalls()];
    const failure = await temporal.failure({
      read: db.side(source, read),
      write: db.side(target, { mode: 'overwrite', ...write }),
    });
    expect([failure, calls, await db.ids(target)]).toEqual([
      { type, message: expect.stringMatching(message) },
      ['rowferryPlan'],
      [7],
    ]);
    expect(failure.message).not.toMatch(/not-the-password|throwaway/);
  });

  test('a value, which also stops the other partitions', async () => {
    const { read } = await gate(db);
    const target = await db.table('(id int, pad text)');
    const job = {
      read: read({ customSchema: 'pad VARCHAR(9)', predicates: ['id = 2500', 'id = 1'] }),
      write: db.side(target, { mode: 'append' }),
    };
    expect(await temporal.failure(job)).toEqual({ type: 'BadData', message: expect.stringContaining('column "pad"') });
    expect(await count(target)).toBe(0);
  });

  test('a job that was started without validation', async () => {
    const start = (job) =>
      temporal.client.workflow.execute('transfer', {
        taskQueue: temporal.taskQueue,
        workflowId: uniqueName('w'),
        args: [job],
      });
    expect(await start(null).catch(failureOf)).toMatchObject({ type: 'InvalidJob' });
    const mistyped = await start({ read: db.side(source, { fetchsiz: 1 }), write: db.side('d') }).catch(failureOf);
    expect(mistyped).toEqual({ type: 'InvalidJob', message: expect.stringContaining('Did you mean "fetchsize"') });
  });

  test('an unreachable server is retried on request, as often as the policy says', async () => {
    const calls = recordCalls();
    const retry = { whenUnreachable: true, maximumAttempts: 3, initialInterval: 10 };
    expect(
      await temporal.failure({ read: db.side(source, { url: closedPort }), write: db.side('d'), retry }),
    ).toMatchObject({ type: 'Unreachable' });
    expect(calls).toHaveLength(3);
  });
});

test('an inline password is refused', () =>
  expect(startTransfer(temporal.client, { read: db.side(source), write: db.side('d') })).rejects.toThrow(
    /read.url holds a password/,
  ));
