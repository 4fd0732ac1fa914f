// Publishes groups of loaded tables in their order, and cleans up after them.
import type { Publishing } from '../../connectors/contract.js';
import { inflate } from '../../connectors/deflated.js';
import { openSink } from '../../connectors/open.js';
import type { Endpoint } from '../../connectors/route.js';
import type { Each, GroupsInput, Member, Outcomes, Planned } from '../../job/batches.js';
import { invalidJob, messageOf, onSide } from '../../job/errors.js';
import { textOptionOf } from '../../job/job.js';
import type { Outcome, Reported } from '../../job/steps.js';
import { unpack } from '../details.js';
import { openKeys } from '../keys.js';
import { rejectsToJoin } from '../rejects/publishing.js';
import { namingTheRow } from '../rejects/search.js';
import { at } from '../sides.js';
import type { Step, Try } from '../step.js';
import type { Steps } from '../steps.js';
import { sharing } from './sharing.js';
import { Verdicts } from './verdicts.js';

export type Ready = Planned & Member;

export function groupsOf(input: GroupsInput): Ready[][] {
  const bundles = input.bundles.map(inflate);
  return input.groups.map((group) =>
    group.map((member) => ({ ...member, ...(bundles[member.bundle]?.[member.at] as Planned) })),
  );
}

/** As the error of a group names the table that it is about. */
const subjectOf = ({ options }: Endpoint) =>
  (textOptionOf(options, 'dbtable') ?? '').replace(/["`[\]_]|^.*\./g, '').toLowerCase();

/** All of them on one connection, which is what lets them share a transaction. */
function together(steps: Steps, members: readonly Ready[], whole: Try): Promise<Reported<Outcome>[]> {
  const work = async (attempt: Try) => {
    const own: Step[] = [];
    const opened: { close(): Promise<void> }[] = [];
    try {
      const [tables, rejects]: [Publishing[], Publishing[]] = [[], []];
      const searches = new Map<string, (fail: () => Promise<never>) => Promise<never>>();
      for (const { run, read, write, plan, staged, cycle } of members) {
        const [step, details] = [steps.step(run, attempt), unpack(plan.details)];
        own.push(step);
        const [from, to] = [
          plan.readsKeys ? await step.side('read', read) : undefined,
          await step.side('write', write),
        ];
        const sink = await at('write', to, () => openSink(to, step.context));
        const keys = from && openKeys(from, details, step.context);
        opened.push(sink, ...(keys ? [keys] : []));
        tables.push({ sink, plan: details.sink, staged, keys: keys?.rows, cycle });
        const joining = await at('write', to, () => rejectsToJoin(to, details, staged, step.context));
        opened.push(...joining.map((one) => one.sink));
        rejects.push(...joining);
        const search = { read: () => step.side('read', read), write: to, details };
        searches.set(subjectOf(to), (fail) => namingTheRow(search, step.context, fail));
      }
      const outcomes = await tables[0]?.sink.publishTogether?.([...tables, ...rejects]).catch((error) => {
        const fail = () => Promise.reject(error);
        return (
          searches.get(/^write (.*?): /.exec(messageOf(error))?.[1]?.replaceAll('_', '').toLowerCase() ?? '')?.(fail) ??
          fail()
        );
      });
      if (!outcomes) throw invalidJob('this worker cannot publish tables at once');
      return own.map((step, position) => step.reported(outcomes[position] as Outcome));
    } catch (error) {
      throw own.reduce((redacted, step) => step.redacted(redacted), onSide('write', undefined, error));
    } finally {
      for (const one of opened) await one.close();
    }
  };
  return sharing(whole, work, { keyOf: () => '' });
}

export async function publishTables(steps: Steps, input: GroupsInput, whole: Try): Promise<Outcomes> {
  await steps.releaseSnapshot(input.run);
  const verdicts = new Verdicts(input, whole);
  return sharing(whole, async (attempt) => {
    const alone = ({ run, read, write, plan: { details }, staged }: Ready) =>
      steps.publish({ run, write, details, staged, read }, attempt);
    const outcomes: Each<Outcome>[][] = [];
    for (const group of groupsOf(input)) {
      const publish = () => (group.length > 1 ? together(steps, group, whole) : Promise.all(group.map(alone)));
      // The groups that follow may need this one, so they wait for its next attempt.
      const found = verdicts.settle(await verdicts.of(publish));
      outcomes.push('failure' in found ? group.map(() => found) : found);
    }
    return outcomes;
  });
}

export async function cleanUpTables(steps: Steps, input: GroupsInput, whole: Try): Promise<Outcomes> {
  await steps.releaseSnapshot(input.run);
  const verdicts = new Verdicts(input, whole);
  return sharing(whole, async (attempt) => {
    const outcomes: Each<Outcome | undefined>[][] = [];
    for (const group of groupsOf(input)) {
      const own: Each<Outcome | undefined>[] = [];
      for (const { run, write, plan } of group) {
        // Until the first is closed, an attempt to publish the group may still be alive.
        const [first] = own;
        const cleanUp = () => steps.cleanUp({ run, write, details: plan.details }, attempt);
        own.push(first && 'failure' in first ? first : await verdicts.of(cleanUp));
      }
      outcomes.push(own);
    }
    return verdicts.settle(outcomes);
  });
}
