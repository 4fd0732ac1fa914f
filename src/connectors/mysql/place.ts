// What foreign keys, and the other tables of its job, mean for a table's publish.
import { changedMeanwhile } from '../sql/table-plan.js';
import { dialect } from './dialect.js';
import { type ForeignKey, keysOf, keysToCheck } from './foreign-keys.js';
import { refuseMix, writesRows } from './joining.js';
import { foreignKeysAround } from './referrers.js';
import type { MysqlLink, State } from './state.js';

/** The keys that a query has to check when rows are replaced. A session may have been told to check none. */
export async function referencesOf(link: MysqlLink, { target }: State): Promise<ForeignKey[]> {
  const { variables } = await link.session.get();
  return variables.foreign_key_checks === 'OFF' ? [] : keysToCheck(await foreignKeysAround(link, target));
}

export const replacesRows = ({ slice, strategy, action, together }: State): boolean =>
  slice !== undefined || strategy === 'Swap' || (action === 'truncate' && together !== undefined);

export async function inItsPlace(link: MysqlLink, state: State, kept: boolean): Promise<State> {
  const [session, { place, warn }] = [await link.session.get(), link.context];
  refuseMix(place?.effects);
  const peers = (place?.peers ?? []).filter((peer) => peer.together).map(({ target }) => target);
  const placed = { ...state, together: peers.length > 0 ? peers : undefined };
  // With mode ignore, the tables that are there take no part.
  const fills = !kept && writesRows(place?.effects) && link.options.mode !== 'ignore';
  if (fills) warn('the table is created empty, and then filled with the others. It stays if their publish fails');
  const planned = state.built?.keys.map(({ referenced }) => referenced) ?? [];
  const parents = kept && !link.direct ? (await keysOf(session, state.target)).map(({ parent }) => parent) : planned;
  const changing = new Set([state.target, ...peers].map((table) => session.idOf(table)));
  return {
    ...placed,
    ignoresCase: (place?.effects && session.variables.lower_case_table_names !== '0') || undefined,
    fills: fills || undefined,
    loops: parents.some((parent) => changing.has(session.idOf(parent))) || undefined,
    references: kept && replacesRows(placed) ? await referencesOf(link, placed) : undefined,
  };
}

/** Only a job that adds rows may go on with a table that another has created and filled meanwhile. */
export async function refuseRival(link: MysqlLink, { target }: State): Promise<void> {
  if (link.options.mode === 'append' || link.options.mode === 'upsert') return;
  const rows = await link.query(`SELECT 1 FROM ${dialect.table(target)} LIMIT 1`);
  if (rows.length > 0) throw changedMeanwhile('the table was created');
}
