// Tables publish at once in one transaction. What no order of them would allow becomes one statement for all.
import type { Effect } from '../../job/place.js';
import { mergeJoined } from '../sql/publish/join.js';
import type { JoinedStep, Joining } from '../sql/publish/parts.js';
import { stepsOf } from '../sql/publish/step.js';
import { asOneStatement, changesRows } from './cycles.js';
import type { PostgresLink, State } from './state.js';
import { handOver, swapOf } from './swap/hand-over.js';

type Steps = JoinedStep<State>[];

/** Makes one of the statements that start with `verb`. It then has `CASCADE` if any of them had. */
function listed(steps: Steps, verb: string, place: 'first' | 'last'): Steps {
  return mergeJoined(
    steps,
    ({ step }) => !step.option && step.sql.startsWith(`${verb} `) && !step.sql.includes(' IF EXISTS "'),
    (picked) => {
      const tables = picked.map(({ step }) => step.sql.slice(verb.length + 1).replace(/ CASCADE$/, ''));
      const cascades = picked.some(({ step }) => step.sql.endsWith(' CASCADE'));
      return stepsOf([`${verb} ${tables.join(', ')}${cascades ? ' CASCADE' : ''}`]);
    },
    place,
  );
}

function inCycles(link: PostgresLink, steps: Steps): Steps {
  let joined = steps;
  for (const cycle of new Set(steps.flatMap(({ of }) => of.cycle ?? []))) {
    for (const stage of ['clear', 'fill', 'remove']) {
      joined = mergeJoined(
        joined,
        ({ of, step }) =>
          of.cycle === cycle &&
          step.stage === stage &&
          (step.fused ?? [step]).every(changesRows) &&
          step.counts !== 'restored',
        (picked) => [
          asOneStatement(
            link,
            picked.flatMap(({ of, step }) => (step.fused ?? [step]).map((one) => [one, of.tallies] as const)),
          ),
        ],
      );
    }
  }
  return joined;
}

/** What publishing a table with a primary key and a text column holds until the commit. */
const LOCKS: Record<Effect, number> = { keep: 2, create: 6, remove: 6, truncate: 8, recreate: 16, swap: 17 };

export const joiningOf = (link: PostgresLink): Joining<State> => ({
  async refusal(effects) {
    const sessions = await link.count(
      "SELECT current_setting('max_connections')::int + current_setting('max_prepared_transactions')::int",
    );
    const wanted = Math.ceil(effects.reduce((sum, effect) => sum + LOCKS[effect], 0) / sessions);
    if (wanted <= (await link.count('SHOW max_locks_per_transaction'))) return undefined;
    return `the target cannot lock ${effects.length} tables at once; raise its max_locks_per_transaction to ${2 * wanted}`;
  },

  join(steps) {
    const emptied = listed(listed([...steps], 'DROP TABLE', 'last'), 'TRUNCATE TABLE', 'first');
    return mergeJoined(
      inCycles(link, emptied),
      ({ step }) => swapOf(step) !== undefined,
      (picked) => [handOver(picked.flatMap(({ step }) => swapOf(step) ?? []))],
      'last',
    );
  },
});
