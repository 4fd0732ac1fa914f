// What a round does and expects when its job is of three tables. People refer to teams, and are copied by a child workflow.
import { until } from '../../scripts/services/local.js';
import { fingerprint, summary } from './model.js';
import { DATABASE_TABLES, rowsOf } from './source.js';

const OPTIONS = {
  database: { write: { mode: 'overwrite', copySchema: true } },
  atomic: { write: { mode: 'overwrite', copySchema: true }, atomic: true },
  mirrors: { write: { mode: 'upsert', deleteMissing: true }, atomic: true },
};
export const DATABASE_MODES = Object.keys(OPTIONS);

const GENERATIONS = [0, 1, 2].map((generation) => fingerprint(rowsOf(generation)));

export function databasePlay({ target }, name, mode) {
  const { atomic } = OPTIONS[mode];
  const tables = DATABASE_TABLES.map((table) => `${name}_${table}`);
  // One statement, so that it sees one moment. Each table's number is in the thousands of `gen`.
  const all = `(${tables.map((table, at) => `SELECT id, gen + ${1000 * at} AS gen FROM ${table}`).join(' UNION ALL ')}) q`;

  /** The generation of each table, or else what is wrong with it. */
  async function look() {
    const rows = await target.read(all);
    const states = tables.map((_, at) => {
      const own = rows?.filter(([, gen]) => Math.floor(gen / 1000) === at).map(([id, gen]) => [id, gen % 1000]);
      const print = fingerprint(own);
      return GENERATIONS.includes(print) ? GENERATIONS.indexOf(print) : summary(print);
    });
    return JSON.stringify(states);
  }

  const jobOf = (options) => (url, generation) => ({
    read: { url },
    write: { ...target.write(`${name}_{{table}}`), ...options.write },
    tables: {
      include: [`g${generation}.*`],
      atomic: options.atomic,
      overrides: { '*.people': { read: { predicates: ['id % 2 = 0', 'id % 2 = 1'] } } },
    },
  });

  const refusesOrphan = () =>
    target.insert(tables[1], -1).then(
      () => false,
      (error) => /foreign key/i.test(error.message) || Promise.reject(error),
    );

  function isWhole(state) {
    const [teams, people, loners] = JSON.parse(state);
    return Number.isInteger(teams) && Number.isInteger(loners) && teams === people && (!atomic || teams === loners);
  }

  return {
    table: tables[0],

    async prepare(run) {
      const { status, message } = await run({ job: jobOf(OPTIONS.atomic) });
      if (status !== 'written') throw new Error(`the first copy failed: ${message}`);
    },

    job: jobOf(OPTIONS[mode]),

    look,

    /** A job that is cancelled may have published some of its groups, unless it is atomic. */
    async judge(written, seen) {
      const [final] = await until(async () => [await look()]);
      const allowed = written.length > 0 ? written : atomic ? [0] : [0, 1];
      const problems = [...seen].filter((state) => !isWhole(state)).map((state) => `a reader saw ${state}`);
      if (!isWhole(final) || !JSON.parse(final).every((generation) => allowed.includes(generation)))
        problems.push(`the tables hold ${final}`);
      const [refused] = await until(async () => [await refusesOrphan()]);
      return refused ? problems : [...problems, 'the foreign key is gone'];
    },

    async drop() {
      for (const table of tables.toReversed()) await target.drop(table);
    },
  };
}
