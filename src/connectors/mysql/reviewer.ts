import { TransferError } from '../../job/errors.js';
import type { Offer } from '../contract.js';
import type { TableName } from '../sql/dialect.js';
import { indexesOf } from '../sql/indexes.js';
import type { Reviewer } from '../sql/publish/parts.js';
import { lacking } from '../sql/rights.js';
import { createsTable, type TablePlan } from '../sql/table-plan.js';
import type { MysqlTable } from './catalog.js';
import { layOut } from './definition.js';
import { dialect } from './dialect.js';
import { keysOf } from './foreign-keys.js';
import { accountOf, Grants } from './grants.js';
import { newColumns } from './new-columns.js';
import { inItsPlace, referencesOf, refuseRival, replacesRows } from './place.js';
import { refuseReadOnly, refuseReferrers, reviewKept } from './review.js';
import { requireRights, seesAllColumns, seesReferrers } from './rights.js';
import { designTable } from './schema/design.js';
import type { Built } from './schema/model.js';
import { builtNeeds, withUpsertKey } from './schema/review.js';
import type { MysqlLink, Plan, State } from './state.js';
import { confirmSwap, reviewSwap } from './swap-review.js';

async function grantsOf(link: MysqlLink): Promise<Grants | undefined> {
  const session = await link.session.get();
  return link.once('grants', () => Grants.of(session, session.variables.lower_case_table_names !== '0'));
}

function upsertOf({ columns, state: { upsert, missing, target } }: TablePlan, grants: Grants | undefined) {
  if (!upsert) return undefined;
  const written = columns.map(({ name }) => name);
  const texts = columns.filter(({ name, type }) => upsert.keys.includes(name) && type.kind === 'text');
  const respelled = missing && texts.map(({ name }) => name);
  return { ...upsert, respelled, compares: grants?.allow('SELECT', target, written) ?? true };
}

/** The plan, with what the engine's state says of a table that stays. */
async function withState(link: MysqlLink, plan: TablePlan, kept: MysqlTable | undefined, grants?: Grants) {
  const session = await link.session.get();
  const { innodb_autoinc_lock_mode: lockMode, log_bin, binlog_format } = session.variables;
  const columns = kept?.columns ?? [];
  const built = plan.state.built as Built | undefined;
  const counts = built
    ? built.columns.some((c) => c.counts)
    : plan.commitsInLoad && columns.some((c) => c.autoIncrement);
  const state: State = {
    ...plan.state,
    built,
    retyped: built?.keys.flatMap((key) => key.columns),
    overflows: built?.overflows,
    stamped: columns.filter(({ replacesNull }) => replacesNull).map(({ name }) => name),
    upsert: upsertOf(plan, grants),
    locksCounter: (counts && lockMode !== '2') || undefined,
    logsStatements: (log_bin === 'ON' && binlog_format === 'STATEMENT') || undefined,
  };
  return { ...plan, state: await inItsPlace(link, state, kept !== undefined) };
}

async function review(link: MysqlLink, given: TablePlan, table: MysqlTable | undefined, offer: Offer): Promise<Plan> {
  const [session, grants, { warn }] = [await link.session.get(), await grantsOf(link), link.context];
  const { action, target, staging, slice, missing } = given.state;
  const kept = createsTable(action) ? undefined : table;
  refuseReadOnly(session.variables, grants);
  const stated = await withState(link, given, kept, grants);
  const { built } = stated.state;
  const draft = built ? await withUpsertKey(link, stated, built) : stated;
  const swaps = kept && given.state.strategy === 'Swap';
  const plan = swaps ? { ...draft, state: await reviewSwap(link, draft, kept, grants) } : draft;
  if (grants && !swaps) await requireRights(session, grants, plan, built && builtNeeds(plan, built));
  for (const schema of new Set([target.schema, ...(link.direct ? [] : [staging.schema])]))
    if (!built?.databases.includes(schema))
      await link.once(`database ${schema}`, () => link.query(`SHOW TABLES FROM ${dialect.quote(schema)} LIKE ''`));
  if (kept && link.options.byPosition && !seesAllColumns(grants, target)) {
    const advice = 'It sees only the columns on which it has a right, so byPosition cannot count them.';
    throw lacking(await accountOf(session), [['INSERT', dialect.table(target)]], advice);
  }
  if (kept) reviewKept(plan, kept, offer, session.variables, warn);
  const replaces = table !== undefined && action !== 'append' && !swaps;
  if (replaces) await refuseReferrers(link, plan.state, table);
  const blind = table && !link.direct && grants !== undefined && !seesReferrers(grants, target);
  if (blind && (replaces || slice)) {
    warn(
      'the account cannot see whether a foreign key refers to the table, so any rows that refer to it stay, ' +
        'unchecked. REFERENCES on its database lets the plan look',
    );
  }
  if (blind && missing && !missing.mark)
    warn('the account cannot see whether a foreign key cascades from the table. REFERENCES on its database lets it');
  if (replaces && action === 'truncate' && !link.direct)
    warn(
      `truncate deletes and inserts row by row while the table's writers wait${link.context.place?.effects ? '' : '; keepDefinition swaps a table in'}`,
    );
  if (action === 'recreate' && !built && (await indexesOf({ link }, target)).length > 0)
    warn("the new table will not have the old one's indexes, defaults or triggers; keepDefinition keeps them");
  else if (action === 'recreate' && table?.triggers.length)
    warn("the new table will not have the old one's triggers; keepDefinition keeps them");
  const laid = plan.state.swap ? plan : await layOut(session, plan, offer, link.options, warn);
  // MySQL's json keeps a number's value, but not its spelling: a decimal 1.10 arrives as the double 1.1.
  const columns = laid.columns.map((column) =>
    column.type.kind === 'json' && !session.mariadb ? { ...column, keepNative: false } : column,
  );
  return {
    ...laid,
    columns,
    state: { ...plan.state, ...laid.state, built: plan.state.built, blind: blind || undefined },
  };
}

/** LOAD DATA LOCAL only warns of what an INSERT refuses, and not of all that a trigger or a hidden column meets. */
async function takesOneTransaction(link: MysqlLink, table: MysqlTable, { schema, name }: TableName): Promise<boolean> {
  const { variables } = await link.session.get();
  // Galera can commit a load every 10,000 rows.
  if (table.engine !== 'InnoDB' || variables.wsrep_load_data_splitting === 'ON') return false;
  if (table.triggers.some(([, event]) => event === 'INSERT')) return false;
  if (table.columns.some(({ undefaulted, required }) => undefaulted && !required)) return false;
  if (!seesAllColumns(await grantsOf(link), { schema, name })) return false;
  // Each row locks its parent until the commit.
  return (await keysOf(await link.session.get(), { schema, name })).length === 0;
}

export const reviewerOf = (link: MysqlLink): Reviewer<MysqlTable, State> => ({
  features: ['keepDefinition', 'deleteMissing', 'replaceWhere'],
  newColumns: async (columns) => newColumns(await link.session.get(), columns, link.context.warn),
  design: (design, columns) => designTable(link, design, columns),
  review: (plan, table, offer) => review(link, plan, table, offer),
  takesOneTransaction: (table, name) => takesOneTransaction(link, table, name),

  /** The catalog leaves out the columns on which the account has no right, as if the table lacked them. */
  around: (offer, plan, names) =>
    plan(offer).catch(async (error) => {
      if (!(error instanceof TransferError && error.message.startsWith('the table has no column'))) throw error;
      const [{ target }, grants] = [await names(), await grantsOf(link)];
      if (seesAllColumns(grants, target)) throw error;
      const advice = `It sees only the columns on which it has a right: ${error.message}`;
      throw lacking(await accountOf(await link.session.get()), [['INSERT', dialect.table(target)]], advice);
    }),

  async confirm({ state }, action, table) {
    if (table && action === 'recreate') await refuseReferrers(link, state, table);
    if (state.strategy === 'Swap') await confirmSwap(link, state);
    if (state.fills && state.action === 'create') await refuseRival(link, state);
    if (!table || state.swap || !replacesRows(state)) return undefined;
    return { ...state, references: await referencesOf(link, state) };
  },
});
