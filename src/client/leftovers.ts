// Finds, in a closed workflow's history, the runs that staged something and never finished their clean-up.
import type { Client, WorkflowExecutionInfo } from '@temporalio/client';
import { inflate } from '../connectors/deflated.js';
import type { GroupsInput, LoadTablesInput, Outcomes, Planned } from '../job/batches.js';
import type { Job } from '../job/job.js';
import type { CopyInput, Plan, Run, TargetInput } from '../job/steps.js';
import { decodePayloads, type Owner } from './payloads.js';

type Payloads = { readonly payloads?: Parameters<typeof decodePayloads>[1] } | null | undefined;

interface Checkpoint {
  readonly run?: Run;
  readonly plan?: Plan;
}

const targetOf = ({ run, write, plan }: Omit<Planned, 'read'>): TargetInput => ({ run, write, details: plan.details });

export async function unfinished(client: Client, { workflowId, runId }: WorkflowExecutionInfo): Promise<TargetInput[]> {
  const events = (await client.workflow.getHandle(workflowId, runId).fetchHistory()).events ?? [];
  const decode = async <Values>(given: Payloads, owner?: Partial<Owner>) =>
    (await decodePayloads(client, given?.payloads, { workflowId, ...owner })) as Values;
  const completed = new Map(
    events.map(({ activityTaskCompletedEventAttributes: done }) => [String(done?.scheduledEventId), done?.result]),
  );
  const runs = new Map<string, TargetInput>();
  const add = (input: TargetInput) => runs.set(input.run.id, input);
  const started = events[0]?.workflowExecutionStartedEventAttributes;
  if (started?.continuedExecutionRunId) {
    const [job, state] = await decode<[Job?, Checkpoint?]>(started.input);
    if (job && state?.run && state.plan) add(targetOf({ run: state.run, write: job.write, plan: state.plan }));
  }
  let staged = runs.size > 0;
  const children = new Map<string, Payloads>();
  for (const event of events) {
    const { eventId, activityTaskScheduledEventAttributes: scheduled } = event;
    const [initiated, child] = [
      event.startChildWorkflowExecutionInitiatedEventAttributes,
      event.childWorkflowExecutionCompletedEventAttributes,
    ];
    if (initiated) children.set(String(eventId), initiated.input);
    // A child that is loaded has left its staging to this workflow.
    const ofChild = { workflowId: String(child?.workflowExecution?.workflowId) };
    const [{ held } = {}] = await decode<[{ held?: Required<Checkpoint> }?]>(child?.result, ofChild);
    if (held) {
      const [{ write }] = await decode<[Job]>(children.get(String(child?.initiatedEventId)), ofChild);
      add(targetOf({ ...held, write }));
    }

    const [step, done] = [scheduled?.activityType?.name?.replace(/^rowferry/, ''), completed.has(String(eventId))];
    const ofStep = { activityId: scheduled?.activityId };
    if (step === 'Plan' || step === 'Stage') staged = step === 'Stage';
    if (step === 'Stage' || step === 'CleanUp' || (step === 'Copy' && !staged)) {
      const [{ run, write, details, stages }] = await decode<[CopyInput]>(scheduled?.input, ofStep);
      // A copy without a stage commits its rows itself, and its worker may be frozen with locks on the target.
      if (done && step !== 'Stage' && !stages) runs.delete(run.id);
      else add({ run, write, details });
    }
    if (step === 'LoadTables') {
      const [{ bundle }] = await decode<[LoadTablesInput]>(scheduled?.input, ofStep);
      for (const table of inflate(bundle)) if (table && !(done && table.plan.commitsInCopy)) add(targetOf(table));
    }
    if (step === 'CleanUpTables' && done) {
      const [[{ bundles, groups }], [outcomes]] = [
        await decode<[GroupsInput]>(scheduled?.input, ofStep),
        await decode<[Outcomes]>(completed.get(String(eventId)), ofStep),
      ];
      const [tables, answers] = [bundles.map(inflate), outcomes.flat()];
      for (const [position, { bundle, at }] of groups.flat().entries())
        if (!('failure' in (answers[position] ?? {}))) runs.delete(String(tables[bundle]?.[at]?.run.id));
    }
  }
  return [...runs.values()];
}
