import type { Effect } from '../../../job/place.js';
import type { Loaded, Outcome, Staged } from '../../../job/steps.js';
import type { Explanation, Offer, Publishing, RowStream, Sink } from '../../contract.js';
import type { Bookmark, TargetsSurvey, WantedTarget } from '../../roles.js';
import { nullTrial, type Trial } from '../../rows/trial.js';
import { Bookmarks } from '../bookmarks.js';
import { notTaken } from '../ledger.js';
import { Planner } from '../planner.js';
import { surveyTargets } from '../survey.js';
import { createsTable, type ExistingTable, strategyOf, type TablePlan, type TableState } from '../table-plan.js';
import { Execution } from './execute.js';
import { Member } from './member.js';
import { OneTransaction } from './one-transaction.js';
import type { Parts } from './parts.js';
import { Runner } from './runner.js';
import { inOrder, type PublishStep } from './step.js';
import { methodOf, Scripts } from './strategies.js';
import { inTurn, loadTarget } from './turn.js';

/** The sink of every SQL engine, made of that engine's parts. */
export class TableSink<Table extends ExistingTable, State extends TableState> implements Sink<State> {
  readonly bookmark?: (name: string) => Promise<Bookmark>;
  readonly resetBookmark?: (name: string) => Promise<void>;

  constructor(
    private readonly parts: Parts<Table, State>,
    private readonly planner = new Planner(parts),
  ) {
    // A bookmark has to commit with the rows.
    if (!parts.locks.begin && !parts.locks.together) return;
    this.bookmark = (name) => this.#bookmark(name);
    this.resetBookmark = (name) => this.#resetBookmark(name);
  }

  plan(offer: Offer): Promise<TablePlan<State>> {
    return this.planner.plan(offer);
  }

  presentColumns(): Promise<{ name: string; computed: boolean }[]> {
    return this.planner.presentColumns();
  }

  takesHidden(): Promise<boolean> {
    return this.planner.copiesDefinition();
  }

  targetContents(): Promise<'missing' | 'empty' | 'filled' | undefined> {
    return this.planner.targetContents();
  }

  async targetSchema(): Promise<string> {
    return (await this.planner.names()).target.schema;
  }

  async targetName(): Promise<string> {
    return this.parts.link.dialect.table((await this.planner.names()).target);
  }

  async survey(wanted: readonly WantedTarget[]): Promise<TargetsSurvey> {
    this.parts.link.planning = true;
    return { ...(await surveyTargets(this.parts, wanted)), joins: this.parts.joining !== undefined };
  }

  async refusesTogether(effects: readonly Effect[]): Promise<string | undefined> {
    return this.parts.joining?.refusal?.(effects);
  }

  explain(plan: TablePlan<State>): Explanation {
    const scripts = new Scripts(this.parts, plan);
    const texts = (steps: readonly PublishStep[]) => steps.map(({ sql }) => sql);
    const [ddl, publish] = [texts(scripts.stage()), texts(inOrder(scripts.script()))];
    return { strategy: strategyOf(plan), ddl, method: this.parts.statements.method?.(plan) ?? methodOf(plan), publish };
  }

  async stage(plan: TablePlan<State>): Promise<void> {
    const strategy = strategyOf(plan);
    if (strategy === 'One transaction') return;
    if (strategy !== 'Direct') return this.parts.loader.stage(plan);
    await this.parts.loader.provide?.(plan);
    await this.#execute('stage', plan, new Scripts(this.parts, plan).stage());
  }

  async load(plan: TablePlan<State>, partition: number, rows: RowStream): Promise<Loaded> {
    const { link, loader } = this.parts;
    const strategy = strategyOf(plan);
    if (strategy === 'One transaction') return new OneTransaction(this.parts, plan).load(rows);
    if (strategy !== 'Direct') return loader.load(plan, partition, rows);
    const taken = await (loader.loadDirectly?.(plan, partition, rows) ??
      inTurn(this.parts, partition, plan, () => loadTarget(loader, plan, rows)));
    const counts = rows.counts();
    if (taken >= counts.rows) return counts;
    if (!plan.state.discards) link.context.warn(notTaken(taken, counts.rows));
    return { ...counts, dropped: counts.rows - taken };
  }

  get triesChecks(): boolean {
    return this.parts.loader.trial !== undefined;
  }

  async trial(plan: TablePlan<State>, early = false): Promise<Trial> {
    const { link, catalog, loader } = this.parts;
    const { action, target, staging, notNull } = plan.state;
    link.planning = early;
    const kept = createsTable(action) ? undefined : await catalog.describe(target);
    const required = plan.columns.map(({ name }, at) => {
      const takesNull = kept?.columns.find((one) => one.name === name)?.nullable !== false;
      return takesNull && !notNull.includes(at) ? undefined : name;
    });
    const model = kept ? target : early ? undefined : plan.direct ? target : staging;
    const [nulls, own] = [nullTrial(required), await loader.trial?.(plan, model)];
    return (batch) => nulls(batch).then(() => own?.(batch));
  }

  async stagedAt(plan: TablePlan<State>, staged: Staged): Promise<string[]> {
    return (await this.parts.loader.places?.(plan, staged)) ?? [this.parts.link.dialect.table(plan.state.staging)];
  }

  async publish(plan: TablePlan<State>, staged: Staged, keys?: RowStream): Promise<Outcome> {
    const strategy = strategyOf(plan);
    if (strategy === 'One transaction') return new OneTransaction(this.parts, plan).publish();
    if (strategy !== 'Direct')
      return (await new Runner(new Member(this.parts, plan, staged, keys)).publish())[0] as Outcome;
    const { publish } = new Scripts(this.parts, plan).script();
    if (publish.length > 0) await this.#execute('publish', plan, publish);
    return 'written';
  }

  async prepare(plan: TablePlan<State>, staged: Staged): Promise<void> {
    const { preparesAhead } = this.parts.loader;
    const builds = strategyOf(plan) === 'Rename' || (strategyOf(plan) === 'Swap' && preparesAhead === true);
    if (builds && preparesAhead) await new Runner(new Member(this.parts, plan, staged)).prepare();
  }

  async publishTogether(tables: readonly Publishing<State>[]): Promise<Outcome[]> {
    const partsOf = (sink: Sink<State>) => (sink as TableSink<Table, State>).parts;
    const fills =
      !this.parts.link.dialect.transactionalDdl &&
      tables.some(({ sink, plan }) => new Scripts(partsOf(sink), plan).writesRows);
    const members = tables.map(({ sink, plan, staged, keys, cycle }) => {
      const own = fills ? { ...plan, state: { ...plan.state, fills } } : plan;
      return new Member(partsOf(sink), own, staged, keys, cycle);
    });
    const [first, ...others] = members;
    // Behind a pooler, the session must know that a job's own statements will run in it.
    await members.find(({ parts: { link } }) => link.preactions.any || link.postactions.any)?.parts.link.session.get();
    return first ? new Runner(first, others).publish() : [];
  }

  async cleanUp(plan: TablePlan<State>): Promise<Outcome | undefined> {
    const strategy = strategyOf(plan);
    const ending =
      strategy === 'One transaction' ? new OneTransaction(this.parts, plan) : new Runner(new Member(this.parts, plan));
    // A direct load that is frozen may hold locks on the target.
    const outcome = await (strategy === 'Direct' ? this.#execute('cleanUp', plan, []) : ending.cleanUp());
    await this.parts.loader.discard?.(plan);
    return outcome;
  }

  close(): Promise<void> {
    const { session, preactions, postactions } = this.parts.link;
    // The job's own statements may have left settings or temporary tables in it.
    return preactions.any || postactions.any ? session.close() : session.release();
  }

  async #execute(turn: 'stage' | 'publish' | 'cleanUp', plan: TablePlan<State>, steps: readonly PublishStep[]) {
    await inTurn(this.parts, turn, plan, () => new Execution(this.parts, plan).run(steps));
    return undefined;
  }

  async #bookmark(name: string): Promise<Bookmark> {
    const { ledger } = await this.planner.names();
    if (!(await this.parts.catalog.describe(ledger))) return { name, version: 0 };
    return new Bookmarks(this.parts.link, ledger).current(name);
  }

  async #resetBookmark(name: string): Promise<void> {
    const [{ ledger }, { version, value }] = [await this.planner.names(), await this.#bookmark(name)];
    if (value === undefined) return;
    const bookmarks = new Bookmarks(this.parts.link, ledger);
    await inTurn(this.parts, 'publish', undefined, () => bookmarks.advance({ name, version: version + 1 }));
  }
}
