// Plans a write to a SQL table: the save mode, the columns, and the strategy.
import { invalidJob } from '../../job/errors.js';
import type { Offer, TargetColumn } from '../contract.js';
import type { Index } from '../roles.js';
import { indexesOf } from './indexes.js';
import { Layouts } from './layout.js';
import { LEDGER_TABLE, requireName, stagingName, targetName } from './names.js';
import type { PlanningParts } from './publish/parts.js';
import { planMissing, planSlice } from './removals.js';
import { isDenial } from './rights.js';
import {
  actionFor,
  createsTable,
  type ExistingTable,
  type Names,
  type Strategy,
  type TablePlan,
  type TableState,
} from './table-plan.js';
import { planUpsert, refuseMasked } from './upsert.js';
import { checkWriteOptions } from './write-options.js';

/** The source's indexes, on the target's names for their columns. */
function inTarget(indexes: readonly Index[], columns: readonly TargetColumn[]): Index[] {
  const nameOf = (name: string) => columns.find(({ source }) => source === name)?.name ?? name;
  return indexes.map((index) => ({ ...index, columns: index.columns.map(nameOf) }));
}

export class Planner<Table extends ExistingTable, State extends TableState> {
  readonly #name: readonly string[];
  readonly #stagingSchema: string | undefined;
  readonly #layouts: Layouts<Table, State>;

  constructor(
    private readonly parts: PlanningParts<Table, State>,
    readonly names = (): Promise<Names> => this.usualNames(),
  ) {
    const { dialect, options } = parts.link;
    const { dbtable, stagingSchema, nameCase } = options;
    this.#name = targetName(dbtable, dialect, nameCase);
    this.#stagingSchema = stagingSchema && requireName(stagingSchema, dialect, 'stagingSchema', 1)[0];
    this.#layouts = new Layouts(parts);
    if (this.#name.at(-1)?.toLowerCase() === LEDGER_TABLE) throw invalidJob(`the name ${LEDGER_TABLE} is reserved`);
    checkWriteOptions(parts.link, [
      ...(parts.reviewer.features ?? []),
      ...(parts.reviewer.design ? (['copySchema'] as const) : []),
    ]);
  }

  async usualNames(): Promise<Names> {
    const { link, catalog } = this.parts;
    const target = await catalog.resolve(this.#name);
    const schema = this.#stagingSchema ?? target.schema;
    const staging = { schema, name: stagingName(link.context.run.id) };
    return { target, staging, ledger: { schema, name: link.dialect.fold(LEDGER_TABLE) } };
  }

  plan(offer: Offer): Promise<TablePlan<State>> {
    const { link, reviewer } = this.parts;
    link.planning = true;
    const plan = async (offered: Offer) => this.#plan(offered, await this.names());
    return reviewer.around ? reviewer.around(offer, plan, this.names) : plan(offer);
  }

  async presentColumns(): Promise<{ name: string; computed: boolean }[]> {
    const { link, catalog } = this.parts;
    if (link.options.byPosition) return [];
    link.planning = true;
    const table = await catalog.describe((await this.names()).target);
    const replaced = link.options.mode === 'overwrite' && actionFor(link.options, true) === 'recreate';
    return (table?.columns ?? [])
      .filter(({ generated }) => !(generated && replaced))
      .map(({ name, generated = false }) => ({ name, computed: generated }));
  }

  async copiesDefinition(): Promise<boolean> {
    const { link, catalog } = this.parts;
    if (!link.options.copySchema) return false;
    link.planning = true;
    const replaces = link.options.mode === 'overwrite' && actionFor(link.options, true) === 'recreate';
    return replaces || !(await catalog.describe((await this.names()).target));
  }

  async targetContents(): Promise<'missing' | 'empty' | 'filled' | undefined> {
    const { link, catalog } = this.parts;
    // A job may use its target as a landing table, and pass the rows on itself.
    if (link.postactions.removesRows) return undefined;
    const { target } = await this.names();
    if (!(await catalog.describe(target))) return 'missing';
    return link.query(link.dialect.select({ list: '1 AS one', from: link.dialect.table(target), limit: 1 })).then(
      (rows) => (rows.length === 0 ? 'empty' : 'filled'),
      (error) => (isDenial(error) ? undefined : Promise.reject(error)),
    );
  }

  async #plan(offer: Offer, names: Names): Promise<TablePlan<State>> {
    const { parts } = this;
    const { options, direct } = parts.link;
    const table = await parts.catalog.describe(names.target);
    const action = actionFor(options, table !== undefined);
    // No step reads the state of a plan that is skipped.
    if (action === undefined) return { skip: true, columns: [], state: { ...names, action: 'append' } as State };
    if (direct) this.#reviewDirect(table, offer);
    if (table?.identity !== undefined && offer.reads.includes(table.identity)) this.#reviewOwnSource();
    const kept = createsTable(action) ? undefined : table;
    const laid = await (kept ? this.#layouts.ofTable(kept, offer.columns) : this.#layouts.ofNewTable(offer, names));
    const { columns, keys, ...layout } = laid;
    const upserts = options.mode === 'upsert';
    const copies = !kept && !keys && options.copyIndexes;
    const known = kept
      ? upserts && (await indexesOf(parts, names.target))
      : (keys ?? ((upserts || copies) && inTarget((await offer.indexes?.()) ?? [], columns)));
    const upsert = upserts
      ? planUpsert(options, columns, (known || []).find(({ primary }) => primary)?.columns)
      : undefined;
    if (upsert) refuseMasked(upsert, columns, offer.masks);
    const indexes: Index[] = copies ? [...(known || [])] : [];
    const made = [...indexes, ...(keys ?? [])];
    // Without an index on its key, every later upsert would scan the table.
    if (upsert && !kept && !made.some((index) => index.unique && index.columns.join() === upsert.keys.join())) {
      indexes.push({ columns: upsert.keys, unique: true, primary: !made.some(({ primary }) => primary) });
    }
    const found = { target: names.target, columns, table: kept };
    const [missing, slice] = [await planMissing(parts, found, offer), await planSlice(parts, found, offer)];
    const { joint } = parts.link.context.place ?? {};
    const draft = { ...names, ...layout, action, upsert, indexes, missing, slice, joint };
    const strategy = await this.#choose(draft, kept, offer);
    return parts.reviewer.review(
      {
        columns,
        concurrency: options.numPartitions ?? options.bulkSize,
        direct,
        idempotent: upserts,
        commitsInLoad: strategy === 'One transaction' || undefined,
        keyColumns: missing && upsert?.keys,
        disputesFilter: missing?.disputed,
        state: { ...draft, strategy },
      },
      table,
      offer,
    );
  }

  async #choose(state: TableState, kept: Table | undefined, offer: Offer): Promise<Strategy> {
    const { link, reviewer } = this.parts;
    if (link.direct) return 'Direct';
    if (state.upsert) return 'Merge';
    if (!kept) return 'Rename';
    if (state.slice) return 'Slice';
    if (link.options.keepDefinition) return 'Swap';
    const readsItself = kept.identity !== undefined && offer.reads.includes(kept.identity);
    const plain = state.action === 'append' && !state.added && !link.preactions.any && !readsItself;
    const atOnce = plain && offer.single && (await reviewer.takesOneTransaction?.(kept, state.target));
    return atOnce ? 'One transaction' : 'Insert';
  }

  /** `{{schema}}.{{table}}` names the source itself where both ends are on one MySQL server, or in one database. */
  #reviewOwnSource(): void {
    const { options, context } = this.parts.link;
    const problem = 'the target is the very table that is read; give dbtable another schema or name';
    if (options.copySchema) throw invalidJob(problem);
    if (context.place) context.warn(problem);
  }

  #reviewDirect(table: Table | undefined, offer: Offer): void {
    if (table?.identity !== undefined && offer.reads.includes(table.identity)) {
      throw invalidJob('the source reads this table, which BEST_EFFORT would change under it; use NO_DUPLICATES');
    }
    this.parts.link.context.warn(
      'BEST_EFFORT loads straight into the target: readers see partitions as they arrive, ' +
        'a failed job leaves some behind, and a retry may repeat one',
    );
  }
}
