import type { Batch } from '../contract.js';
import { PACKED_FORMAT } from '../rows/packed.js';
import { checkPartitions } from '../sql/ledger.js';
import { columnList } from '../sql/new-table.js';
import type { Loader, Locks, Statements, Turn } from '../sql/publish/parts.js';
import { type CopyInto, tableLoader } from '../sql/publish/table-loader.js';
import { inTurn } from '../sql/publish/turn.js';
import { isUnstaged } from '../sql/table-plan.js';
import { dialect } from './dialect.js';
import { asCopyText, namingCharacters } from './load-text.js';
import { framed, runsByForm } from './packed.js';
import { rowsArriving } from './reactions.js';
import { standIn } from './schema/building.js';
import { growStatements, LOCK_NEEDS, provide, takeBack } from './schema/needs.js';
import type { PostgresSession } from './session.js';
import { BINARY_FORMAT } from './source.js';
import { isSwap, isWatched, type Plan, type PostgresLink, type State } from './state.js';
import { stagingStatements } from './statements.js';
import { aboutTarget } from './swap/names.js';
import type { Swap } from './swap/swap.js';
import { openTrial } from './trial.js';
import { unwatchStatement, watchedThroughout } from './watch.js';

async function copy(
  session: PostgresSession,
  sql: string,
  { format, columns }: Plan,
  rows: AsyncIterable<Batch>,
): Promise<number> {
  if (format === BINARY_FORMAT) return session.copyIn(`${sql} (FORMAT binary)`, rows);
  const load = (batches: AsyncIterable<Batch>) => session.copyIn(sql, asCopyText(batches, columns));
  const asText = (batches: AsyncIterable<Batch>) =>
    /^(UTF8|SQL_ASCII)$/.test(session.encoding) ? load(batches) : namingCharacters(batches, columns, load);
  if (format !== PACKED_FORMAT) return asText(rows);
  let copied = 0;
  for await (const [packed, run] of runsByForm(rows))
    copied += await (packed ? session.copyIn(`${sql} (FORMAT binary)`, framed(run)) : asText(run));
  return copied;
}

export function loaderOf(
  parts: {
    link: PostgresLink;
    statements: Statements<State>;
    locks: Locks<State>;
  },
  swap: Swap,
): Loader<State> {
  const { link } = parts;
  const copyInto: CopyInto<State> = async (table, plan, rows) => {
    const [session, name] = [await link.session.get(), dialect.table(table)];
    const load = () => copy(session, `COPY ${name} (${columnList(plan, dialect)}) FROM STDIN`, plan, rows);
    return isUnstaged(plan) && plan.state.reacts ? rowsArriving(session, name, load) : load();
  };
  const staging = tableLoader(parts, copyInto, async (plan) => {
    const { built, ledger } = plan.state;
    const schemas = (built?.relations ?? []).map(({ schema }) => schema).filter((schema) => schema !== ledger.schema);
    await provide(await link.session.get(), built?.needs ?? [], schemas);
    await link.later(`${stagingStatements(link, swap, plan).join('\n;')}\n`);
  });
  const readDefinition = async (plan: Plan, turn: Turn) => {
    if (isSwap(plan)) await inTurn(parts, turn, plan, () => swap.read(plan.state.target));
  };
  return {
    ...staging,

    preparesAhead: true,

    async stage(plan) {
      await readDefinition(plan, 'stage');
      // A new label can be used only once it has committed.
      const labels = (plan.state.built?.needs ?? []).filter(({ grows }) => grows).flatMap(growStatements);
      if (labels.length > 0) await inTurn(parts, 'stage', plan, () => link.query([LOCK_NEEDS, ...labels].join('; ')));
      await staging.stage(plan);
    },

    load: (plan, partition, rows) =>
      staging
        .load(plan, partition, rows)
        .catch((error) => Promise.reject(isSwap(plan) || plan.state.built ? aboutTarget(plan, error) : error)),

    async trial(plan, model) {
      const session = await link.session.get();
      return openTrial(session, plan, model, (sql, rows) => copy(session, sql, plan, rows));
    },

    gather: (plan) => readDefinition(plan, 'publish'),

    async check(plan, entries, staged) {
      if (isSwap(plan)) swap.confirm(plan);
      const whole =
        isWatched(plan) &&
        !entries.has('touched') &&
        (await watchedThroughout(await link.session.get(), plan.state.staging));
      if (whole) checkPartitions(entries, staged);
      else await staging.check(plan, entries, staged);
    },

    async changed(sql, { state }) {
      const session = await link.session.get();
      const run = () => session.changed(sql);
      return state.reacts && sql.startsWith('INSERT') ? rowsArriving(session, dialect.table(state.target), run) : run();
    },

    async drop(plan, outcome) {
      await staging.drop(plan, outcome);
      if (isWatched(plan)) await link.query(unwatchStatement(plan.state.staging));
      const { built } = plan.state;
      if (!built || outcome === 'written') return;
      await link.query(`DROP TABLE IF EXISTS ${dialect.table(standIn(plan.state.staging))}`);
      await takeBack(await link.session.get(), built.needs);
    },
  };
}
