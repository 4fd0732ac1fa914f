// Staging in one table beside the target, for an engine with transactions. A partition's rows and its ledger row
// commit together.
import { badData } from '../../../job/errors.js';
import type { Counts, Loaded, Staged } from '../../../job/steps.js';
import type { RowStream } from '../../contract.js';
import type { TableName } from '../dialect.js';
import { checkPartitions, type Entries, type LedgerEntry, runClosed, stagingLost } from '../ledger.js';
import type { Link } from '../link.js';
import { keysPlan, type TablePlan, type TableState } from '../table-plan.js';
import { Execution } from './execute.js';
import type { Loader, Locks, Statements } from './parts.js';
import { inTurn } from './turn.js';

/** Bulk-loads rows in the open transaction, and returns how many the server took. */
export type CopyInto<State extends TableState> = (
  table: TableName,
  plan: TablePlan<State>,
  rows: RowStream,
) => Promise<number>;

interface Staging<State extends TableState> {
  readonly link: Link;
  readonly locks: Locks<State>;
  readonly statements: Pick<Statements<State>, 'staging' | 'keyIndex'>;
}

const countsOf = ({ detail, ...counts }: LedgerEntry): Counts => ({ ...counts, checksum: detail ?? undefined });

export async function checkTable(link: Link, { state }: TablePlan, entries: Entries, staged: Staged, count = 'COUNT') {
  checkPartitions(entries, staged);
  const held = await link.count(`SELECT ${count}(*) FROM ${link.dialect.table(state.staging)}`);
  if (held !== staged.rows) throw stagingLost(held, staged.rows, 'rows');
}

/** `create` makes staging, where that takes more than sending its statements. */
export function tableLoader<State extends TableState>(
  parts: Staging<State>,
  copyInto: CopyInto<State>,
  create?: (plan: TablePlan<State>) => Promise<void>,
): Loader<State> {
  const { link, locks, statements } = parts;
  const drop = (table: TableName) => link.later(`DROP TABLE IF EXISTS ${link.dialect.table(table)}`);
  const fill = async (plan: TablePlan<State>, rows: RowStream) => {
    const taken = await copyInto(plan.state.staging, plan, rows);
    if (taken !== rows.counts().rows) throw badData(`the server took ${taken} of ${rows.counts().rows} rows`);
  };
  const loader: Loader<State> = {
    recordsPartitions: true,

    async stage(plan) {
      await locks.ensureLedger(plan.state.ledger);
      await inTurn(parts, 'stage', plan, async () => {
        const ledger = link.ledger(plan.state.ledger);
        const entries = await ledger.entries('open', 'closed');
        if (entries.has('closed')) throw runClosed();
        if (entries.has('open')) return;
        await (create ?? ((own) => link.run(statements.staging(own))))(plan);
        await ledger.open(plan.state.target, plan.state.staging);
      });
    },

    async load(plan, partition, rows): Promise<Loaded> {
      const [ledger, step] = [link.ledger(plan.state.ledger), `partition:${partition}` as const];
      const earlier = await ledger.loaded(step);
      if (earlier) return countsOf(earlier);
      let recording = false;
      try {
        return await inTurn(parts, partition, plan, async () => {
          await fill(plan, rows);
          const counts = rows.counts();
          recording = true;
          await ledger.record(step, counts, counts.checksum);
          return counts;
        });
      } catch (error) {
        // Another attempt may have won the ledger row, or this one's commit may have gone through unanswered.
        const winner = recording && (await ledger.entries(step)).get(step);
        if (winner) return countsOf(winner);
        throw error;
      }
    },

    loadTarget: (plan, rows) => copyInto(plan.state.target, plan, rows),

    loadKeys: (keys, rows) =>
      inTurn(parts, 'publish', keys, async () => {
        if ((await link.ledger(keys.state.ledger).entries('closed')).size > 0) throw runClosed();
        await drop(keys.state.staging);
        await link.run(statements.staging(keys));
        await fill(keys, rows);
        await new Execution({ link, loader }, keys).run(statements.keyIndex?.(keys, keys.state.staging) ?? []);
      }),

    check: (plan, entries, staged) => checkTable(link, plan, entries, staged),

    async drop(plan) {
      await drop(plan.state.staging);
      if (plan.readsKeys) await drop(keysPlan(plan).state.staging);
    },
  };
  return loader;
}
