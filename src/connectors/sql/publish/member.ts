// One table's share in a publish: its ledger rows, its checks and its steps.
import { badData, TransferError } from '../../../job/errors.js';
import type { Outcome, Staged } from '../../../job/steps.js';
import type { RowStream } from '../../contract.js';
import { Bookmarks } from '../bookmarks.js';
import {
  type Entries,
  type Ledger,
  type LedgerEntry,
  type LedgerStep,
  outcomeOf,
  runClosed,
  stagingLost,
} from '../ledger.js';
import { refuseNewCascade } from '../removals.js';
import {
  actionAtPublish,
  type ExistingTable,
  keysPlan,
  type TableAction,
  type TablePlan,
  type TableState,
} from '../table-plan.js';
import { accountOf, report } from './account.js';
import { Execution } from './execute.js';
import type { Parts, Send, Turn } from './parts.js';
import { NO_STEPS, type PublishStep, type Script, type Tallies } from './step.js';
import { type Interim, Scripts } from './strategies.js';
import { inTurn } from './turn.js';

/** What is to be done to the target as it is now. No action means that the write is skipped. */
export interface Decision<State extends TableState> {
  readonly plan: TablePlan<State>;
  readonly action: TableAction | undefined;
  readonly script: Script;
}

export class Member<Table extends ExistingTable, State extends TableState> {
  readonly ledger: Ledger;
  /** The run's ledger rows, as last read or written. */
  entries = new Map<string, LedgerEntry>();
  interim: Interim | undefined;
  #keysLoaded = false;

  constructor(
    readonly parts: Parts<Table, State>,
    readonly plan: TablePlan<State>,
    private readonly sent?: Staged,
    private readonly keys?: RowStream,
    /** Members with the same number refer to each other. */
    readonly cycle?: number,
  ) {
    this.ledger = parts.link.ledger(plan.state.ledger);
  }

  get scripts(): Scripts<State> {
    return new Scripts(this.parts, this.plan, this.interim);
  }

  get staged(): Staged {
    if (!this.sent) throw new TransferError('Unexpected', 'the workflow did not say what it has staged');
    return this.sent;
  }

  inTurn<Result>(turn: Turn, work: () => Promise<Result>): Promise<Result> {
    return inTurn(this.parts, turn, this.plan, work);
  }

  execution(send?: Send): Execution<State> {
    return new Execution(this.parts, this.plan, send);
  }

  async read(...steps: LedgerStep[]): Promise<Entries> {
    this.entries = await this.ledger.entries(...steps);
    return this.entries;
  }

  report(): void {
    report(this.parts.link.context, this.entries, this.parts.locks.dropped?.(this.plan, this.entries));
  }

  unlessRecorded(recording: Promise<void>): Promise<void> {
    return recording.catch((error) => (this.parts.locks.isRecorded?.(error) ? undefined : Promise.reject(error)));
  }

  /** What comes before any turn. */
  async gather(): Promise<void> {
    await this.parts.loader.gather?.(this.plan, this.staged);
    if (!this.plan.readsKeys) return;
    if (!this.keys) throw new TransferError('Unexpected', 'the workflow gave publish no source to read the keys from');
    if ((await this.read('publish', 'closed')).size > 0) return;
    await this.parts.loader.loadKeys?.(keysPlan(this.plan), this.keys);
    this.#keysLoaded = true;
  }

  /** The outcome of a publish that has taken effect. What its attempt left undone is done now. */
  async earlier(turn: Turn): Promise<Outcome | undefined> {
    const { locks } = this.parts;
    const entries = await this.read();
    const outcome = await (locks.published ? locks.published(this.plan, entries, turn) : outcomeOf(entries));
    // Without a transaction, another attempt may have finished meanwhile.
    if (outcome && !entries.has('publish') && (locks.begin || !(await this.read()).has('publish'))) {
      const { finish } = this.scripts.script();
      await this.finish(turn === 'publish' ? finish : finish.filter(({ option }) => !option), outcome);
    }
    return outcome;
  }

  /** Follows `earlier`. Throws unless the run is open, and staging holds all that was copied. */
  async check(): Promise<void> {
    const [{ link, loader }, { rejected }] = [this.parts, this.staged];
    if (this.entries.has('closed')) throw runClosed();
    await loader.check(this.plan, this.entries, this.staged);
    if (this.plan.state.missing && rejected > 0)
      throw badData(
        `${rejected} malformed rows were set aside, and would be deleted as missing. Nothing was published.`,
      );
    if (!this.keys || !this.#keysLoaded) return;
    // A key that was lost on its way would delete a row that the source has.
    const table = link.dialect.table(keysPlan(this.plan).state.staging);
    const [held, { rows }] = [await link.count(`SELECT ${link.dialect.total('1')} FROM ${table}`), this.keys.counts()];
    if (held !== rows) throw stagingLost(held, rows, 'keys');
  }

  /** Looks at the target as it is now. */
  async decide(): Promise<Decision<State>> {
    const { parts } = this;
    const table = await parts.catalog.describe(this.plan.state.target);
    const action = actionAtPublish(this.plan, parts.link.options, table, this.scripts.fills);
    if (action && table) await refuseNewCascade(parts, this.plan);
    const state = (action && (await parts.reviewer.confirm?.(this.plan, action, table))) ?? this.plan.state;
    const plan = { ...this.plan, state };
    return { plan, action, script: action ? new Scripts(parts, plan, this.interim).script(action) : NO_STEPS };
  }

  async advanceBookmark(send?: Send): Promise<void> {
    const { bookmark, state } = this.plan;
    if (bookmark) await new Bookmarks(this.parts.link, state.ledger, send).advance(bookmark);
  }

  async account(tallies: Tallies, send?: Send): Promise<void> {
    const wanted = accountOf(this.plan, this.staged, tallies);
    if (wanted.size > 0 && !this.parts.locks.begin) await this.read();
    for (const [step, entry] of wanted) {
      if (this.entries.has(step)) continue;
      await this.parts.link.ledger(this.plan.state.ledger, send).record(step, entry, entry.detail ?? undefined);
      this.entries.set(step, entry);
    }
  }

  record(outcome: Outcome, send?: Send): Promise<void> {
    return this.parts.link.ledger(this.plan.state.ledger, send).record('publish', this.sent, outcome);
  }

  /** The rows are visible for good, so a statement of the job's own cannot fail it any more. */
  async finish(steps: readonly PublishStep[], outcome: Outcome): Promise<void> {
    await this.execution().run(steps.filter(({ option }) => !option));
    await this.parts.link.afterwards(this.execution().run(steps.filter(({ option }) => option)));
    await this.unlessRecorded(this.record(outcome));
  }
}
