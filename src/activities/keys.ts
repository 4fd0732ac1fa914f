// A bookmark or a filter holds rows back, so which of them the source still has must be read apart: as their keys alone.
import type { RowStream, SinkPlan, Source } from '../connectors/contract.js';
import { openSource } from '../connectors/open.js';
import type { Endpoint } from '../connectors/route.js';
import { invalidJob } from '../job/errors.js';
import { type Condition, testsOf } from '../job/filter.js';
import { optionOf } from '../job/job.js';
import type { PlanDetails } from './details.js';
import { type CopyAttempt, rowsOf } from './rows.js';

const isKey = ({ sink }: Pick<PlanDetails, 'sink'>, name: string) => sink.keyColumns?.includes(name);

/** The rows that a read leaves out by other means than `filter` look deleted. */
export function reviewDeletes({ options }: Endpoint, sink: SinkPlan, warn: (message: string) => void): void {
  if (!sink.keyColumns) return;
  if (optionOf(options, 'sampleQuery'))
    throw invalidJob('with sampleQuery, the rows outside the sample would be deleted as missing');
  if (optionOf(options, 'predicates'))
    warn('read: rows that no entry of predicates selects count as missing; only filter limits what is deleted');
}

/** `pushed` and `filter` are the job's own filter, in the source or in the worker. */
export async function planKeys(
  source: Source,
  rows: Pick<PlanDetails, 'selection' | 'readAs' | 'sink'>,
  { pushed, filter }: { readonly pushed?: Condition; readonly filter?: Condition },
): Promise<PlanDetails['keys']> {
  const positions = rows.sink.columns.flatMap(({ name }, at) => (isKey(rows, name) ? at : []));
  const before = rows.selection.before && filter;
  const tested = filter && !before ? testsOf(filter).map(({ column }) => column) : [];
  const columns = [
    ...rows.selection.columns.filter((_, at) => positions.includes(at)),
    ...new Map(tested.map((column) => [column.name, column])).values(),
  ];
  const selection = { columns, filter: pushed, before, origin: rows.selection.origin };
  const { partitions, state } = await source.split(selection);
  const types = positions.flatMap((from, at) => (rows.readAs[from] ? [[at, rows.readAs[from]]] : []));
  return {
    selection,
    sourceState: state,
    filter,
    readAs: Object.fromEntries(types),
    ranges: partitions.map(({ range }) => range),
  };
}

/** The source's keys, if the plan reads them. */
export function openKeys(
  read: Endpoint,
  details: PlanDetails,
  attempt: CopyAttempt,
): { rows: RowStream; close(): Promise<void> } | undefined {
  if (!details.keys) return undefined;
  const { ranges, ...reading } = details.keys;
  const sink = {
    state: null,
    onePartition: true,
    columns: details.sink.columns.filter(({ name }) => isKey(details, name)),
  };
  const { source } = openSource(read, attempt);
  const task = { details: { ...reading, sink, small: false }, index: 0, range: ranges };
  return { rows: rowsOf(source, read, task, { ...attempt, progress() {} }), close: () => source.close() };
}
