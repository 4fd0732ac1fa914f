import type { Batch, TargetColumn } from '../contract.js';
import { encodeRuns, type Run, wireColumn } from './bulk-rows.js';
import { dialect } from './dialect.js';
import type { SqlServerSession } from './session.js';
import { carrierOf, type Field } from './types.js';

export interface Load {
  /** Quoted. */
  readonly table: string;
  readonly columns: readonly TargetColumn[];
  readonly hints: readonly string[];
  readonly batchsize?: number;
}

/** Columns in the types that their values travel in, for INSERT BULK or a table that only holds them for a while. */
export function carrierColumns(columns: readonly TargetColumn[], suffix = ''): string {
  return `(${columns.map(({ name, typeName }) => `${dialect.quote(name)} ${carrierOf(typeName)}${suffix}`).join(', ')})`;
}

/** Streams the rows in one INSERT BULK, or in one for each `batchsize`, and returns how many the server took. */
export async function bulkLoad(session: SqlServerSession, load: Load, batches: AsyncIterable<Batch>): Promise<number> {
  const { table, columns, hints, batchsize } = load;
  const list = columns.map(({ name }) => dialect.quote(name)).join(', ');
  // Other loads may hold the table's lock.
  const fields = await session.fields(dialect.select({ list, from: `${table} WITH (NOLOCK)`, limit: 0 }));
  const wire = columns.map((column, at) => wireColumn(column, fields[at] as Field));
  const sql = `INSERT BULK ${table} ${carrierColumns(columns)}${hints.length > 0 ? ` WITH (${hints.join(', ')})` : ''}`;
  const runs = encodeRuns(batches, wire, batchsize);
  async function* untilFull(first: Run) {
    for (let run: Run | undefined = first; run; run = run.full ? undefined : (await runs.next()).value) yield run.bytes;
  }
  let taken = 0;
  // The driver sends no column list for a load of no rows, so each statement waits for its first.
  for (let next = await runs.next(); !next.done; next = await runs.next()) {
    taken += await session.bulkLoad(sql, wire, untilFull(next.value));
  }
  return taken;
}
