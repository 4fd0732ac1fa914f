import type { Attempt } from '../connectors/open.js';
import type { Endpoint } from '../connectors/route.js';
import { decodeRows } from '../connectors/rows/copy-text.js';
import { TransferError } from '../job/errors.js';
import type { ReadRowsResult } from '../job/job.js';
import type { Column, LogicalType } from '../job/types/logical.js';
import { asTarget, scan } from './scan.js';

/** The result goes into two histories, and Temporal warns about payloads twice this size. */
export const MAX_RESULT_BYTES = 256 * 1024;

function asJson(value: string | null, type: LogicalType): string | number | boolean | null {
  if (value === null) return null;
  if (type.kind === 'boolean') return value === '1';
  const exact = type.kind === 'float' || (type.kind === 'integer' && type.bits <= 32);
  return exact && Number.isFinite(Number(value)) && !Object.is(Number(value), -0) ? Number(value) : value;
}

export async function readRows(read: Endpoint, attempt: Attempt, maxBytes = MAX_RESULT_BYTES): Promise<ReadRowsResult> {
  const rows: ReadRowsResult['rows'][number][] = [];
  let columns: readonly Column[] = [];
  let size = 0;
  await scan(read, attempt, {
    choose(offered) {
      columns = offered;
      return offered.map(asTarget);
    },
    take(batch) {
      for (const values of decodeRows(batch)) {
        const row = Object.fromEntries(columns.map(({ name, type }, at) => [name, asJson(values[at] ?? null, type)]));
        size += Buffer.byteLength(JSON.stringify(row)) + 1;
        if (size > maxBytes) {
          const advice = 'Set limit, filter or columns, or use transfer.';
          throw new TransferError(
            'ResultTooLarge',
            `read: the rows exceed ${maxBytes} bytes at row ${rows.length + 1}. ${advice}`,
            'read',
          );
        }
        rows.push(row);
      }
    },
  });
  return { columns: columns.map(asTarget).map(({ name, typeName: type }) => ({ name, type })), rows };
}
