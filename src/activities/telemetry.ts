// Logs and metrics, through the runtime of the worker that runs the activity.

import { log, metricMeter } from '@temporalio/activity';
import type { Each, LoadedTables, Member, Planned } from '../job/batches.js';
import { labelOf } from '../job/label.js';
import type { CopyInput, Loaded, Outcome, PublishInput, Reported } from '../job/steps.js';

function count(name: string, description: string, amount: number, tags: Record<string, string> = {}): void {
  metricMeter.createCounter(`rowferry_${name}_total`, undefined, description).add(amount, tags);
}

export function reportCopied({ run, read, write, index }: CopyInput, { rows, rejected, bytes }: Loaded): void {
  log.info('Partition copied', {
    run: run.id,
    source: labelOf(read),
    target: labelOf(write),
    partition: index,
    rows,
    bytes,
  });
  count('partitions_copied', 'Partitions loaded into staging', 1);
  count('rows_copied', 'Rows loaded into staging', rows);
  count('rows_rejected', 'Malformed rows set aside', rejected);
  count('bytes_copied', 'Bytes loaded into staging', bytes);
}

export function reportPublished({ run, write, staged }: PublishInput, published: Reported<Outcome>): void {
  const { value: outcome, dropped = 0 } = published;
  const rows = staged.rows - dropped;
  log.info('Published', { run: run.id, target: labelOf(write), outcome, rows });
  count('rows_published', 'Rows made visible in targets', outcome === 'written' ? rows : 0);
}

/** For a partition that has published its own rows. */
export function reportCommitted(input: CopyInput, { dropped, aside: _aside, ...counts }: Loaded): void {
  reportPublished(
    { ...input, staged: { ...counts, partitions: 1, receipts: {} } },
    { value: 'written', warnings: [], dropped },
  );
}

export function reportLoaded(tables: readonly (Planned | null)[], loaded: LoadedTables): void {
  for (const [at, each] of loaded.entries()) {
    const table = tables[at];
    if (!each || !table) continue;
    if ('failure' in each) reportFailure(each.failure.type);
    for (const [index, partition] of 'value' in each ? each.value.entries() : []) {
      const input = { ...table, details: null, index, range: null };
      reportCopied(input, partition);
      if (table.plan.commitsInCopy) reportCommitted(input, partition);
    }
  }
}

export function reportGroups(
  tables: readonly (Planned & Member)[],
  outcomes: readonly Each<Outcome | undefined>[],
): void {
  for (const [at, each] of outcomes.entries()) {
    const table = tables[at];
    if ('failure' in each) reportFailure(each.failure.type);
    else if (table && each.value) reportPublished({ ...table, details: null }, { ...each, value: each.value });
  }
}

export function reportFailure(type: string): void {
  count('failures', 'Activity attempts that failed', 1, { type });
}
