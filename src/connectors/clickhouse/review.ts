// What the plan refuses of a target, and what it warns of.
import { TransferError } from '../../job/errors.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import type { SqlSession } from '../sql/session.js';
import { createsTable } from '../sql/table-plan.js';
import { type ClickHouseTable, hasDetachedParts } from './catalog.js';
import { refuseWithoutTwin } from './definition.js';
import { dialect } from './dialect.js';
import { type Engine, hasTtl, isMergeTree, isReplicated, isShared, mergesRows, takesPatches } from './engine.js';
import { ACCESS_DENIED, hasCode } from './errors.js';
import { requireWriteRights } from './grants.js';
import { refuseHiddenRows } from './policies.js';
import { IN_ORDER } from './rows.js';
import { type Plan, rebuilds } from './state.js';

/** The plan, and what it was made from. */
export interface Findings {
  readonly plan: Plan;
  readonly options: SqlWriteOptions;
  readonly engine: Engine;
  readonly table?: ClickHouseTable;
  /** The engine of each database that exists. */
  readonly databases: ReadonlyMap<string, string>;
}

const conflict = (message: string) => new TransferError('TargetConflict', message);

const replacesRows = ({ state }: Plan) => state.action !== 'create' && (state.action !== 'append' || rebuilds(state));

const exchanges = (plan: Plan) => replacesRows(plan) && !plan.direct && !plan.state.inPlace;

/** The option that keeps the rest of the table, if the job has one. */
function refreshOption({ state: { strategy, missing, slice } }: Plan): string | undefined {
  if (missing) return missing.mark ? 'deletedColumn' : 'deleteMissing';
  return slice ? 'replaceWhere' : strategy === 'Swap' ? 'keepDefinition' : undefined;
}

/** To plan a query on other engines may call another server, or be refused. */
const keepsRows = (engine: Engine) => isMergeTree(engine) || /^(Memory|\w*Log)$/.test(engine.name);

function refuseDistributed({ plan, engine, table }: Findings): void {
  const appends = plan.direct && !replacesRows(plan);
  if (appends || (table?.engine.name !== 'Distributed' && engine.name !== 'Distributed')) return;
  throw conflict(
    'a Distributed table keeps its rows on several servers, which cannot change at once. Write to the local table of ' +
      'each shard, with a job for each, or append with reliabilityLevel BEST_EFFORT.',
  );
}

function refuseUnpublishable({ plan, engine, databases }: Findings): void {
  const [{ target, staging }, option] = [plan.state, refreshOption(plan)];
  for (const { schema } of [target, staging]) {
    const database = databases.get(schema);
    if (!database) throw new TransferError('NotFound', `there is no database "${schema}"`);
    // Only these give each table a UUID, by which a repeat tells whether an exchange took place.
    if (plan.direct || (isMergeTree(engine) && /^(Atomic|Replicated|Shared)$/.test(database))) continue;
    throw conflict(
      `only a MergeTree table in an Atomic database can be published at once, and this is ${engine.name} in ` +
        `${database}. ${option ? `In place of ${option}, overwrite with truncate and set` : 'Set'} reliabilityLevel to BEST_EFFORT.`,
    );
  }
  const shared = [target, staging].some(({ schema }) => databases.get(schema) === 'Replicated');
  if (shared && !plan.direct && target.schema !== staging.schema)
    throw conflict('no table can move into or out of a Replicated database; leave stagingSchema out');
}

/** Such a database replaces a partition on every server that does not get the table's rows from this one. */
async function refuseOtherShards(session: SqlSession, { plan, engine }: Findings): Promise<void> {
  const [[shards, servers] = []] = await session.query(
    `SELECT uniqExact(shard_num), count() FROM system.clusters WHERE cluster = ${dialect.string(plan.state.target.schema)}`,
  );
  if (Number(isReplicated(engine) ? shards : servers) <= 1) return;
  throw conflict(
    'other servers of this Replicated database hold other rows of the table, which an overwrite or upsert would drop. ' +
      'Append, or use a ReplicatedMergeTree table in a database of one shard.',
  );
}

/** They lie in the old table's folder, and are dropped with it. */
async function reviewDetachedParts(session: SqlSession, { plan }: Findings, warn: (message: string) => void) {
  if (!exchanges(plan) || !(await hasDetachedParts(session, plan.state.target))) return;
  const lost = 'the table has detached parts, which an exchange drops with the old table';
  if (refreshOption(plan)) throw conflict(`${lost}. Attach them, move them away, or DROP DETACHED PART first.`);
  warn(lost);
}

/** Whether a table has parts of a definition that a new one of this engine lacks. */
function hasMore({ hasExtras, expires, partitioned }: ClickHouseTable, { clauses }: Engine): boolean {
  return hasExtras || (expires && !hasTtl(clauses)) || (partitioned && !/\bPARTITION\s+BY\b/i.test(clauses));
}

function* engineWarnings({ plan, engine, table }: Findings): Iterable<string> {
  const kept = createsTable(plan.state.action) ? undefined : table;
  if (mergesRows(engine))
    yield `the table is a ${engine.name}, which merges the rows that share a sorting key, now or later`;
  if (kept ? kept.expires : hasTtl(engine.clauses))
    yield 'the table has a TTL, which may remove or reset rows at any time after they are written';
  if (plan.state.discards) yield 'the table has the Null engine and feeds no view, so it keeps no row';
  else if (!keepsRows(engine) && engine.name !== 'Null')
    yield `the table is a ${engine.name}, which decides by itself what it keeps; the counts are of rows that it accepted`;
  if (table && !kept && table.engine.name !== engine.name)
    yield `the overwrite replaces a ${table.engine.name} table with a ${engine.name}; keepDefinition keeps its definition`;
  else if (table && !kept && hasMore(table, engine))
    yield "the overwrite drops the table's partition key, indexes, projections, constraints, defaults, codecs and TTLs; keepDefinition keeps them";
}

function* publishWarnings({ plan, engine, table, options }: Findings): Iterable<string> {
  const { action, upsert, inPlace } = plan.state;
  if (plan.direct && action === 'truncate' && options.truncate && isMergeTree(engine))
    yield 'readers see an empty table after truncate; keepDefinition, without BEST_EFFORT, shows the old rows until the new are there';
  if (plan.direct || !table || createsTable(action)) return;
  const what = upsert ? 'an upsert' : action === 'append' && !rebuilds(plan.state) ? 'an append' : 'an overwrite';
  if (rebuilds(plan.state) && (inPlace || isShared(engine)))
    yield `other servers have the table too, so a row that a client inserts in the moment in which ${what} replaces its partition is lost`;
  if (rebuilds(plan.state) && takesPatches(engine))
    yield `the table allows lightweight updates, and one that others run just as ${what} is published may be undone`;
  if (table.partitioned && (inPlace || !replacesRows(plan)))
    yield `the table is partitioned, and ${what} shows one of its partitions at a time; once begun it is completed`;
  if (table.feedsViews)
    yield 'materialized views do not see rows that are published by moving parts; BEST_EFFORT inserts them';
}

export async function reviewWrite(session: SqlSession, findings: Findings, warn: (message: string) => void) {
  const { plan } = findings;
  refuseDistributed(findings);
  // An account sees no database in which it has no right, so rights come first.
  await requireWriteRights(session, plan);
  refuseUnpublishable(findings);
  if (!plan.direct && !createsTable(plan.state.action))
    refuseWithoutTwin(plan.state.target, findings.engine, exchanges(plan));
  await reviewDetachedParts(session, findings, warn);
  // A profile may forbid these settings.
  if (rebuilds(plan.state) && replacesRows(plan) && mergesRows(findings.engine))
    await session.query(`SELECT 1 SETTINGS ${IN_ORDER}`);
  if (replacesRows(plan) && findings.table && keepsRows(findings.table.engine)) {
    // BEST_EFFORT needs no SELECT, without which no row policy applies.
    const unread = (error: unknown) => plan.direct && hasCode(error, ACCESS_DENIED);
    await refuseHiddenRows(session, plan.state.target).catch((error) => unread(error) || Promise.reject(error));
  }
  if (replacesRows(plan) && plan.state.sharedDdl && !plan.direct) await refuseOtherShards(session, findings);
  for (const warning of [...engineWarnings(findings), ...publishWarnings(findings)]) warn(warning);
}
