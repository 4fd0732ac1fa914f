import assert from 'node:assert/strict';
import type { Row } from '../../connectors/rows/copy-text.js';
import { parseSchema } from '../../job/types/ddl.js';
import { Stepper } from '../stepper.js';
import { type Case, ID_SCHEMA, idTable, range, Trial } from '../subject.js';

const SCHEMA = 'id INT NOT NULL, note STRING, seq INT';
const UPSERT = { mode: 'upsert', upsertKeyColumns: 'id' };

const tableOf = (schema: string, ...partitions: Row[][]) => ({ columns: parseSchema(schema, 'schema'), partitions });
const sorted = async (trial: Trial, schema = SCHEMA) =>
  (await trial.readBack(schema)).rows.sort(([a], [b]) => Number(a) - Number(b));

export const mergingCases: Case[] = [
  {
    name: 'upsert: creates, updates and inserts, keeps other columns, and is safe to repeat',
    sql: true,
    async run(trial) {
      await trial
        .writing(
          tableOf(SCHEMA, [
            ['1', 'a', '1'],
            ['2', 'b', '2'],
          ]),
          UPSERT,
        )
        .all();
      const job = await trial
        .writing(tableOf('id INT, note STRING', [['2', null]], [['3', 'c']]), UPSERT)
        .upToPublish();
      assert.deepEqual(
        [await job.publish(1), await job.publish(2), await job.cleanUp()],
        ['written', 'written', 'written'],
      );
      assert.deepEqual(await sorted(trial), [
        ['1', 'a', '1'],
        ['2', null, '2'],
        ['3', 'c', null],
      ]);
      await trial.expectSettled([1, 2, 3]);
    },
  },
  {
    name: 'upsert: a key that the source has twice fails, unless an ordering column picks the winner',
    sql: true,
    async run(trial) {
      const twice = tableOf(
        SCHEMA,
        [
          ['1', 'late', '9'],
          ['2', 'only', null],
        ],
        [
          ['1', 'early', '3'],
          ['1', 'unknown', null],
        ],
      );
      await assert.rejects(trial.writing(twice, UPSERT).all(), { type: 'BadData', message: /"id" = 1 more than once/ });
      await trial.expectSettled(undefined);
      for (const _ of ['into a new table', 'into the same']) {
        await trial.writing(twice, { ...UPSERT, upsertOrderColumn: 'seq' }).all();
        assert.deepEqual(await sorted(trial), [
          ['1', 'late', '9'],
          ['2', 'only', null],
        ]);
      }
    },
  },
  {
    name: 'upsert: a NULL key fails',
    sql: true,
    async run(trial) {
      await trial.writing(idTable([7])).all();
      await assert.rejects(trial.writing(tableOf(ID_SCHEMA, [[null, 'a']]), UPSERT).all(), {
        type: 'BadData',
        message: /NULL/,
      });
      await trial.expectSettled([7]);
    },
  },
  {
    name: 'addColumns: a new source column is added to the target',
    sql: true,
    async run(trial) {
      await trial.writing(idTable([1])).all();
      await trial.writing(tableOf(SCHEMA, [['2', 'b', '5']]), { mode: 'append', addColumns: true }).all();
      assert.deepEqual(await sorted(trial), [
        ['1', 'row 1', null],
        ['2', 'b', '5'],
      ]);
    },
  },
  {
    name: 'verify: staged rows read back with the checksum that they were sent with',
    async run(trial) {
      const schema =
        'id INT, price DECIMAL(9,3), at TIMESTAMP, score DOUBLE, ok BOOLEAN, doc JSON, raw BINARY, note STRING';
      const row = (id: number) => [
        String(id),
        '1.50',
        '2024-01-01 00:00:00.50+00',
        '1.0e3',
        '1',
        '{"b":1,"a":[2.0]}',
        '\\x00ff',
        'a\tb',
      ];
      const table = tableOf(schema, [row(1), row(2)], [['3', ...Array(7).fill(null)]]);
      for (const _ of ['a new target', 'the same']) await trial.writing(table, { mode: 'append', verify: true }).all();
      await trial.expectSettled([1, 1, 2, 2, 3, 3]);
    },
  },
  {
    name: 'bookmarks: each run loads what is new, and two at once cannot load the same rows',
    sql: true,
    async run(trial) {
      const { subject } = trial;
      const source = new Trial(subject);
      const add = (ids: number[]) => source.writing(idTable(ids), { mode: 'append' }).all();
      const read = { ...subject.read(source.table, ID_SCHEMA), jobBookmarkKeys: 'id' };
      const run = () => new Stepper(read, { ...subject.write(trial.table), mode: 'append' }, subject.config);
      await add([1, 2]);
      if (subject.bookmarks === false) return assert.rejects(run().all(), { type: 'InvalidJob', message: /bookmark/ });
      assert.deepEqual([(await run().all()).rows, (await run().all()).rows], [2, 0]);
      await add([3, 4]);
      const [first, second] = [await run().upToPublish(), await run().upToPublish()];
      await first.publish();
      await assert.rejects(second.publish(), { type: 'BookmarkMoved' });
      await Promise.all([first.cleanUp(), second.cleanUp()]);
      await trial.expectSettled(range(1, 4));
    },
  },
];
