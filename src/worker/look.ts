// Questions to one end of a job, asked from this process. They change nothing.
import { at } from '../activities/sides.js';
import type { Step, Try } from '../activities/step.js';
import { withSource } from '../activities/tables/listing.js';
import { sharing } from '../activities/tables/sharing.js';
import { openSink } from '../connectors/open.js';
import type { Index } from '../connectors/roles.js';
import { isDenial } from '../connectors/sql/rights.js';
import { invalidJob, TransferError } from '../job/errors.js';
import { type OptionBag, splitOptions } from '../job/job.js';
import { nameOf } from '../job/survey.js';
import { type ListedTable, merged, selectTables } from '../job/tables.js';
import type { Column } from '../job/types/logical.js';
import type { WorkerConfig } from './config.js';
import { prepare } from './inspect.js';

export interface KeyedTable extends ListedTable {
  readonly primaryKey: readonly string[];
  readonly uniqueKeys: readonly (readonly string[])[];
  /** The tables that its foreign keys refer to, each with its schema. */
  readonly references: readonly string[];
}

async function ask<Value>(
  options: OptionBag,
  config: WorkerConfig,
  work: (step: Step, options: OptionBag) => Promise<Value>,
): Promise<Value> {
  const { steps, input, attempt } = prepare({ read: options, write: {} }, config);
  const run = async (shared: Try) => {
    const step = steps.step(input.run, shared);
    return (await step.run(() => work(step, input.read))).value;
  };
  return sharing(attempt, run);
}

/** The table that the source needs in order to open is made up, and so is left out of messages. */
function survey(step: Step, read: OptionBag, withTies: boolean) {
  return withSource(step, merged(read, { dbtable: 'tables' }), async (source, { connector }) => {
    if (!source.tables) throw invalidJob(`${connector.name} has no tables to list`);
    return { all: await source.tables(), ties: (withTies && (await source.ties?.())) || [] };
  }).catch((error: TransferError) => {
    throw new TransferError(error.type, error.message.replace(/^read tables:/, 'read:'), error.side);
  });
}

/** All the tables that the connection can see. */
export const tablesAt = (read: OptionBag, config: WorkerConfig): Promise<ListedTable[]> =>
  ask(read, config, async (step, own) => (await survey(step, own, false)).all);

/** The tables that match, without rowferry's own. */
export function keyedTablesAt(read: OptionBag, include: readonly string[], config: WorkerConfig) {
  return ask(read, config, async (step, own) => {
    const { all, ties } = await survey(step, own, true);
    const { tables, unmatched } = selectTables(all, { include });
    const parents = new Map<string, Set<string>>();
    for (const { child, parent } of ties.filter(({ inherits }) => !inherits))
      parents.set(nameOf(child), (parents.get(nameOf(child)) ?? new Set<string>()).add(nameOf(parent)));
    const keyed: KeyedTable[] = [];
    for (const table of tables) {
      const indexes = await withSource(step, merged(own, { dbtable: table.dbtable }), async (source) =>
        source.indexes?.(),
      ).catch((error): Index[] | Promise<never> => (isDenial(error) ? [] : Promise.reject(error)));
      keyed.push({
        ...table,
        primaryKey: indexes?.find(({ primary }) => primary)?.columns ?? [],
        uniqueKeys: (indexes ?? []).flatMap(({ unique, primary, columns }) => (unique && !primary ? [columns] : [])),
        references: [...(parents.get(nameOf(table)) ?? [])].sort(),
      });
    }
    return { tables: keyed, unmatched };
  });
}

/** A source's columns, before any option picks or renames them. */
export const columnsAt = (read: OptionBag, config: WorkerConfig): Promise<readonly Column[]> =>
  ask(read, config, (step, own) => withSource(step, own, async (source) => (await source.describe()).columns));

/** The names of the columns that a target table takes. None if it does not exist. */
export function presentColumnsAt(write: OptionBag, config: WorkerConfig): Promise<string[]> {
  return ask(splitOptions(write, ['byPosition'])[1], config, async ({ side, context }, own) => {
    const endpoint = await side('write', own);
    return at('write', endpoint, async () => {
      const sink = openSink(endpoint, context);
      const columns = await Promise.resolve(sink.presentColumns?.()).finally(() => sink.close());
      return (columns ?? []).flatMap(({ name, computed }) => (computed ? [] : name));
    });
  });
}

/** The columns of a target table, with their types. That takes the right to read it. */
export function targetColumnsAt(write: OptionBag, config: WorkerConfig): Promise<readonly Column[]> {
  return ask(write, config, async (step, own) => {
    const endpoint = await step.side('write', own);
    const options = endpoint.connector.readBack?.(endpoint.options, []);
    if (!options) return [];
    const reading = { context: step.context, side: async () => ({ ...endpoint, options }) };
    return withSource(reading, options, async (source) => (await source.describe()).columns);
  });
}
