import { failureOf } from '../job/failure.js';
import type { TransferResult } from '../job/job.js';
import type { TablesResult } from '../job/tables.js';
import { plural, resultLine, table } from './format.js';

export const CONVERTER_CURE = "Set dataConverter in the configuration (--config) to that of the job's workers.";

/** The job succeeded, so it must not look like one that should be run again. */
export class UnreadableResult extends Error {
  constructor(
    readonly workflowId: string,
    reason: string,
  ) {
    super(
      `${workflowId} succeeded: its rows were written, unless mode ignore skipped them. Only its result cannot be decoded (${reason}). ${CONVERTER_CURE}`,
    );
  }
}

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
    if (error instanceof UnreadableResult) {
      if (json) log(JSON.stringify({ workflowId: error.workflowId, status: 'completed', unreadable: true }));
      return console.error(`warning: ${error.message}`);
    }
    const { result } = failureOf(error);
    if (result) print(result, json, log);
    throw error;
  }
}
