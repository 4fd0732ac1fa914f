// The target's side of a survey: where each table goes, and what the job does to it there.
import { openSink, proofOf } from '../../connectors/open.js';
import type { TargetsSurvey } from '../../connectors/roles.js';
import { invalidJob } from '../../job/errors.js';
import { type Job, optionOf, splitOptions, textOptionOf } from '../../job/job.js';
import type { Effect, Named } from '../../job/place.js';
import type { Entry } from '../../job/survey.js';
import { decidingOf, effectOf } from '../effects.js';
import { at } from '../sides.js';
import type { Step } from '../step.js';

/** A table of the job, while the survey learns about it. */
export interface Surveyed {
  entry: Entry;
  readonly job: Job;
  /** Its `dbtable` was made from the source table's name. */
  readonly madeUp: boolean;
  /** Equal for tables with the same target. */
  key: string;
  target?: Named;
  effect?: Effect;
  built?: boolean;
  /** It has no staging, and so can only wait for others before it starts. */
  direct?: boolean;
}

/** What the tables of one connection have in common. */
export interface Server extends Pick<TargetsSurvey, 'ties' | 'joins'> {
  /** Why its tables cannot all be published at once, if the job asks for that. */
  readonly refusal?: string;
}

/** Where the target cannot be asked, names that differ only in case count as one. */
export const keyOf = ({ write }: Job): string =>
  JSON.stringify(['connectionName', 'url', 'dbtable', 'path'].map((key) => optionOf(write, key))).toLowerCase();

/** Fills in `tables`, which share a connection. */
export async function surveyServer(step: Step, tables: readonly Surveyed[], atomic: boolean): Promise<Server> {
  const write = tables[0]?.job.write ?? {};
  const endpoint = await step.side('write', write);
  // A named connection may give defaults.
  const defaults = splitOptions(proofOf(endpoint).options, Object.keys(write))[1];
  const unnamed = { ...endpoint, options: splitOptions(endpoint.options, ['dbtable', 'path'])[1] };
  return at('write', unnamed, async () => {
    const any = textOptionOf(write, 'dbtable') && { ...unnamed, options: { ...unnamed.options, dbtable: 'tables' } };
    // Each table's plan will say what there is to say of the options.
    let opened = false;
    const sink = openSink(any || endpoint, {
      ...step.context,
      warn: (message) => opened && step.context.warn(message),
    });
    opened = true;
    try {
      const cannot = `${endpoint.connector.name} cannot publish several tables at once`;
      if (!sink.survey) return { ties: [], joins: false, refusal: cannot };
      const options = tables.map(({ job }) =>
        decidingOf({ ...splitOptions(defaults, Object.keys(job.write))[1], ...job.write }),
      );
      const wanted = tables.map(({ job, madeUp }, n) => ({
        dbtable: textOptionOf(job.write, 'dbtable') ?? '',
        nameCase: options[n]?.nameCase,
        madeUp,
      }));
      const { targets, ties, joins } = await sink.survey(wanted);
      const server = keyOf({ read: {}, write: splitOptions(write, ['dbtable'])[1] });
      const cased = new Map<string, Surveyed>();
      for (const [n, table] of tables.entries()) {
        const [found, own] = [targets[n], options[n]];
        table.direct = own?.reliabilityLevel === 'BEST_EFFORT';
        if (!found || !own) continue;
        const effect = effectOf(own, found.exists);
        const built = own.copySchema && (effect === 'create' || effect === 'recreate');
        Object.assign(table, { target: found.table, key: server + found.key, effect, built });
        if (found.dbtable) table.entry = { ...table.entry, write: { dbtable: found.dbtable } };
        const rival = cased.get(found.key);
        if (rival && (own.nameCase ?? 'keep') !== 'keep')
          throw invalidJob(
            `option nameCase: tables "${rival.entry.name}" and "${table.entry.name}" both become "${found.table.name}"`,
          );
        cased.set(found.key, table);
      }
      if (tables.some(({ direct }) => direct)) return { ties, joins: false, refusal: 'BEST_EFFORT has no publish' };
      const effects = tables.flatMap(({ effect }) => effect ?? []);
      return { ties, joins, refusal: !joins ? cannot : atomic ? await sink.refusesTogether?.(effects) : undefined };
    } finally {
      await sink.close();
    }
  });
}
