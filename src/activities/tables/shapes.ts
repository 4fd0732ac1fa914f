// Gives each table of a job its own masks, and tells it how the tables that it refers to are masked and renamed.
import type { Endpoint } from '../../connectors/route.js';
import type { Tie } from '../../connectors/schema/model.js';
import { chosenColumns, splitAlias } from '../../job/aliases.js';
import { invalidJob } from '../../job/errors.js';
import { type OptionBag, optionOf, splitOptions } from '../../job/job.js';
import { isRecord } from '../../job/json.js';
import { exactKey, type MaskRule, maskOf, matchMasks, parseMasks } from '../../job/masks.js';
import { parseOptions } from '../../job/options/bag.js';
import { rowOptions } from '../../job/options/selection.js';
import { matcher } from '../../job/patterns.js';
import type { Named, TableShape } from '../../job/place.js';
import { suggestion } from '../../job/suggest.js';
import { nameOf } from '../../job/survey.js';
import { merged, type TablesJob, tablesOf } from '../../job/tables.js';
import type { Step, Try } from '../step.js';
import { withSource } from './listing.js';
import { sharing } from './sharing.js';
import type { Surveyed } from './targets.js';
import type { Verdicts } from './verdicts.js';

const SHAPING = ['mask', 'transform', 'columns'];
const named = ({ schema, name }: Named): Named => ({ schema, name });

function parentsOf(ties: readonly Tie[]): (table: Named) => Named[] {
  const parents = new Map<string, Named[]>();
  for (const { child, parent } of ties) parents.set(nameOf(child), [...(parents.get(nameOf(child)) ?? []), parent]);
  return (table) => parents.get(nameOf(table)) ?? [];
}

export class Shapes {
  readonly #common: MaskRule[];
  readonly #overrides: Map<string, MaskRule[]>;
  readonly #overriding: ReturnType<typeof matcher>;
  readonly #inherited: (table: Named) => Named[];
  readonly #referred: (table: Named) => Named[];
  /** The masks of named connections, by their text. */
  readonly #defaults = new Map<string, MaskRule[]>();
  readonly #used = new Set<MaskRule>();
  readonly #seen = new Set<string>();
  readonly #keys: unknown[] = [];
  readonly #shapes = new Map<string, TableShape>();

  constructor(
    private readonly step: Step,
    private readonly job: TablesJob,
    ties: readonly Tie[],
  ) {
    const masksOf = (read: unknown) => parseMasks(isRecord(read) ? optionOf(read, 'mask') : undefined);
    const overrides = Object.entries(tablesOf(job).overrides);
    this.#common = masksOf(job.read);
    this.#overrides = new Map(overrides.map(([pattern, sides]) => [pattern, masksOf(optionOf(sides, 'read'))]));
    this.#overriding = matcher([...this.#overrides.keys()]);
    this.#inherited = parentsOf(ties.filter(({ inherits }) => inherits));
    this.#referred = parentsOf(ties.filter(({ inherits }) => !inherits));
  }

  /** `defaults` are the options of the job's read, with those of its named connection. */
  async survey(tables: readonly Surveyed[], defaults: OptionBag, verdicts: Verdicts, attempt: Try): Promise<void> {
    const mayShape = (read: OptionBag) =>
      SHAPING.some((key) => optionOf(read, key) ?? optionOf(defaults, key)) ||
      optionOf(read, 'connectionName') !== optionOf(this.job.read, 'connectionName');
    await sharing(attempt, async ({ sharedFor }) => {
      for (const table of tables.filter(({ job }) => mayShape(job.read))) {
        const shape = () => this.#shape(table, sharedFor).catch((error) => Promise.reject(this.step.redacted(error)));
        const found = await verdicts.of(shape, true);
        if ('failure' in found) table.entry = { ...table.entry, problem: table.entry.problem ?? found.failure };
        else if (found.masks || found.names) this.#shapes.set(nameOf(table.entry), found);
      }
    });
    this.#refuseUnused(verdicts.settle(tables));
    const inJob = new Set(this.#shapes.size > 0 ? tables.map(({ entry }) => nameOf(entry)) : []);
    for (const table of tables) {
      const tied = [table.entry, ...this.#referred(table.entry)].filter((one) => inJob.has(nameOf(one)));
      if (!tied.some((one) => this.#shapes.has(nameOf(one)))) continue;
      const shapes = tied.map((one) => this.#shapes.get(nameOf(one)) ?? { table: named(one) });
      table.entry = { ...table.entry, place: { ...table.entry.place, shapes } };
    }
  }

  /** An override adds to the job's masks, where it would replace any other option. */
  async #layersFor({ job, entry }: Surveyed): Promise<[Endpoint, MaskRule[][]]> {
    const endpoint = await this.step.side('read', splitOptions(job.read, ['mask'])[1]);
    const own = optionOf(this.job.read, 'mask') === undefined ? optionOf(endpoint.options, 'mask') : undefined;
    const text = JSON.stringify(own ?? {});
    const defaults = this.#defaults.get(text) ?? parseMasks(own);
    this.#defaults.set(text, defaults);
    const overrides = this.#overriding(entry).map((pattern) => this.#overrides.get(pattern) ?? []);
    return [endpoint, [defaults, this.#common, ...overrides]];
  }

  async #shape(table: Surveyed, sharedFor: Try['sharedFor']): Promise<TableShape> {
    const [{ options }, layers] = await this.#layersFor(table);
    const { columns: entries } = parseOptions({ columns: rowOptions.columns }, splitOptions(options, ['columns'])[0]);
    // A table holds the columns of those that it inherits from, and so takes their masks.
    const names = new Set([named(table.entry)]);
    for (const one of names) for (const parent of this.#inherited(one)) names.add(parent);
    const [renames, transforms] = [entries?.some(splitAlias), optionOf(options, 'transform') !== undefined];
    const mayMask = layers.flat().length > 0;
    const columns = mayMask || renames ? await this.#describe(table, entries, sharedFor) : [];
    const rules = new Map<string, MaskRule>();
    for (const layer of mayMask ? layers : []) {
      const found = matchMasks(layer, [...names], columns, entries);
      for (const [name, rule] of found.rules) rules.set(name, rule);
      for (const rule of found.used) this.#used.add(rule);
    }
    const mask = Object.fromEntries([...rules].map(([name, rule]) => [exactKey(name), maskOf(rule)]));
    if (mayMask) table.entry = { ...table.entry, read: { ...table.entry.read, mask } };
    const key = optionOf(options, 'maskKey');
    if (!this.#keys.includes(key)) this.#keys.push(key);
    const chosen = renames && entries ? chosenColumns(columns, entries) : undefined;
    return {
      table: named(table.entry),
      key: this.#keys.indexOf(key),
      masks: rules.size > 0 ? [...rules].map(([name, { kind }]) => [name, kind]) : undefined,
      names: transforms ? [] : chosen?.map(({ column, name }) => [column.name, name]),
    };
  }

  async #describe({ job, entry }: Surveyed, entries: readonly string[] | undefined, sharedFor: Try['sharedFor']) {
    const bare = async (side: 'read' | 'write', options: OptionBag) => {
      const endpoint = await this.step.side(side, options);
      return { ...endpoint, options: splitOptions(endpoint.options, ['mask', 'transform'])[1] };
    };
    // Each table's plan will say what there is to say of the options.
    const context = { ...this.step.context, sharedFor, warn() {} };
    const { columns } = await withSource({ side: bare, context }, merged(job.read, entry.read), (source) =>
      source.describe(entries),
    );
    for (const { name } of columns) this.#seen.add(`${entry.name}.${name}`).add(`*.${name}`).add(name);
    return columns;
  }

  #refuseUnused(tables: readonly Surveyed[]): void {
    const layers = [...this.#overrides, ...[this.#common, ...this.#defaults.values()].map((all) => ['', all] as const)];
    for (const [pattern, rules] of layers) {
      const { key } = rules.find((rule) => !this.#used.has(rule)) ?? {};
      if (key === undefined) continue;
      const where = pattern ? `in a table that the override "${pattern}" matches` : 'in any table of the job';
      const failure = tables.find(({ entry }) => entry.problem)?.entry.problem?.message;
      const near = suggestion(
        key,
        [...this.#seen].filter((name) => name !== key),
      );
      throw invalidJob(
        `read: option mask: "${key}" matches no column ${where}.${near || (failure ? ` One table failed: ${failure}` : '')}`,
      );
    }
  }
}
