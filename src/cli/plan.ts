import { isFailureType, TransferError } from '../job/errors.js';
import { groupedBy } from '../job/grouped.js';
import { summaryOf } from '../job/label.js';
import { isTablesJob } from '../job/tables.js';
import { refuseWrongOptions } from '../worker/check-options.js';
import { type JobPlan, jobsOf, planJob, planTables, type TablesPlan } from '../worker/inspect.js';
import { readConfig } from './config-file.js';
import { type JobFlags, readJob } from './documents.js';
import { count, plural, table } from './format.js';

const LISTED_PARTITIONS = 40;

function section(title: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? ['', title, ...lines.map((line) => `  ${line}`)] : [];
}

function describe(plan: JobPlan): string[] {
  const { partitions, concurrency, estimatedRows } = plan;
  const rows = estimatedRows === undefined ? '' : `, about ${count(estimatedRows)} rows`;
  const listed = table(partitions.slice(0, LISTED_PARTITIONS).map((label, index) => [String(index + 1), label]));
  const unlisted = partitions.length - listed.length;
  const columns = plan.columns.map((c) => [
    c.source,
    c.sourceType,
    c.mask ? `${c.readAs}, mask ${c.mask}` : c.readAs,
    c.target,
    c.targetType,
  ]);
  const statements = (list: readonly string[]) => list.map((sql) => `${sql};`);
  return [
    ...section(`${plural(partitions.length, 'partition')}, ${concurrency} at a time${rows}`, [
      ...listed,
      ...(unlisted > 0 ? [`and ${count(unlisted)} more; --json lists them all`] : []),
    ]),
    ...section(
      'Columns',
      columns.length > 0 ? table([['source', 'type', 'read as', 'target', 'type'], ...columns]) : [],
    ),
    ...section('DDL', statements(plan.ddl)),
    ...section(plan.strategy ? `Publish, by strategy ${plan.strategy}` : 'Publish', [
      plan.method,
      ...statements(plan.publish),
    ]),
    ...section('Warnings', plan.warnings),
  ];
}

function order({ tables }: TablesPlan): string[] {
  const groups = groupedBy(tables, ({ group }) => group);
  return table(
    [...groups].map(([group, own]) => {
      const after = own[0]?.after.toSorted((a, b) => a - b).join(', ');
      const notes = [own.length > 1 && 'at once', after && `after ${after}`].filter(Boolean).join(', ');
      return [String(group), `${own.map((one) => one.table).join(', ')}${notes && ` (${notes})`}`];
    }),
  );
}

function printTables(plans: TablesPlan, json: boolean | undefined): void {
  if (json) {
    for (const warning of plans.warnings) console.error(`warning: ${warning}`);
    console.log(JSON.stringify(plans.tables.map(({ job: _, plan: own, ...rest }) => ({ ...rest, ...own }))));
    return;
  }
  const each = plans.tables.flatMap(({ job, plan: own, error }) => [
    '',
    summaryOf(job),
    ...(own ? describe(own) : [`  Failed: ${error?.message}`]),
  ]);
  console.log(
    [
      ...section('Order of publishing', order(plans)).slice(1),
      ...each,
      ...section('Warnings for the whole job', plans.warnings),
    ].join('\n'),
  );
}

export async function plan(file: string, flags: JobFlags): Promise<void> {
  const job = await readJob(file, flags);
  const config = await readConfig(flags.config);
  await refuseWrongOptions(job, config);
  if (!isTablesJob(job)) {
    const own = await planJob(job, config);
    return console.log(
      flags.json
        ? JSON.stringify(own)
        : [summaryOf((await jobsOf(job, config))[0] ?? job), ...describe(own)].join('\n'),
    );
  }
  const plans = await planTables(job, config);
  printTables(plans, flags.json);
  const [first] = plans.tables.flatMap(({ error }) => error ?? []);
  if (first) throw new TransferError(isFailureType(first.type) ? first.type : 'Unexpected', first.message);
}
