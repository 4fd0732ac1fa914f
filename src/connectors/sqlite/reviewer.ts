import { invalidJob, TransferError } from '../../job/errors.js';
import { togetherWith } from '../../job/place.js';
import type { Offer } from '../contract.js';
import { indexesOf } from '../sql/indexes.js';
import type { Reviewer } from '../sql/publish/parts.js';
import { warnOfWiderSlice } from '../sql/removals.js';
import { changedMeanwhile, createsTable, type TablePlan } from '../sql/table-plan.js';
import { encodingOf, journalModeOf, objectsOf, referrersOf, type SqliteTable } from './catalog.js';
import { digestOf, requireOrdinary, reviewDefinition } from './definition.js';
import { folded } from './names.js';
import { newColumns, withStoredTypes } from './new-columns.js';
import { reviewKept } from './review.js';
import { reviewFilter, reviewKeys } from './review-keys.js';
import { designTable } from './schema/design.js';
import type { Built } from './schema/model.js';
import { type Plan, type SqliteLink, STAGING, type State } from './state.js';

async function refuseToReplace(
  link: SqliteLink,
  state: Pick<State, 'target' | 'alongside'>,
  table: SqliteTable,
): Promise<void> {
  if (table.kind === 'view') throw new TransferError('TargetConflict', 'it is a view, so its rows cannot be replaced');
  const going = new Set(state.alongside?.map(folded));
  const found = (await referrersOf(link, state.target)).find(
    ({ table: name, own }) => !own && !going.has(folded(name)),
  );
  if (!found) return;
  throw new TransferError(
    'TargetConflict',
    `a foreign key in ${found.table} refers to the table, so its rows cannot be replaced without keepDefinition`,
  );
}

/** Staging a table commits to the ledger, which outside WAL mode would wait for the snapshot's own reader. */
async function refuseOwnSnapshot(link: SqliteLink, path: string, { reads }: Offer): Promise<void> {
  if (!link.context.place?.steady || !reads.some((read) => read.startsWith(`${path}/`))) return;
  if ((await journalModeOf(link)) === 'wal') return;
  throw invalidJob('option snapshot: the job writes to the file that it reads; set journal_mode to WAL');
}

async function review(link: SqliteLink, draft: TablePlan, table: SqliteTable | undefined, offer: Offer): Promise<Plan> {
  const { options, context } = link;
  const { action, target, strategy } = draft.state;
  const kept = createsTable(action) ? undefined : table;
  const swapped = strategy === 'Swap' ? table : undefined;
  const { place } = context;
  // A table that stays would lose the key that it refers to.
  const going =
    action === 'recreate' ? togetherWith(place, 'recreate') : togetherWith(place, 'recreate', 'truncate', 'swap');
  const alongside = action !== 'append' && going.length > 0 ? going.map(({ name }) => name) : undefined;
  if (swapped) requireOrdinary(swapped);
  else if (table && action !== 'append') await refuseToReplace(link, { target, alongside }, table);
  if (options.tableComment) context.warn('option tableComment has no effect: SQLite has no comments');
  const built = draft.state.built as Built | undefined;
  if (action === 'recreate' && built && (await objectsOf(link, target)).some(({ type }) => type === 'trigger'))
    context.warn("the new table will not have the old one's triggers; keepDefinition keeps them");
  if (action === 'recreate' && !built && (await indexesOf({ link }, target)).length > 0)
    context.warn("the new table will not have the old one's indexes, defaults or triggers; keepDefinition keeps them");
  const strict = (kept ?? built)?.strict ?? /\bstrict\b/i.test(options.createTableOptions ?? '');
  const plan = withStoredTypes(draft, offer, strict);
  const upsert = plan.state.upsert && { ...plan.state.upsert, compares: true };
  const encoding = await encodingOf(link);
  const state: State = {
    ...plan.state,
    upsert,
    built,
    orphanedOf: built?.orphanedOf,
    strict,
    encoding: encoding === 'UTF-8' ? undefined : encoding,
    staging: place?.held ? { schema: 'temp', name: plan.state.staging.name } : STAGING,
    many: link.many || undefined,
    alongside,
    definition: swapped && (await reviewDefinition(link, plan, swapped)),
    ...(kept && (await reviewKept(link, plan, kept))),
    ...(kept && upsert && (await reviewKeys(link, plan, upsert, kept))),
    ...(await reviewFilter(link, plan, kept !== undefined)),
  };
  for (const [name, collation] of (state.slice && state.collations) || [])
    if (collation === 'NOCASE') warnOfWiderSlice(name, plan.columns, offer, context.warn);
  const acts = link.preactions.any || link.postactions.any || state.triggered;
  const whole = Boolean(place?.held || state.built) && action !== 'append' && !swapped && !acts;
  return { ...plan, state: { ...state, whole: whole || undefined } };
}

export const reviewerOf = (link: SqliteLink, path: () => string): Reviewer<SqliteTable, State> => ({
  features: ['keepDefinition', 'deleteMissing', 'replaceWhere'],
  newColumns,
  design: (design, columns) => designTable(link, design, columns),

  async review(plan, table, offer) {
    await refuseOwnSnapshot(link, path(), offer);
    return review(link, plan, table, offer);
  },

  // In other modes a reader can hold the commit up, the job's own source among them, and a retry reads all rows again.
  // Windows cannot remove the name of a file that is open.
  takesOneTransaction: async () => process.platform !== 'win32' && (await journalModeOf(link)) === 'wal',

  async confirm(plan, action, table) {
    if (!table) return undefined;
    if (link.options.keepDefinition) {
      const { definition, target } = plan.state;
      if (definition?.digest === (await digestOf(link, target))) return undefined;
      throw changedMeanwhile(definition ? "the table's definition was changed" : 'the table was created');
    }
    if (plan.state.built && !plan.state.upsert && !createsTable(action))
      throw changedMeanwhile('the table was created');
    if (action !== 'append') await refuseToReplace(link, plan.state, table);
    return undefined;
  },
});
