// Looks at both ends of a job of many tables, by a few queries for all of them. Changes nothing.

import { deflate } from '../../connectors/deflated.js';
import { leavesBehind, neverCarried, withoutSchema } from '../../connectors/schema/left-behind.js';
import type { Extra } from '../../connectors/schema/model.js';
import type { SurveyInput } from '../../job/batches.js';
import { invalidJob, TransferError } from '../../job/errors.js';
import { groupedBy } from '../../job/grouped.js';
import { type Job, type OptionBag, optionOf } from '../../job/job.js';
import { type Group, nameOf, type Survey } from '../../job/survey.js';
import { connectionsWanted, jobMaker, selectTables, type TablesJob, tablesOf } from '../../job/tables.js';
import type { Step, Try } from '../step.js';
import { listTables, withSource } from './listing.js';
import { pagesOf } from './pages.js';
import { Shapes } from './shapes.js';
import { connectionOf, sessionOf } from './sharing.js';
import { keyOf, type Server, type Surveyed, surveyServer } from './targets.js';
import { arrange, separateHeirs } from './ties.js';
import { Verdicts } from './verdicts.js';

/** A table up to this size is copied in less time than a workflow of its own would take. */
const SMALL_BYTES = 2 * 1024 * 1024;
const MAX_SURVEY_BYTES = 900_000;

const isSet = (options: OptionBag, key: string) => /^true$/i.test(String(optionOf(options, key)));
const isNew = ({ effect }: Surveyed) => effect === 'create' || effect === 'recreate';

function refuseRivals(tables: readonly Surveyed[]): void {
  for (const [first, ...others] of groupedBy(tables, ({ key }) => key).values()) {
    for (const table of others) {
      const message = `${nameOf(table.entry)} has the same target as ${first && nameOf(first.entry)}; put {{schema}} and {{table}} in dbtable or path, or name one in overrides`;
      table.entry = { ...table.entry, problem: table.entry.problem ?? { type: 'InvalidJob', message } };
      [table.target, table.built, table.effect] = [undefined, false, undefined];
    }
  }
}

function warnOfExtras(tables: readonly Surveyed[], extras: readonly Extra[], warn: (message: string) => void): void {
  const of = (some: readonly Surveyed[]) => {
    const names = new Set(some.flatMap(({ entry }) => [nameOf(entry), `${entry.schema}.`]));
    return extras.filter((extra) => names.has(nameOf(extra.of)));
  };
  const bare = tables.filter((table) => isNew(table) && !table.built);
  const indexed = bare.every(({ job }) => isSet(job.write, 'copyIndexes'));
  const lost = withoutSchema(of(bare), indexed, 'the new tables');
  const never = neverCarried(of(tables.filter(({ built }) => built)));
  if (lost) warn(`write: ${lost}`);
  if (never.length > 0) warn(`write: ${leavesBehind(never)}`);
}

function wantsSnapshot(tables: readonly Surveyed[], asks: (job: Job) => boolean): boolean {
  const wanting = tables.filter(({ job }) => asks(job));
  // Where only overrides ask for it, each of those tables has a moment of its own.
  if (wanting.length < Math.max(tables.length, 2)) return false;
  if (new Set(tables.map(({ job }) => sessionOf(job.read))).size === 1) return true;
  throw invalidJob('option snapshot: all tables must be read through the same connection, which overrides change');
}

function surveySource(step: Step, job: TablesJob) {
  // Each table's plan will say what there is to say of the options.
  return withSource(
    { side: step.side, context: { ...step.context, warn() {} } },
    { ...job.read, dbtable: 'tables' },
    async (source, endpoint) => ({
      selection: await listTables(source, endpoint, tablesOf(job)),
      sourceTies: (await source.ties?.()) ?? [],
      extras: (await source.extras?.(true)) ?? [],
      endpoint,
    }),
  );
}

export async function surveyTables(step: Step, input: SurveyInput, attempt: Try): Promise<Survey> {
  const [{ job }, { warn }] = [input, step.context];
  const { atomic } = tablesOf(job);
  const { selection, sourceTies, extras, endpoint } = await surveySource(step, job);
  if (atomic && selection.unmatched.length > 0)
    throw new TransferError('NotFound', `tables: nothing matches ${selection.unmatched.join(', ')}`);
  const idle = selectTables(selection.tables, { include: Object.keys(tablesOf(job).overrides) }).unmatched;
  if (idle.length > 0) warn(`tables: no table of the job matches these overrides: ${idle.join(', ')}`);
  const make = jobMaker(job);
  const tables = selection.tables.map((entry): Surveyed => {
    const { madeUp, ...own } = make(entry);
    return { entry, job: own, madeUp, key: keyOf(own) };
  });
  const verdicts = new Verdicts(input, attempt, true);
  const servers: [Surveyed[], Server][] = [];
  for (const own of groupedBy(tables, (table) => connectionOf(table.job.write)).values()) {
    const found = verdicts.settle(
      await verdicts.of(
        () => surveyServer(step, own, atomic).catch((error) => Promise.reject(step.redacted(error))),
        true,
      ),
    );
    if ('failure' in found) for (const table of own) table.entry = { ...table.entry, problem: found.failure };
    servers.push([own, 'failure' in found ? { ties: [], joins: false } : found]);
  }
  const refusal = servers.length > 1 ? 'the tables go to different connections' : servers[0]?.[1].refusal;
  if (atomic && refusal) throw new TransferError('InvalidJob', `tables: atomic is not possible, since ${refusal}`);
  refuseRivals(tables);
  separateHeirs(tables, sourceTies, 'read', warn);

  const positions = new Map(tables.map((table, at) => [table, at]));
  const groups: Group[] = [];
  for (const [own, server] of servers) {
    separateHeirs(own, server.ties, 'write', warn);
    const [first, inJob] = [groups.length, (n: number) => positions.get(own[n] as Surveyed) ?? 0];
    for (const { members, cycles, after, links } of arrange(own, server, sourceTies, atomic)) {
      const sets = cycles?.map((cycle) => cycle.map(inJob));
      groups.push({ members: members.map(inJob), cycles: sets, after: after?.map((n) => n + first), links });
    }
  }
  await new Shapes(step, job, sourceTies).survey(tables, endpoint.options, verdicts, attempt);
  warnOfExtras(tables, extras, warn);

  // A named connection may ask for it too.
  const asks = ({ read }: Job) => isSet(optionOf(read, 'snapshot') === undefined ? endpoint.options : read, 'snapshot');
  const snapshot = wantsSnapshot(tables, asks);
  if (snapshot && tables.some(({ direct }) => direct))
    throw invalidJob('option snapshot: with many tables it needs staging, which BEST_EFFORT lacks');
  const entries = tables.map(({ entry, job: own, direct }) => {
    const plain = !direct && !optionOf(own.read, 'query') && connectionsWanted(own, 2) === 1;
    const small = plain && entry.bytes < SMALL_BYTES && (snapshot || !asks(own));
    return { ...entry, small, ...(snapshot && { place: { ...entry.place, held: true } }) };
  });
  const all = pagesOf(entries, groups, atomic ? 'tables: atomic' : snapshot ? 'option snapshot' : undefined);
  const pages = all.length > 1 ? all.map(deflate) : all;
  if (all.length > 1 && JSON.stringify(pages).length > MAX_SURVEY_BYTES)
    throw invalidJob('tables: their names and foreign keys are too many for one workflow; split the job by schema');
  return { pages, count: entries.length, unmatched: selection.unmatched, snapshot };
}
