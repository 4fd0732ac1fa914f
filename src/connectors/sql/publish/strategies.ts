// Each strategy is a pure function from a plan to its steps.
import { isSameName } from '../../../job/place.js';
import type { TableName } from '../dialect.js';
import { indexesOf, type NamedIndex } from '../indexes.js';
import { indexStatements } from '../new-table.js';
import {
  createsTable,
  type ExistingTable,
  type Strategy,
  strategyOf,
  type TableAction,
  type TablePlan,
  type TableState,
} from '../table-plan.js';
import { keySteps, mergeChecks, mergeSteps } from './merge-steps.js';
import type { Parts } from './parts.js';
import { insertStep, sliceChecks, sliceSteps } from './row-steps.js';
import { NO_STEPS, type PublishStep, type Script, stepsOf } from './step.js';

type Scripting<State extends TableState> = Pick<Parts<ExistingTable, State>, 'link' | 'catalog' | 'statements'>;

const METHODS: Record<Strategy, string> = {
  Rename: 'Stage the new table, then move it into place.',
  Swap: "Stage the rows, build the table's indexes after them, then swap them in under its definition.",
  Insert: 'Stage the rows, then add them to the target all at once.',
  'One transaction': 'Load the rows straight into the target, in one transaction with the ledger.',
  Merge: 'Stage the rows, then merge them into the target by key, all at once.',
  Slice: "Stage the rows, then put them in place of the target's slice, all at once.",
  Direct: 'Load each partition straight into the target, in its own transaction.',
};

export function methodOf(plan: TablePlan): string {
  const [strategy, { action }] = [strategyOf(plan), plan.state];
  if (strategy === 'Rename' && action === 'recreate') return 'Stage the new table, then swap it with the old one.';
  if (strategy === 'Insert' && action === 'truncate')
    return "Stage the rows, then put them in place of the target's, all at once.";
  return METHODS[strategy];
}

export type Interim = (table: TableName) => TableName | undefined;

/** The steps of one plan. `action` is the plan's, unless the target has come or gone since. */
export class Scripts<State extends TableState> {
  constructor(
    private readonly parts: Scripting<State>,
    private readonly plan: TablePlan<State>,
    /** As `interim`, for the tables that publish with this one. */
    private readonly others: Interim = (table) => table,
  ) {}

  /** A new table is created empty and then filled when not all staged rows count, or a rename would commit early. */
  get fills(): boolean {
    const { link, statements } = this.parts;
    const { state, bookmark } = this.plan;
    const adds = link.options.mode === 'append' || link.options.mode === 'upsert';
    const acts = adds && (link.preactions.any || link.postactions.any) && !statements.mergesItself;
    const needsTransaction = (bookmark !== undefined || acts || state.fills === true) && !link.dialect.transactionalDdl;
    return (
      state.action === 'create' &&
      (needsTransaction || state.joint === true || (state.upsert !== undefined && !statements.renamesWinners))
    );
  }

  /** What comes before any row is loaded. */
  stage(): PublishStep[] {
    const { plan, parts } = this;
    const strategy = strategyOf(plan);
    if (strategy === 'Direct') return [...parts.statements.direct(plan), ...this.#actions('preactions')];
    return strategy === 'One transaction' ? [] : stepsOf(parts.statements.staging(plan));
  }

  script(action = this.fills ? 'append' : this.plan.state.action): Script {
    const { plan, parts } = this;
    const strategy = strategyOf(plan);
    const post = this.#actions('postactions').map((step): PublishStep => ({ ...step, stage: 'close' }));
    if (strategy === 'Direct' || strategy === 'One transaction')
      return { ...NO_STEPS, publish: [...(parts.statements.afterLoad?.(plan) ?? []), ...post] };
    const own = strategy === 'Swap' ? this.#swap() : createsTable(action) ? this.#rename(action) : this.#insert(action);
    const link = createsTable(plan.state.action) && (this.fills || createsTable(action)) ? this.#link() : [];
    const { prepare = [], finish = [] } = own;
    const publish = [...(own.publish ?? []), ...link.filter(({ stage }) => stage === 'close')];
    const commits = publish.some((step) => step.commits);
    return {
      prepare: [...this.#checks(), ...prepare],
      shape: this.#shape(),
      link: link.filter(({ stage }) => stage !== 'close'),
      publish: commits ? publish : [...publish, ...post],
      finish: commits ? [...finish, ...post] : finish,
    };
  }

  /** It shows its rows in a transaction, and not by giving staging the target's name. */
  get writesRows(): boolean {
    return this.fills || !createsTable(this.plan.state.action);
  }

  /** The table that already holds all that the target will, if there is one. */
  get interim(): TableName | undefined {
    const { action, staging } = this.plan.state;
    return createsTable(action) && !this.fills && this.parts.statements.renamesStaging ? staging : undefined;
  }

  #link(): PublishStep[] {
    const now: Interim = (table) => (isSameName(table, this.plan.state.target) ? this.interim : this.others(table));
    return this.parts.statements.link?.(this.plan, now) ?? [];
  }

  get #staged(): string {
    const { link, statements } = this.parts;
    return statements.staged?.(this.plan) ?? link.dialect.table(this.plan.state.staging);
  }

  #actions(option: 'preactions' | 'postactions', exists = true): PublishStep[] {
    return stepsOf(this.parts.link[option].statements(this.plan.state.target, exists), { option });
  }

  #opening(action: TableAction): PublishStep[] {
    const own = this.parts.statements.opening?.(this.plan, action) ?? [];
    return [...own, ...this.#actions('preactions', action !== 'create')];
  }

  #checks(): PublishStep[] {
    const { plan, parts } = this;
    const { dialect } = parts.link;
    const { missing, staging } = plan.state;
    const index = missing && !plan.readsKeys ? (parts.statements.keyIndex?.(plan, staging) ?? []) : [];
    return [...index, ...keySteps(plan, dialect, this.#staged), ...sliceChecks(plan, dialect, this.#staged)];
  }

  #indexes(table: State['target'], done?: PublishStep['done']): PublishStep[] {
    const { link, statements } = this.parts;
    const commits = !link.dialect.transactionalDdl;
    const lacking = (built: readonly NamedIndex[]) =>
      statements.indexes?.(this.plan, table, built) ?? indexStatements(link, this.plan, table, built);
    return lacking([]).map((sql) => {
      const built = async () => !lacking(await indexesOf(this.parts, table)).includes(sql);
      return { sql, commits, done: done ?? (commits ? built : undefined) };
    });
  }

  #shape(): PublishStep[] {
    const { plan, parts } = this;
    const { dialect } = parts.link;
    const { target, added = [], missing } = plan.state;
    const commits = !dialect.transactionalDdl;
    const exists = async () => (await parts.catalog.describe(target)) !== undefined;
    const create = this.fills
      ? [
          ...parts.statements.direct(plan).map((step) => ({ ...step, commits, done: exists })),
          ...this.#indexes(target, exists),
        ]
      : [];
    const columns = plan.columns.filter(({ name }) => added.includes(name));
    const mark = missing?.mark?.adds ? [{ name: missing.mark.name, typeName: missing.mark.adds }] : [];
    const add = [...columns, ...mark].map(({ name, typeName }) => ({
      sql: dialect.addColumn(target, name, typeName),
      commits,
      async done() {
        const table = await parts.catalog.describe(target);
        return table ? table.columns.some((column) => column.name === name) : create.length === 0;
      },
    }));
    return parts.statements.shape?.(plan, create, add) ?? [...create, ...add];
  }

  #rename(action: TableAction): Partial<Script> {
    const { plan, parts } = this;
    const { link, statements } = parts;
    const { target, staging } = plan.state;
    // As in Spark, `preactions` find a new table in place and empty, where the engine can undo that.
    if (link.preactions.any && link.dialect.transactionalDdl && !plan.state.built) {
      const create = statements.direct({ ...plan, state: { ...plan.state, action } });
      const fill = statements.insert(plan, 'append', [insertStep(plan, link.dialect, this.#staged)]);
      return { publish: [...create, ...this.#actions('preactions'), ...fill, ...this.#indexes(target)] };
    }
    return {
      prepare: [...(statements.complete?.(plan) ?? []), ...(statements.renamesStaging ? this.#indexes(staging) : [])],
      publish: [...this.#opening(action), ...statements.rename(plan, action)],
      finish: statements.afterRename?.(plan),
    };
  }

  #insert(action: TableAction): Partial<Script> {
    const { plan, parts } = this;
    const { link, statements } = parts;
    const [{ dialect }, staged] = [link, this.#staged];
    if (statements.mergesItself) return { publish: [...this.#opening(action), ...statements.insert(plan, action, [])] };
    const rows = plan.state.upsert
      ? mergeSteps(plan, dialect, staged)
      : [...sliceSteps(plan, dialect), insertStep(plan, dialect, staged)];
    const checks = mergeChecks(plan, dialect, staged);
    return { publish: [...this.#opening(action), ...checks, ...statements.insert(plan, action, rows)] };
  }

  #swap(): Partial<Script> {
    const { plan, parts } = this;
    const own = parts.statements.swap?.(plan, [insertStep(plan, parts.link.dialect, this.#staged)]) ?? {};
    return { ...own, publish: [...this.#opening('truncate'), ...(own.publish ?? [])] };
  }
}
