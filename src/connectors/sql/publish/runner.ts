// Executes the steps of one table, or of several at once, exactly once: under the ledger, the engine's locks, and its
// fencing of stale attempts. Several tables take the turns of the first, whose session they share.
import { onSide } from '../../../job/errors.js';
import type { Outcome } from '../../../job/steps.js';
import type { TableName } from '../dialect.js';
import { pruneLedger } from '../ledger.js';
import { changedMeanwhile, createsTable, type ExistingTable, type TableState } from '../table-plan.js';
import { joinSteps } from './join.js';
import type { Decision, Member } from './member.js';
import type { Joined, JoinedStep, Send } from './parts.js';
import type { Script } from './step.js';

export class Runner<Table extends ExistingTable, State extends TableState> {
  readonly #members: readonly Member<Table, State>[];

  constructor(
    private readonly first: Member<Table, State>,
    private readonly others: readonly Member<Table, State>[] = [],
  ) {
    this.#members = [first, ...others];
    const { dialect } = first.parts.link;
    const idOf = (table: TableName) =>
      first.plan.state.ignoresCase ? dialect.table(table).toLowerCase() : dialect.table(table);
    const names = new Map(this.#members.map(({ plan, scripts }) => [idOf(plan.state.target), scripts.interim]));
    for (const member of this.#members)
      member.interim = (table) => (names.has(idOf(table)) ? names.get(idOf(table)) : table);
  }

  async publish(): Promise<Outcome[]> {
    const { locks } = this.first.parts;
    await this.#each((member) => member.gather());
    // A frozen load of any of them may hold a lock on its staging.
    for (const member of this.others) await member.inTurn('publish', async () => {});
    const outcomes = await this.#publishOnce().catch(async (error) => {
      if (!locks.explain) throw error;
      // What looks like a failure may be another attempt's success.
      const other = await this.#earlier().catch(() => Promise.reject(error));
      return other ?? Promise.reject(await locks.explain(this.first.plan, error));
    });
    for (const [at, member] of this.#members.entries()) {
      // Without a transaction, other attempts and the engine's own statements write to the ledger too.
      if (!locks.begin) await member.read();
      if (outcomes[at] === 'written') member.report();
    }
    return outcomes;
  }

  /** Runs the first phase by itself, so that tables which will publish at once build their indexes side by side. */
  async prepare(): Promise<void> {
    const { first } = this;
    await first.parts.loader.gather?.(first.plan, first.staged);
    await this.#unlessPublished(async () => {
      if (first.entries.has('prepared')) return;
      await first.execution().run(first.scripts.script().prepare);
      await first.ledger.record('prepared');
    });
  }

  async cleanUp(): Promise<Outcome | undefined> {
    const { first } = this;
    const { link, loader, locks } = first.parts;
    await locks.ensureLedger(first.plan.state.ledger);
    const outcome = await first.inTurn('cleanUp', async () => {
      await locks.shutOut?.(first.plan);
      const earlier = await first.earlier('cleanUp');
      // Closed first: where DROP commits, staging that is gone would otherwise look like staging that was renamed.
      if (!first.entries.has('closed'))
        await first.unlessRecorded(loader.recordsPartitions ? first.ledger.close() : first.ledger.record('closed'));
      await loader.drop(first.plan, earlier);
      return earlier;
    });
    if (outcome === 'written') first.report();
    await pruneLedger(first.ledger, locks.pruneBefore, link.context);
    return outcome;
  }

  /** Among several tables, an error says which one it is about. */
  async #about<Result>(member: Member<Table, State>, work: () => Promise<Result>): Promise<Result> {
    return work().catch((error) => {
      throw this.others.length > 0 ? onSide('write', member.plan.state.target.name, error) : error;
    });
  }

  async #each<Result>(
    work: (member: Member<Table, State>, at: number) => Promise<Result>,
    members = this.#members,
  ): Promise<Result[]> {
    const results: Result[] = [];
    for (const [at, member] of members.entries()) results.push(await this.#about(member, () => work(member, at)));
    return results;
  }

  async #earlier(): Promise<Outcome[] | undefined> {
    const outcomes = await this.#each((member) => member.earlier('publish'));
    return outcomes.some(Boolean) ? outcomes.map((outcome) => outcome ?? 'skipped') : undefined;
  }

  #unlessPublished<Result>(work: () => Promise<Result>): Promise<Result | Outcome[]> {
    return this.first.inTurn('publish', async () => {
      const earlier = await this.#earlier();
      if (earlier) return earlier;
      await this.#each((member) => member.check());
      return work();
    });
  }

  /** In the same order for every job, so that no two wait for each other. */
  async #lock(): Promise<void> {
    const nameOf = ({ plan, parts }: Member<Table, State>) => parts.link.dialect.table(plan.state.target);
    const sorted = this.#members.toSorted((a, b) => (nameOf(a) < nameOf(b) ? -1 : 1));
    const { locks } = this.first.parts;
    if (locks.lockTargets && this.others.length > 0) return locks.lockTargets(sorted.map(({ plan }) => plan));
    await this.#each(async ({ parts, plan }) => parts.locks.lockTarget?.(plan), sorted);
  }

  async #publishOnce(): Promise<Outcome[]> {
    const scripts = this.#members.map((member) => member.scripts.script());
    const run = (phase: keyof Script) =>
      this.#each(async (member, at) => {
        if (phase !== 'prepare' || !member.entries.has('prepared'))
          await member.execution().run(scripts[at]?.[phase] ?? []);
      });
    const ahead = scripts.flatMap(({ prepare, link, shape }) => [...prepare, ...link, ...shape]);
    // Foreign keys that can be rolled back are added with the rows, so that no failure leaves one behind.
    const linksAhead = !this.first.parts.link.dialect.transactionalDdl;
    const apart = this.first.parts.locks.begin !== undefined && ahead.some(({ commits }) => commits);
    const getReady = async (locked: boolean) => {
      await run('prepare');
      if (!apart && !linksAhead) await run('link');
      if (locked) await this.#lock();
      await run('shape');
      if (linksAhead) await run('link');
      return undefined;
    };
    const shapes = scripts.some(({ shape }) => shape.length > 0);
    const earlier = apart ? await this.#unlessPublished(() => getReady(shapes)) : undefined;
    return (
      earlier ??
      this.#unlessPublished(async () => {
        if (apart && !linksAhead) await run('link');
        await (apart ? this.#lock() : getReady(true));
        return this.#show();
      })
    );
  }

  /** Looks at the targets as they are now, and runs the steps that show the rows. */
  async #show(): Promise<Outcome[]> {
    const { locks } = this.first.parts;
    const decisions = await this.#each(async (member) => {
      const decision = await member.decide();
      const replaced =
        member.scripts.fills || !createsTable(member.plan.state.action) || createsTable(decision.action ?? 'append');
      // The others' foreign keys already lead to the table that it would have made.
      if (!replaced && this.others.length > 0) throw changedMeanwhile('the table was created');
      return decision;
    });
    const outcomes = decisions.map(({ action }): Outcome => (action ? 'written' : 'skipped'));
    if (decisions.some(({ script }) => script.publish.some(({ commits }) => commits))) {
      await this.#showByItself(decisions, outcomes);
    } else {
      const work = (send?: Send) => this.#showTogether(decisions, outcomes, send);
      await (locks.together ? locks.together(this.first.plan, work) : work());
    }
    return outcomes;
  }

  /** The one list of all tables' `publish` steps, and a way to run any stretch of it. */
  #joined(decisions: readonly Decision<State>[], send?: Send) {
    const lists = decisions.map(({ plan, action = 'append', script }, at) => {
      const member = this.#members[at] as Member<Table, State>;
      const execution = member.execution(send);
      const of: Joined<State> = { plan, action, tallies: execution.tallies, cycle: member.cycle };
      return { of, member, execution, steps: script.publish };
    });
    const owners = new Map(lists.map((list) => [list.of, list]));
    const { joining } = this.first.parts;
    const steps =
      joining && this.others.length > 0
        ? joining.join(joinSteps(lists.map(({ of, steps: own }) => [of, own])))
        : lists.flatMap(({ of, steps: own }) => own.map((step): JoinedStep<State> => ({ of, step })));
    const run = async (some: readonly JoinedStep<State>[]) => {
      const wanted: JoinedStep<State>[] = [];
      for (const one of some) if (!(await one.step.done?.())) wanted.push(one);
      for (const { of, step, shared } of wanted) {
        const { member, execution } = owners.get(of) as (typeof lists)[number];
        await (shared ? execution.one(step) : this.#about(member, () => execution.one(step)));
      }
    };
    return { steps, run, tallies: lists.map(({ execution }) => execution.tallies) };
  }

  /** The bookmarks, the rows and the ledger's rows commit as one. */
  async #showTogether(decisions: readonly Decision<State>[], outcomes: readonly Outcome[], send?: Send): Promise<void> {
    const { steps, run, tallies } = this.#joined(decisions, send);
    await this.#each((member) => member.advanceBookmark(send));
    await run(steps);
    await this.#each(async (member, at) => {
      if (outcomes[at] === 'written') await member.account(tallies[at] ?? {}, send);
      await member.record(outcomes[at] as Outcome, send);
    });
  }

  /** Nothing commits with such a step, so the counts are recorded ahead of it, and count once it has run. */
  async #showByItself(decisions: readonly Decision<State>[], outcomes: readonly Outcome[]): Promise<void> {
    const { steps, run, tallies } = this.#joined(decisions);
    const first = steps.findIndex(({ step }) => step.commits);
    for (const { parts } of this.#members) parts.link.warnOfLooseActions();
    await run(steps.slice(0, first));
    await this.#each((member, at) => member.unlessRecorded(member.account(tallies[at] ?? {})));
    await run(steps.slice(first));
    await this.#each((member, at) => member.finish(decisions[at]?.script.finish ?? [], outcomes[at] as Outcome));
  }
}
