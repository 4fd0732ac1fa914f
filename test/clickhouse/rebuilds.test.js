// Upserts and slices, with other clients at work at chosen moments.
import { describe, expect, test } from 'vitest';
import { Stepper } from '../../dist/testing/index.js';
import { until } from '../../scripts/services/local.js';
import { useClickHouse } from '../support/clickhouse.js';
import { cuttingProxy } from '../support/proxy.js';
import { copy } from '../support/steps.js';

const db = await useClickHouse();
const pairs = (...rows) => ({ schema: 'id INT NOT NULL, n INT NOT NULL', rows });
const tableOf = (engine, ...statements) => db.table(`(id Int32, n Int32) ENGINE = ${engine}`, ...statements);
const held = async (table, final = '') =>
  (await db.rows(`SELECT id, n FROM ${table} ${final} ORDER BY ALL`)).map(String);

const WITHIN = { column: 'id', op: '<', value: 10 };
const UPSERT = { mode: 'upsert', upsertKeyColumns: 'id' };
const MIRROR = { ...UPSERT, deleteMissing: true };
const SLICE = { mode: 'overwrite', replaceWhere: WITHIN };

/** The job has its snapshot; it has looked at the target for the last time; it has exchanged it. */
const BUILDING = /CREATE TABLE \S+_coming/;
const EXCHANGING = /EXCHANGE TABLES \S+ AND \S+`t_/;
const EXCHANGED = /DETACH TABLE/;

/** A job that is about to turn 1, 2 and 10 into 1, 3 and 10. */
async function staged(options = MIRROR, engine = 'MergeTree ORDER BY id') {
  const [proxy, table] = [
    await cuttingProxy(db.url),
    await tableOf(engine, 'INSERT INTO $t SETTINGS optimize_on_insert = 0 VALUES (1, 0), (2, 0), (10, 0)'),
  ];
  const source = { ...pairs([1, 1], [3, 1]), filter: WITHIN };
  const job = await new Stepper(source, { url: proxy.url, dbtable: table, ...options }).upToPublish();
  const run = async (...statements) => {
    for (const sql of statements) await db.rows(sql.replace('$t', table));
  };
  return { proxy, table, job, run, finish: (attempt) => job.publish(attempt).finally(() => job.cleanUp()) };
}
const RESULT = ['1,1', '3,1', '10,0'];

describe.skipIf(!db)('rows that others insert', () => {
  const INSERT = 'INSERT INTO $t VALUES (10, 0), (11, 0)';

  test.for([
    ['deleteMissing', MIRROR, 'MergeTree PARTITION BY id % 4 ORDER BY id'],
    ['replaceWhere', SLICE, 'MergeTree ORDER BY id'],
  ])('during %s are all kept once, merged with old ones or not', async ([, options, engine]) => {
    for (const merging of [[], ['OPTIMIZE TABLE $t FINAL']]) {
      const { proxy, table, job, run, finish } = await staged(options, engine);
      const late = [BUILDING, EXCHANGING, EXCHANGED].map((at) => proxy.before(at, () => run(INSERT, ...merging)));
      await Promise.all([...late, finish()]);
      expect(await held(table)).toEqual([...RESULT, ...Array(3).fill('10,0'), ...Array(3).fill('11,0')]);
      expect([[...job.warnings], await db.staging()]).toEqual([[], []]);
    }
  });

  test.for([EXCHANGING, EXCHANGED, /'ready:late/, /EXCHANGE TABLES \S+_late/, /MOVE PARTITION.*TO TABLE \S+`t_/])(
    'just before the exchange are kept once after a crash at %s, by a retry or the clean-up',
    async (crash) => {
      for (const retried of [true, false]) {
        const { proxy, table, job, run } = await staged(MIRROR, 'MergeTree PARTITION BY id % 2 ORDER BY id');
        const late = proxy.before(EXCHANGING, () => run(INSERT));
        proxy.cutAfter(crash);
        await Promise.all([late, expect(job.publish()).rejects.toMatchObject({ retryable: true })]);
        if (retried) await job.publish(2);
        expect([await job.cleanUp(), await held(table), await db.staging()]).toEqual([
          'written',
          [...RESULT, '10,0', '11,0'],
          [],
        ]);
      }
    },
  );

  test('by a statement that outlasts the exchange are waited for', async () => {
    const { proxy, table, finish } = await staged();
    const [id, query] = [
      `slow-${table}`,
      `INSERT INTO ${table} SELECT 11, sleepEachRow(2) FROM numbers(3) SETTINGS max_block_size = 1`,
    ];
    let slow;
    const started = proxy.before(EXCHANGING, async () => {
      slow = db.client.command({ query, query_id: id });
      const reading = () => db.column('SELECT query_id FROM system.processes WHERE read_rows > 0');
      await until(async () => (await reading()).includes(id), 'the insert');
    });
    await Promise.all([started, finish()]);
    await slow;
    expect(await held(table)).toEqual([...RESULT, '11,0', '11,0', '11,0']);
  });

  test.for([[[]], [['OPTIMIZE TABLE $t FINAL']]])(
    'replace those of a ReplacingMergeTree in their order %j',
    async ([merging]) => {
      const { proxy, table, run, finish } = await staged(MIRROR, 'ReplacingMergeTree ORDER BY id');
      const versions = [5, 9, 2, 7].map((n) => `INSERT INTO $t VALUES (10, ${n}), (1, ${n})`);
      const late = proxy.before(BUILDING, () =>
        run(versions[0], ...merging, 'SYSTEM STOP MERGES $t', ...versions.slice(1)),
      );
      await Promise.all([late, finish()]);
      expect(await held(table, 'FINAL')).toEqual(['1,7', '3,1', '10,7']);
    },
  );
});

describe.skipIf(!db)('rows that others change', () => {
  const PATCHED = 'MergeTree ORDER BY id SETTINGS enable_block_number_column = 1, enable_block_offset_column = 1';

  test.for([
    ['ALTER TABLE $t UPDATE n = 5 WHERE id = 10 SETTINGS mutations_sync = 1', undefined, ['10,5']],
    ['DELETE FROM $t WHERE id = 10', undefined, []],
    ['TRUNCATE TABLE $t', undefined, []],
    ['UPDATE $t SET n = 5 WHERE id = 10', PATCHED, ['10,5']],
    ['INSERT INTO $t VALUES (10, 5);OPTIMIZE TABLE $t FINAL', 'SummingMergeTree ORDER BY id', ['10,5']],
  ])('by %s make the rebuild start over', async ([change, engine, outside]) => {
    const { proxy, table, job, run, finish } = await staged(MIRROR, engine);
    const late = proxy.before(BUILDING, () => run(...change.split(';')));
    await Promise.all([late, expect(job.publish()).rejects.toMatchObject({ type: 'Contention' })]);
    await finish(2);
    expect(await held(table)).toEqual(['1,1', '3,1', ...outside]);
  });

  test('by a mutation that has not finished hold the rebuild back', async () => {
    const { table, job, run, finish } = await staged();
    await run('SYSTEM STOP MERGES $t', 'ALTER TABLE $t DELETE WHERE id = 10 SETTINGS mutations_sync = 0');
    await expect(job.publish()).rejects.toThrow(/unfinished mutation/);
    await run('SYSTEM START MERGES $t', 'ALTER TABLE $t DELETE WHERE 0 SETTINGS mutations_sync = 1');
    await finish(2);
    expect(await held(table)).toEqual(['1,1', '3,1']);
  });

  test('just before the exchange are set aside, with a warning', async () => {
    const { proxy, table, job, run, finish } = await staged();
    const late = proxy.before(EXCHANGING, () =>
      run('ALTER TABLE $t UPDATE n = 5 WHERE id = 10 SETTINGS mutations_sync = 1'),
    );
    await Promise.all([late, finish()]);
    const kept = `rowferry_kept_${job.run.id}`;
    expect([...job.warnings]).toEqual([expect.stringContaining(kept)]);
    expect([await held(table), await held(kept)]).toEqual([RESULT, ['1,0', '2,0', '10,5']]);
  });
});

describe.skipIf(!db)('a rebuild', () => {
  test.for([MIRROR, SLICE])('that changes nothing leaves the table itself in place %o', async (options) => {
    const table = await tableOf('MergeTree ORDER BY id', 'INSERT INTO $t VALUES (1, 1)');
    const identity = () => db.rows(`SELECT uuid FROM system.tables WHERE name = '${table}'`);
    const before = await identity();
    const { status } = await copy(pairs([1, 1]), db.side(table, options));
    expect([status, await identity()]).toEqual(['written', before]);
  });

  test('counts the same for a repeat whose first reply was lost', async () => {
    const [proxy, table] = [
      await cuttingProxy(db.url),
      await tableOf('MergeTree ORDER BY id', 'INSERT INTO $t VALUES (1, 0), (2, 0)'),
    ];
    const job = new Stepper(pairs([1, 1], [3, 1]), { url: proxy.url, dbtable: table, ...MIRROR });
    proxy.cutAfter(EXCHANGING);
    await expect(job.all()).rejects.toMatchObject({ retryable: true });
    const counts = await db.value(
      `SELECT detail FROM rowferry_ledger WHERE run_id = '${job.run.id}' AND step = 'changes'`,
    );
    expect(JSON.parse(counts)).toEqual({ inserted: 1, updated: 1, unchanged: 0, deleted: 1 });
  });

  test('keeps the latest version of each row that stays in a ReplacingMergeTree', async () => {
    const versions = [300_000, 10, 200_000, 10].map(
      (size, n) => `INSERT INTO $t SELECT number + 10, ${n} FROM numbers(${size})`,
    );
    const table = await tableOf('ReplacingMergeTree ORDER BY id', 'SYSTEM STOP MERGES $t', ...versions);
    const totals = () => db.rows(`SELECT n, count() FROM ${table} FINAL WHERE id >= 10 GROUP BY n ORDER BY n`);
    const before = await totals();
    await copy(pairs([1, 1]), db.side(table, { ...SLICE, custom_settings: 'max_threads=8,max_insert_threads=8' }));
    expect(await totals()).toEqual(before);
  });

  test('lets a row that moves into the slice outrank its older version', async () => {
    const table = await tableOf('ReplacingMergeTree ORDER BY id', 'INSERT INTO $t VALUES (1, 0), (2, 0)');
    await copy(pairs([1, 1]), db.side(table, { mode: 'overwrite', replaceWhere: { column: 'n', op: '=', value: 1 } }));
    expect(await held(table, 'FINAL')).toEqual(['1,1', '2,0']);
  });

  test('brings no older version of a deleted row to light', async () => {
    const versions = ['INSERT INTO $t VALUES (1, 0), (2, 1)', 'INSERT INTO $t VALUES (1, 1), (2, 0)'];
    const filter = { column: 'n', op: '=', value: 1 };
    for (const options of [MIRROR, { mode: 'overwrite', replaceWhere: filter }]) {
      const table = await tableOf('ReplacingMergeTree ORDER BY id', 'SYSTEM STOP MERGES $t', ...versions);
      const { changes } = await copy({ ...pairs([3, 1]), filter }, db.side(table, options));
      expect([changes.deleted, await held(table, 'FINAL')]).toEqual([1, ['2,0', '3,1']]);
    }
  });

  test('refuses a deletedColumn that is a timestamp and cannot be NULL', async () => {
    const table = await db.table('(id Int32, n Int32, gone DateTime) ENGINE = MergeTree ORDER BY id');
    const job = new Stepper(pairs([1, 1]), db.side(table, { ...UPSERT, deletedColumn: 'gone' }));
    await expect(job.plan()).rejects.toThrow(/"gone" is a DateTime, and must be .* a timestamp that may be NULL/);
  });

  test.for([
    /CREATE TABLE IF NOT EXISTS \S+rebuilds/,
    /CREATE TABLE \S+_seen/,
    /CREATE TABLE \S+_keys/,
    BUILDING,
    EXCHANGING,
  ])('that stands still at %s until the clean-up is over publishes and leaves nothing', async (moment) => {
    const { proxy, table, job } = await staged();
    const cleanUp = proxy.before(moment, () => job.cleanUp());
    await expect(job.publish()).rejects.toThrow();
    expect([await cleanUp, await held(table), await db.staging()]).toEqual([undefined, ['1,0', '2,0', '10,0'], []]);
  });

  test('waits for another that is under way, and then builds on its result', async () => {
    const { proxy, table, finish } = await staged();
    const rival = await new Stepper(pairs([10, 7]), db.side(table, UPSERT)).upToPublish();
    const refused = proxy.before(BUILDING, () => expect(rival.publish()).rejects.toThrow(/another job is publishing/));
    await Promise.all([refused, finish()]);
    await rival.publish(2).finally(() => rival.cleanUp());
    expect([await held(table), await db.staging()]).toEqual([['1,1', '3,1', '10,7'], []]);
  });
});
