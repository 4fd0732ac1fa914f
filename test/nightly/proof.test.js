import { describe, expect, test } from 'vitest';
import { planJob, verifyJob } from '../../dist/worker/index.js';
import { gate } from '../support/gate.js';
import { useMysql } from '../support/mysql.js';
import { connect, uniqueName, usePostgres } from '../support/postgres.js';
import { useTemporal } from '../support/temporal.js';

const [db, mysql, temporal] = [await usePostgres(), await useMysql(), await useTemporal()];
const before = (activity, work) => {
  temporal.around = async (name, input, run) => {
    if (name === activity) await work(input);
    return run();
  };
};

describe('verify and minRows', () => {
  const read = {
    schema: 'id INT, doc JSON',
    rows: [
      [1, '{"b": 1.0, "a": 2}'],
      [2, null],
    ],
  };

  test('a value that staging does not hold as it was sent stops the publish', async () => {
    const target = await db.table('(id int, doc jsonb)');
    const job = { read, write: db.side(target, { mode: 'append', verify: true }) };
    before('rowferryVerify', ({ run }) => db.rows(`UPDATE rf_${run.id} SET doc = '{}' WHERE id = 2`));
    expect([await temporal.failure(job), await db.ids(target)]).toEqual([
      { type: 'CheckFailed', message: expect.stringContaining('checksum') },
      [],
    ]);
    temporal.around = undefined;
    await temporal.run(job);
    expect(await db.ids(target)).toEqual([1, 2]);
  });

  test('minRows keeps an empty source from wiping a table', async () => {
    const target = await db.table('AS SELECT 7 id');
    const failure = await temporal.failure({
      read: { ...read, rows: [] },
      write: db.side(target, { mode: 'overwrite', minRows: 1 }),
    });
    expect([failure.type, await db.ids(target), await db.staging()]).toEqual(['CheckFailed', [7], []]);
  });

  test.skipIf(!mysql)('a copy in another engine is compared later, and one changed value shows', async () => {
    const source = await db.table(
      'AS SELECT g id, g % 2 = 0 even, now() at, g / 4.0::float8 f FROM generate_series(1, 50) g',
    );
    const job = { read: db.side(source, { numPartitions: 2 }), write: mysql.side(source) };
    await temporal.run(job);
    expect(await verifyJob(job)).toMatchObject({ equal: true, target: { rows: 50 } });
    await mysql.rows(`UPDATE ${source} SET at = at + INTERVAL 1 MICROSECOND WHERE id = 9`);
    expect(await verifyJob(job)).toMatchObject({ equal: false, target: { rows: 50 } });
  });
});

test('two runs at once share the new rows between them, and a crash after publish repeats none', async () => {
  const [source, target] = [await db.table('AS SELECT generate_series(1, 9) id'), uniqueName('d')];
  const job = { read: db.side(source, { jobBookmarkKeys: 'id' }), write: db.side(target, { mode: 'append' }) };
  let lost = false;
  before('rowferryPublish', async () => {
    temporal.around = async (name, _input, run) => {
      const result = await run();
      if (name !== 'rowferryPublish' || lost) return result;
      lost = true;
      throw new Error('the reply was lost');
    };
    await temporal.run(job);
    await db.rows(`INSERT INTO ${source} VALUES (10)`);
  });
  expect(await temporal.run(job)).toMatchObject({
    rowsWritten: 1,
    warnings: [expect.stringContaining('has moved bookmark')],
  });
  expect([await db.ids(target), lost]).toEqual([[1, 2, 3, 4, 5, 6, 7, 8, 9, 10], true]);
});

describe('snapshot', () => {
  test('the total holds while money moves between accounts, in a table without a key', async () => {
    const source = await db.table('AS SELECT g id, 100 balance FROM generate_series(1, 2000) g');
    const read = db.side(source, { numPartitions: 4 });
    const teller = await connect(db.url);
    before('rowferryCopy', () =>
      teller.rows(`UPDATE ${source} SET balance = balance + CASE WHEN id <= 1000 THEN -1 ELSE 1 END`),
    );
    const total = async (snapshot) => {
      await temporal.run({
        read: { ...read, snapshot },
        write: db.side('accounts', { mode: 'overwrite' }),
        maxConnections: 1,
      });
      return db.rows('SELECT count(*), sum(balance) FROM accounts');
    };
    expect(await total(true)).toEqual([['2000', '200000']]);
    expect(await total(false)).not.toEqual([['2000', '200000']]);
    await teller.close();
    expect((await planJob({ read: { ...read, snapshot: true }, write: db.side('d') })).partitions[0]).toMatch(
      /^ctid < /,
    );
  });

  const loseSnapshot = () =>
    db.rows(
      `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database() AND query = 'SELECT pg_export_snapshot()'`,
    );
  const cut = { partitionColumn: 'id', lowerBound: 0, upperBound: 1000, numPartitions: 4, snapshot: true };

  test('a lost one starts the copy over, so two moments are never mixed', async () => {
    const source = await db.table('AS SELECT generate_series(1, 1000) id');
    before('rowferryCopy', async ({ index }) => {
      if (index !== 1) return;
      temporal.around = undefined;
      await loseSnapshot();
      await db.rows(`UPDATE ${source} SET id = 2000 WHERE id = 1`);
    });
    const result = await temporal.run({
      read: db.side(source, cut),
      write: db.side(source, { mode: 'overwrite' }),
      maxConnections: 1,
    });
    expect(result).toMatchObject({ rowsWritten: 1000, warnings: [expect.stringContaining('started over')] });
    expect(await db.rows(`SELECT count(*), min(id), max(id) FROM ${source}`)).toEqual([['1000', '2', '2000']]);
  });

  test('one that is lost every time fails the job after three tries', async () => {
    const [source, runs] = [await db.table('AS SELECT 1 id'), new Set()];
    before('rowferryCopy', ({ run }) => loseSnapshot(runs.add(run.id)));
    const failure = await temporal.failure({ read: db.side(source, cut), write: db.side('never'), maxConnections: 1 });
    expect([failure.type, runs.size, await db.staging()]).toEqual(['SnapshotLost', 3, []]);
  });

  test('its holder lets go when the workflow is terminated', async () => {
    temporal.around = undefined;
    const { read, reached, open } = await gate(db);
    const handle = await temporal.start({
      read: read({ snapshot: true }),
      write: db.side(uniqueName('d'), { reliabilityLevel: 'BEST_EFFORT' }),
    });
    await reached();
    await handle.terminate();
    await open();
    await expect.poll(db.sessions, { timeout: 20_000 }).toEqual([]);
  });

  test('a source without snapshots refuses it, and names the alternative', async () => {
    const job = planJob({ read: { rows: [{ id: 1 }], schema: 'id INT', snapshot: true }, write: db.side('d') });
    await expect(job).rejects.toThrow(/option snapshot: inline cannot.*one partition/);
  });
});
