// Every step is stopped at each of its statements in turn, on H2 behind the stand-in.
import { describe, expect, test } from 'vitest';
import { idTable, Trial } from '../../dist/testing/subject.js';
import { useH2 } from '../support/oracle.js';
import { connectionLost } from './h2-session.js';

const db = await useH2();
const [OLD, NEW, LATER] = [[7, 8], [1, 2, 3], [99]];

const WRITES = {
  create: { options: {}, before: undefined, after: NEW },
  recreate: { options: { mode: 'overwrite' }, before: OLD, after: NEW },
  truncate: { options: { mode: 'overwrite', truncate: true }, before: OLD, after: NEW },
  append: { options: { mode: 'append' }, before: OLD, after: [...NEW, ...OLD] },
};

/** Stopping before a statement that changes nothing is the same as stopping before the next one that does. */
const changes = (sql) => !/^\s*(SELECT|ALTER SESSION)/.test(sql);

async function setUp({ options, before }) {
  const trial = new Trial(db.subject);
  if (before) {
    await db.rows(`CREATE TABLE "${trial.table}" ("id" NUMBER(10), "note" CLOB)`);
    await db.rows(`INSERT INTO "${trial.table}" ("id") VALUES (${before.join('), (')})`);
  }
  const job = trial.writing(idTable(NEW), options);
  await job.plan();
  return { trial, job };
}

/** Calls `scenario` with 0, 1, 2… until it says that the step has no such point, and returns how many it has. */
async function atEveryPoint(write, scenario) {
  for (let point = 0; ; point++) {
    const { trial, job } = await setUp(write);
    const reached = await scenario(point, trial, job);
    if (await db.exists(trial.table)) await db.rows(`DROP TABLE "${trial.table}"`);
    if (!reached) return point;
  }
}

/** Ends the step's session at a point: before a change, inside PL/SQL blocks too, or else straight after one. */
async function crashing(point, step) {
  let [seen, afterChange] = [0, false];
  let crashed = false;
  db.standIn.onStatement = async (sql, connection) => {
    const counts = afterChange || changes(sql);
    afterChange = changes(sql);
    if (!counts || seen++ !== point) return;
    crashed = true;
    await connection.close();
    throw connectionLost();
  };
  await step().catch((error) => expect(crashed && error.type, error.message).toBe('ConnectionLost'));
  db.standIn.onStatement = undefined;
  return crashed;
}

/** Holds the step before a call that changes something, until it is woken. */
async function freezing(point, step) {
  const [frozen, woken] = [0, 1].map(() => {
    const signal = {};
    return Object.assign(signal, { promise: new Promise((resolve) => Object.assign(signal, { resolve })) });
  });
  let seen = 0;
  db.standIn.onCall = (sql) => {
    if (!changes(sql) || seen++ !== point) return;
    frozen.resolve(true);
    return woken.promise;
  };
  const ended = step().catch((error) => error);
  const reached = await Promise.race([frozen.promise, ended.then(() => false)]);
  db.standIn.onCall = undefined;
  return { reached, wake: () => Promise.resolve(woken.resolve()).then(() => ended) };
}

const staged = (job) => job.stage().then(() => job.copyAll());

describe.skipIf(!db).each(Object.entries(WRITES))('%s', (name, write) => {
  const { before, after } = write;
  const renames = name.endsWith('create');

  test('a publish that crashes anywhere is finished by its retry', async () => {
    const seen = new Set();
    const points = await atEveryPoint(write, async (point, trial, job) => {
      await staged(job);
      const crashed = await crashing(point, () => job.publish(1));
      seen.add(String(await db.ids(trial.table)));
      expect([await job.publish(2), await job.cleanUp()]).toEqual(['written', 'written']);
      await trial.expectSettled(after);
      return crashed;
    });
    expect(points).toBeGreaterThan(4);
    // Only a session that dies inside the block of two renames leaves the name missing.
    expect(seen).toEqual(new Set([before, after, ...(name === 'recreate' ? [undefined] : [])].map(String)));
  });

  test('after a publish that crashes anywhere, clean-up tells the truth and nothing is lost', async () => {
    const outcomes = new Set();
    await atEveryPoint(write, async (point, trial, job) => {
      await staged(job);
      const crashed = await crashing(point, () => job.publish(1));
      const outcome = await job.cleanUp();
      if (crashed) outcomes.add(outcome);
      expect(await job.publish(2).catch((error) => error.type)).toBe(outcome ?? 'RunClosed');
      await trial.expectSettled(outcome ? after : before);
      return crashed;
    });
    expect(outcomes).toEqual(new Set([undefined, 'written']));
  });

  test.each([
    ['its retry', true],
    ['a cancellation', false],
  ])('a publish that freezes anywhere neither blocks %s nor changes anything later', async (_, retried) => {
    const points = await atEveryPoint(write, async (point, trial, job) => {
      await staged(job);
      const { reached, wake } = await freezing(point, () => job.publish(1));
      if (retried) await job.publish(2);
      const outcome = await job.cleanUp();
      await trial.expectIds(outcome ? after : before);
      if (retried) expect(outcome).toBe('written');
      await db.rows(`DROP TABLE IF EXISTS "${trial.table}"`);
      await db.rows(`CREATE TABLE "${trial.table}" ("id" NUMBER(10), "note" CLOB)`);
      await db.rows(`INSERT INTO "${trial.table}" ("id") VALUES (${LATER})`);
      const answer = await wake();
      expect(answer.type ?? answer).toBe(outcome ?? 'RunClosed');
      await trial.expectSettled(LATER);
      return reached;
    });
    expect(points).toBeGreaterThan(renames ? 3 : 0);
  });

  if (name === 'recreate') {
    test.each([
      ['a publish', (job) => job.publish(), 'written'],
      ['a crash between the renames', (job) => crashBetweenRenames(job), undefined],
    ])('a clean-up that crashes anywhere after %s is finished by its retry', async (_, publish, outcome) => {
      const points = await atEveryPoint(write, async (point, trial, job) => {
        await staged(job);
        await publish(job);
        const crashed = await crashing(point, () => job.cleanUp(1));
        expect(await job.cleanUp(2)).toBe(outcome);
        await trial.expectSettled(outcome ? after : before);
        return crashed;
      });
      expect(points).toBeGreaterThan(5);
    });

    test('a swap that wakes anywhere within clean-up is either reported or refused', async () => {
      const outcomes = new Set();
      await atEveryPoint(write, async (point, trial, job) => {
        await staged(job);
        // Its calls are CREATE TABLE, INSERT, the ledger row, and then the swap.
        const publishing = await freezing(3, () => job.publish());
        const cleaning = await freezing(point, () => job.cleanUp());
        const answer = await publishing.wake();
        const outcome = await cleaning.wake();
        outcomes.add(outcome);
        expect(answer.type ?? answer).toBe(outcome ?? 'RunClosed');
        await trial.expectSettled(outcome ? after : before);
        return cleaning.reached;
      });
      expect(outcomes).toEqual(new Set([undefined, 'written']));
    });

    test('if another session takes the name between the renames, the old rows are kept and named', async () => {
      const { trial, job } = await setUp(write);
      await staged(job);
      await crashBetweenRenames(job);
      await db.rows(`CREATE TABLE "${trial.table}" ("id" NUMBER(10))`);
      const old = `rf_${job.run.id}_old`;
      await expect(job.publish(2)).rejects.toMatchObject({
        type: 'TargetConflict',
        message: expect.stringMatching(new RegExp(old)),
      });
      expect(await job.cleanUp()).toBeUndefined();
      expect([await db.ids(old), [...job.warnings].at(-1)]).toEqual([OLD, expect.stringContaining(old)]);
    });

    test('a second rename that fails is undone within the same call', async () => {
      const { trial, job } = await setUp(write);
      await staged(job);
      db.standIn.onStatement = (sql) => {
        if (SECOND_RENAME.test(sql)) throw new Error('ORA-00054: resource busy');
      };
      await expect(job.publish()).rejects.toMatchObject({ type: 'Contention' });
      await trial.expectIds(OLD);
    });
  }

  if (name === 'append') {
    test('staging and loading may crash anywhere', async () => {
      const points = await atEveryPoint(write, async (point, trial, job) => {
        const crashed = await crashing(point, () => staged(job));
        await staged(job);
        await job.publish();
        await job.cleanUp();
        await trial.expectSettled(after);
        return crashed;
      });
      expect(points).toBeGreaterThan(5);
    });

    test('staging and loading may freeze anywhere', async () => {
      const points = await atEveryPoint(write, async (point, trial, job) => {
        const { reached, wake } = await freezing(point, () => staged(job));
        await staged(job);
        await job.publish();
        await job.cleanUp();
        await wake();
        await trial.expectSettled(after);
        return reached;
      });
      expect(points).toBeGreaterThan(3);
    });
  }
});

const SECOND_RENAME = /^ALTER TABLE \S+"rf_[\da-f]{24}_[\da-f]{12}" RENAME TO "t_/;

async function crashBetweenRenames(job) {
  db.standIn.onStatement = async (sql, connection) => {
    if (SECOND_RENAME.test(sql)) await connection.close().then(() => Promise.reject(connectionLost()));
  };
  await expect(job.publish()).rejects.toMatchObject({ type: 'ConnectionLost' });
  db.standIn.onStatement = undefined;
}
