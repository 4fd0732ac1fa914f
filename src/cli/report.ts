import { failureOf } from '../job/failure.js';
import type { TransferResult } from '../job/job.js';
import type { TablesResult } from '../job/tables.js';
import { plural, resultLine, table } from './format.js';

type Log = (text: string) => void;

function print(result: TransferResult | TablesResult, json: boolean | undefined, log: Log): void {
  const each = 'tables' in result ? result.tables : [{ ...result, table: '' }];
  for (const warning of ('tables' in result && result.warnings) || []) console.error(`warning: ${warning}`);
  for (const one of each) {
    for (const warning of 'warnings' in one ? one.warnings : [])
      console.error(`warning: ${one.table && `${one.table}: `}${warning}`);
  }
  if (json || !('tables' in result)) {
    log(json ? JSON.stringify(result) : resultLine(result as TransferResult));
    return;
  }
  const lines = result.tables.map((one) => [
    one.table,
    one.status === 'failed' ? `Failed: ${one.error.message}` : resultLine(one),
  ]);
  const more = result.unlisted ? [`and ${plural(result.unlisted, 'more table')}`] : [];
  log([...table(lines), ...more, `Wrote ${plural(result.rowsWritten, 'row')} in all.`].join('\n'));
}

/** Prints a job's result. When some of its tables failed, prints them all before it throws. */
export async function report(
  outcome: Promise<TransferResult | TablesResult | undefined>,
  json: boolean | undefined,
  log: Log = console.log,
): Promise<void> {
  try {
    const result = await outcome;
    if (result) print(result, json, log);
  } catch (error) {
    const { result } = failureOf(error);
    if (result) print(result, json, log);
    throw error;
  }
}
