import assert from 'node:assert/strict';
import { parseSchema } from '../../job/types/ddl.js';
import { type Case, ID_SCHEMA, idTable, range, WRITES } from '../subject.js';

const NEW = range(1, 20);
const TARGETS = { missing: undefined, empty: [], filled: [101, 102] };
const MODES = [
  ...WRITES,
  { name: 'errorIfExists', options: {}, keepsOld: true, sql: false },
  { name: 'ignore', options: { mode: 'ignore' }, keepsOld: true, sql: false },
];

const everyMode = MODES.flatMap(({ name, options, keepsOld, sql }) =>
  Object.entries(TARGETS).map(
    ([state, old]): Case => ({
      name: `modes: ${name}, target ${state}`,
      sql,
      async run(trial) {
        if (old) await trial.writing(idTable(old)).all();
        const job = trial.writing(idTable(NEW, 3), options).all();
        if (old && name === 'errorIfExists') await assert.rejects(job, { type: 'TargetExists' });
        else assert.equal((await job).status, old && name === 'ignore' ? 'skipped' : 'written');
        if (old && (name === 'errorIfExists' || name === 'ignore')) return trial.expectSettled(old);
        await trial.expectSettled([...(keepsOld && old ? old : []), ...NEW]);
      },
    }),
  ),
);

export const modeCases: Case[] = [
  ...everyMode,
  {
    name: 'modes: an empty source replaces the rows and keeps its columns',
    async run(trial) {
      await trial.writing(idTable([7])).all();
      await trial.writing(idTable([], 2), { mode: 'overwrite' }).all();
      await trial.expectSettled([]);
      const { columns, rows } = await trial.readBack(ID_SCHEMA);
      assert.deepEqual([columns.map(({ name }) => name), rows], [['id', 'note'], []]);
    },
  },
  {
    name: 'modes: columns match by name in any order and case',
    sql: true,
    async run(trial) {
      await trial.writing(idTable([])).all();
      const columns = parseSchema('NOTE STRING, Id INT', 'schema');
      await trial.writing({ columns, partitions: [[['five', '5']]] }, { mode: 'append' }).all();
      assert.deepEqual((await trial.readBack(ID_SCHEMA)).rows, [['5', 'five']]);
    },
  },
  {
    name: 'modes: a column that the target lacks is refused before anything changes',
    sql: true,
    async run(trial) {
      await trial.writing(idTable([7])).all();
      const table = { columns: parseSchema('id INT, extra INT', 'schema'), partitions: [[['1', '2']]] };
      const job = trial.writing(table, { mode: 'overwrite', truncate: true }).all();
      await assert.rejects(job, { type: 'InvalidJob', message: /"extra"/ });
      await trial.expectSettled([7]);
    },
  },
  {
    name: 'modes: NOT NULL carries over, and a NULL for it leaves the old rows',
    sql: true,
    async run(trial) {
      await trial
        .writing({ columns: parseSchema('id INT NOT NULL, note STRING', 'schema'), partitions: [[['7', null]]] })
        .all();
      assert.deepEqual(
        (await trial.readBack(ID_SCHEMA)).columns.map(({ nullable }) => nullable),
        [false, true],
      );
      const table = { ...idTable([]), partitions: [[['1', 'a']], [[null, 'b']]] };
      const job = trial.writing(table, { mode: 'overwrite', truncate: true }).all();
      await assert.rejects(job, { type: 'BadData', message: /\bid\b/i });
      await trial.expectSettled([7]);
    },
  },
  {
    name: 'modes: createTableColumnTypes sets a type, and a value that it would round fails',
    sql: true,
    async run(trial) {
      const columns = parseSchema('id INT, price DECIMAL(12,4)', 'schema');
      const options = { mode: 'overwrite', createTableColumnTypes: 'price DECIMAL(6,2)' };
      await trial.writing({ columns, partitions: [[['7', '12.2500']]] }, options).all();
      assert.deepEqual((await trial.readBack('id INT, price DECIMAL(6,2)')).rows, [['7', '12.25']]);
      const rounded = trial.writing({ columns, partitions: [[['8', '12.2549']]] }, options).all();
      await assert.rejects(rounded, { type: 'BadData', message: /"price"/ });
      await trial.expectSettled([7]);
    },
  },
  {
    name: 'modes: BEST_EFFORT creates, appends, truncates and replaces',
    sql: true,
    async run(trial) {
      const write = (ids: number[], options: object) =>
        trial.writing(idTable(ids, 2), { reliabilityLevel: 'BEST_EFFORT', ...options }).all();
      await write([1, 2], {});
      await write([3, 4], { mode: 'append' });
      await trial.expectSettled([1, 2, 3, 4]);
      await write([5, 6], { mode: 'overwrite', truncate: true });
      await trial.expectSettled([5, 6]);
      await write([7, 8], { mode: 'overwrite' });
      await trial.expectSettled([7, 8]);
    },
  },
];
