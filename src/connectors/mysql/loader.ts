import type { RowStream } from '../contract.js';
import { refuseNulls } from '../rows/guards.js';
import type { TableName } from '../sql/dialect.js';
import type { Loader, Locks, Statements } from '../sql/publish/parts.js';
import { tableLoader } from '../sql/publish/table-loader.js';
import { createsTable, isUnstaged } from '../sql/table-plan.js';
import { dialect } from './dialect.js';
import { CHECKED, UNCHECKED } from './foreign-keys.js';
import { insertRows, loadData } from './load.js';
import { patiently } from './patience.js';
import { Building } from './schema/building.js';
import { beside, type MysqlLink, type Plan, type State } from './state.js';
import { analyze } from './statistics.js';
import { openTrial } from './trial.js';
import { dropTwin, Twin } from './twin.js';

async function copyInto(link: MysqlLink, table: TableName, plan: Plan, stream: RowStream): Promise<number> {
  const { columns, state } = plan;
  const session = await link.session.get();
  const { allowLoadLocalInfile, batchsize } = link.options;
  const rows = refuseNulls(
    stream,
    columns.map(({ name }) => state.stamped.find((stamped) => stamped === name)),
  );
  // A formula that rounds raises a note for each row. No other value can, where all keep their source's type.
  if (state.built?.columns.some(({ formula }) => formula) && columns.every(({ keepNative }) => keepNative)) {
    session.spent = true;
    await session.query('SET sql_notes = 0');
  }
  const local = allowLoadLocalInfile && session.variables.local_infile === 'ON';
  // MySQL's LOAD DATA takes a NOT NULL geometry for one that was not given. Plain staging has no NOT NULL.
  const spatial = columns.some(({ type }) => type.kind === 'binary' && type.form === 'geometry');
  const misread = spatial && !session.mariadb && (isUnstaged(plan) || createsTable(state.action) || state.swap);
  if (local && !misread) return loadData(session, dialect.table(table), columns, rows, state.locksCounter);
  if (allowLoadLocalInfile && !local)
    await link.once('local_infile', async () =>
      link.context.warn('the server has local_infile off, so rows go in by INSERT, which is slower'),
    );
  return insertRows(session, dialect.table(table), columns, rows, batchsize);
}

export function loaderOf(parts: {
  link: MysqlLink;
  statements: Statements<State>;
  locks: Locks<State>;
}): Loader<State> {
  const { link } = parts;
  const create = async (plan: Plan) => {
    const { swap, built } = plan.state;
    if (swap) return (await Twin.of(link, plan, swap)).stage();
    return built ? new Building(link, plan, built).stage() : link.run(parts.statements.staging(plan));
  };
  const plain = tableLoader<State>(parts, (table, plan, rows) => copyInto(link, table, plan, rows), create);
  return {
    ...plain,
    // A twin's foreign keys would bind its parents, and be checked before those have their rows.
    preparesAhead: 'Rename',

    async stage(plan) {
      if (plan.state.built) await new Building(link, plan, plan.state.built).provide();
      await plain.stage(plan);
    },

    trial: async (plan, model) => openTrial(await link.session.get(), plan, model),

    changed: async (sql) => (await link.session.get()).changed(sql),

    async drop(plan, outcome) {
      const { staging, target, swap, inPlace, together, built } = plan.state;
      if (swap) await dropTwin(link, plan);
      const tables = [staging, ...['keys', 'new', 'old', 'done'].map((suffix) => beside(plan, suffix))];
      const drop = `DROP TABLE IF EXISTS ${tables.map((name) => dialect.table(name)).join(', ')}`;
      // Those of the tables that were to be published with it may refer to these.
      if (together) await link.query(UNCHECKED);
      // To drop a table, MySQL locks its parents.
      await (built?.keys.length ? patiently(link, (attempt) => attempt.send(drop)) : link.query(drop));
      if (together) await link.query(CHECKED);
      // ANALYZE commits, so it cannot go with the rows.
      if (inPlace && outcome === 'written') await analyze(await link.session.get(), target, target);
    },
  };
}
