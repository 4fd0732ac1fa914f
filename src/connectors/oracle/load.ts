import type { Batch } from '../contract.js';
import type { Insertion, RowEncoder } from './binds.js';
import { dialect } from './dialect.js';
import type { OracleSession, Values } from './session.js';

/** The column of staging that tells which attempt wrote a row. */
export const LOAD_COLUMN = 'rowferry_load';

const ROWS_PER_CALL = 5000;
const BYTES_PER_CALL = 4 * 1024 * 1024;

export interface Destination {
  readonly table: string;
  /** The value for `LOAD_COLUMN`, in staging. */
  readonly token?: string;
  readonly batchsize?: number;
}

async function send(session: OracleSession, { table, token }: Destination, insertion: Insertion): Promise<number> {
  const columns = [...(token ? [dialect.quote(LOAD_COLUMN)] : []), ...insertion.columns];
  const values = [...(token ? [dialect.string(token)] : []), ...insertion.values];
  const sql = dialect.insert(table, columns, `VALUES (${values.join(', ')})`);
  if (insertion.bindDefs.length > 0) return session.insert(sql, insertion.rows, insertion.bindDefs);
  // Rows of nothing but empty LOBs have nothing to bind.
  for (const _ of insertion.rows) await session.query(sql);
  return insertion.rows.length;
}

/** Inserts by array binds, encoding each array while the server takes the one before. Returns the rows that it took. */
export async function insertRows(
  session: OracleSession,
  destination: Destination,
  encoder: RowEncoder,
  batches: AsyncIterable<Batch>,
): Promise<number> {
  const size = destination.batchsize ?? ROWS_PER_CALL;
  const waiting: Values[] = [];
  let [taken, bytes, sending] = [0, 0, Promise.resolve()];
  const flush = async (least: number) => {
    for (; waiting.length >= least; bytes = 0) {
      const insertions = encoder.insertions(waiting.splice(0, size));
      await sending;
      sending = (async () => {
        for (const insertion of insertions) taken += await send(session, destination, insertion);
      })();
      sending.catch(() => {});
    }
  };
  for await (const batch of batches) {
    encoder.encode(batch, waiting);
    bytes += batch.bytes.length;
    await flush(bytes >= BYTES_PER_CALL ? 1 : size);
  }
  await flush(1);
  await sending;
  return taken;
}
