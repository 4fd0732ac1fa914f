import assert from 'node:assert/strict';
import { type Case, ID_SCHEMA, idTable } from '../subject.js';

/** Copies the row with this id under another, which shows whether that row was there at the time. */
const echo = (id: number, as: number) => `INSERT INTO %s SELECT ${as}, 'a;%s' FROM %s WHERE id = ${id}`;

export const actionCases: Case[] = [
  {
    name: 'actions: preactions see the old rows and postactions the new, once however often publish runs',
    sql: true,
    async run(trial) {
      await trial.writing(idTable([1])).all();
      const preactions = `${echo(1, 10)}; -- not; this\n${echo(2, 20)};`;
      const options = { mode: 'append', preactions, postactions: `BEGIN; ${echo(2, 30)}; END;` };
      const job = await trial.writing(idTable([2]), options).upToPublish();
      await trial.expectIds([1]);
      for (const attempt of [1, 2]) await job.publish(attempt);
      await job.cleanUp();
      await trial.expectSettled([1, 2, 10, 30]);
      assert.equal((await trial.readBack(ID_SCHEMA)).rows.find(([id]) => id === '10')?.[1], 'a;%s');
    },
  },
  {
    name: 'actions: run for a new table, a replaced one and BEST_EFFORT',
    sql: true,
    async run(trial) {
      const write = (id: number, options: object) =>
        trial.writing(idTable([id]), { preactions: echo(id, 99), postactions: echo(id, id * 10), ...options }).all();
      await write(1, { mode: 'append' });
      await trial.expectSettled([1, 10]);
      await write(2, { mode: 'overwrite' });
      await trial.expectSettled([2, 20]);
      await write(3, { mode: 'append', reliabilityLevel: 'BEST_EFFORT', preactions: echo(2, 4) });
      await trial.expectSettled([2, 3, 4, 20, 30]);
    },
  },
  {
    name: 'actions: a statement that fails is named, and undoes the publish where there is a transaction',
    sql: true,
    async run(trial) {
      await trial.writing(idTable([1])).all();
      const write = (options: object) => trial.writing(idTable([2]), { mode: 'append', ...options }).all();
      const broken = 'SELECT missing FROM %s';
      await assert.rejects(write({ preactions: broken }), { retryable: false, message: /preactions/ });
      await assert.rejects(write({ preactions: 'ROLLBACK' }), { type: 'InvalidJob', message: /ROLLBACK/ });
      const late = write({ preactions: echo(1, 10), postactions: broken });
      if (trial.subject.bookmarks === false) assert.match((await late).warnings.join(), /failed in postactions/);
      else await assert.rejects(late, { retryable: false, message: /postactions/ });
      await trial.expectSettled(trial.subject.bookmarks === false ? [1, 2, 10] : [1]);
    },
  },
];
