import { togetherWith } from '../../job/place.js';
import type { Offer } from '../contract.js';
import { PACKED_FORMAT, passesPacked } from '../rows/packed.js';
import type { Reviewer } from '../sql/publish/parts.js';
import { changedMeanwhile, createsTable, type TablePlan } from '../sql/table-plan.js';
import { hiddenEquality, looselyEqual, type PostgresTable, referrersOf } from './catalog.js';
import { checkedColumn } from './look-alikes.js';
import { newColumns } from './new-columns.js';
import { takesPacked } from './packed.js';
import { copyActsAsInsert, reviewReactions } from './reactions.js';
import { refuseDependents, reviewWrite } from './review.js';
import { mayRead } from './rights.js';
import { designTable } from './schema/design.js';
import type { Built } from './schema/model.js';
import { refuseToRenumber, sequencesToMove } from './sequences.js';
import { BINARY_FORMAT } from './source.js';
import { isSwap, type Plan, type PostgresLink, type State } from './state.js';
import type { Swap } from './swap/swap.js';
import { detailOf } from './types.js';

async function review(
  link: PostgresLink,
  swap: Swap,
  plan: TablePlan,
  table: PostgresTable | undefined,
  offer: Offer,
): Promise<Plan> {
  const [session, { warn }] = [await link.session.get(), link.context];
  const kept = createsTable(plan.state.action) ? undefined : table;
  const offered = new Map(offer.columns.map((column) => [column.name, column]));
  const stored = new Map(kept?.columns.map(({ name, native }) => [name, native]));
  const columns = plan.columns.map((column) =>
    column.keepNative && session.encoding === 'SQL_ASCII'
      ? { ...column, anyBytes: true }
      : checkedColumn(column, offered.get(column.source), stored.get(column.name), warn),
  );
  const digest = table && isSwap(plan) ? await swap.review(plan, table) : undefined;
  const built = plan.state.built as Built | undefined;
  const dropped = togetherWith(link.context.place, 'recreate');
  const state = { ...plan.state, built, alongside: dropped.length > 0 ? dropped : undefined };
  await reviewWrite(session, { ...plan, state }, table, link.options, link.context);
  const portable = new Set(offer.columns.filter((column) => detailOf(column)?.binary).map(({ name }) => name));
  const binary = columns.every(({ source, keepNative }) => keepNative && portable.has(source));
  const packed = columns.every((column) => !column.keepNative && takesPacked(column)) && passesPacked(offer, columns);
  const reacts = kept && !isSwap(plan) && (await reviewReactions(session, plan, kept, warn));
  const language = "SELECT FROM pg_language WHERE lanname = 'plpgsql' AND has_language_privilege(oid, 'USAGE')";
  // The watch sees only statements on the one table, and no crash.
  const plain =
    !built ||
    (built.relations.length === 1 && built.parents.length === 0 && !built.relations[0]?.unlogged && !plan.state.upsert);
  const mayWatch = !kept && !link.direct && plain && (await link.once(language, () => link.query(language))).length > 0;
  const refersToItself =
    kept && plan.state.upsert && (await referrersOf(session, plan.state.target)).some(({ own }) => own);
  const only = !link.options.inherited && kept?.kind === 'r';
  const sequences = kept ? sequencesToMove(plan, kept, warn) : [];
  const keys = plan.state.upsert?.keys ?? [];
  if (kept) refuseToRenumber(plan, kept);
  const alone = !link.context.place?.peers?.some(({ together }) => together);
  const referred =
    kept && plan.state.slice && alone && !reacts && (await referrersOf(session, plan.state.target)).length > 0;
  const equals = await hiddenEquality(
    session,
    (kept ?? offer).columns.filter(
      ({ name }) =>
        keys.includes(name) && (kept || columns.some((column) => column.name === name && column.keepNative)),
    ),
  );
  const upsert = plan.state.upsert && {
    ...plan.state.upsert,
    equals,
    respelled: kept && plan.state.missing ? await looselyEqual(session, kept.oid, keys) : undefined,
    compares: !kept || (await mayRead(session, plan, kept)),
  };
  return {
    ...plan,
    columns,
    format: binary && offer.formats.includes(BINARY_FORMAT) ? BINARY_FORMAT : packed ? PACKED_FORMAT : undefined,
    state: {
      ...state,
      partitioned: table?.kind === 'p',
      sequences,
      reacts,
      mayWatch,
      upsert,
      digest,
      refersToItself,
      only,
      referred,
    },
  };
}

export const reviewerOf = (link: PostgresLink, swap: Swap): Reviewer<PostgresTable, State> => ({
  features: ['keepDefinition', 'deleteMissing', 'replaceWhere'],
  newColumns: async (columns) => newColumns(await link.session.get(), columns, link.context.warn),
  design: (design, columns) => designTable(link, design, columns),
  review: (plan, table, offer) => review(link, swap, plan, table, offer),

  async takesOneTransaction(table) {
    // Without staging, the key that a sequence must pass is looked up in the table itself.
    const findsKeys = table.columns.every(({ sequence }) => !sequence?.movable || sequence.columnReadable);
    return findsKeys && copyActsAsInsert(await link.session.get(), table);
  },

  async confirm(plan, action, table) {
    if (isSwap(plan)) await swap.read(plan.state.target).then(() => swap.confirm(plan));
    if (table && action === 'recreate') await refuseDependents(await link.session.get(), table, plan.state);
    if (plan.state.built && !plan.state.upsert && !createsTable(action))
      throw changedMeanwhile('the table was created');
    return undefined;
  },
});
