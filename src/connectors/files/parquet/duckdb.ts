import type { DuckDBConnection, DuckDBDataChunk, DuckDBInstance } from '@duckdb/node-api';
import { badData, messageOf, TransferError } from '../../../job/errors.js';
import type { FormatContext } from '../format.js';

/** No extension is ever fetched: Parquet and JSON are built in. Partitions are the parallelism, so one thread each. */
const SETTINGS = { autoinstall_known_extensions: 'false', autoload_known_extensions: 'false', threads: '1' };

let instance: Promise<DuckDBInstance> | undefined;

export const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`;
export const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** A connection whose work stops on abort. */
async function connect(context: FormatContext): Promise<[DuckDBConnection, close: () => void]> {
  context.signal.throwIfAborted();
  instance ??= context
    .loadDriver<typeof import('@duckdb/node-api')>('@duckdb/node-api')
    .then(async ({ DuckDBInstance }) => {
      const made = await DuckDBInstance.create(':memory:', { ...SETTINGS, temp_directory: '' });
      await (await made.connect()).run("SET GLOBAL TimeZone = 'UTC'");
      return made;
    });
  const connection = await (await instance).connect();
  const interrupt = () => connection.interrupt();
  context.signal.addEventListener('abort', interrupt);
  const close = () => {
    context.signal.removeEventListener('abort', interrupt);
    connection.closeSync();
  };
  return [connection, close];
}

function fail(error: unknown): never {
  const message = messageOf(error).split('\n')[0] ?? '';
  if (/No space|Out of Memory|INTERRUPT/i.test(message)) throw new TransferError('ServerBusy', message);
  throw badData(/magic bytes|too small/.test(message) ? 'it is not a Parquet file; is format right?' : message);
}

/** Runs SQL off the calling thread. */
export async function duckdb(sql: string, context: FormatContext): Promise<void> {
  const [connection, close] = await connect(context);
  try {
    context.signal.throwIfAborted();
    await connection.run(sql).catch(fail);
  } finally {
    close();
  }
}

/** Streams the result of a query that has this many rows. Each chunk is fetched while the one before is in use. */
export async function* chunksOf(sql: string, rows: number, context: FormatContext): AsyncIterable<DuckDBDataChunk> {
  const [connection, close] = await connect(context);
  let next: Promise<DuckDBDataChunk | null> | undefined;
  let left = rows;
  try {
    const result = await connection.stream(sql).catch(fail);
    next = result.fetchChunk();
    for (let chunk = await next.catch(fail); chunk?.rowCount; chunk = await next.catch(fail)) {
      next = result.fetchChunk();
      next.catch(() => {});
      left -= chunk.rowCount;
      yield chunk;
    }
  } finally {
    await next?.catch(() => {});
    close();
  }
  if (left === 0) return;
  // A stream that fails just ends. The same work done in one piece says why.
  await duckdb(`SELECT max(hash(found)) FROM (${sql}) found`, context);
  throw badData(`its footer counts ${rows} rows where ${rows - left} were found`);
}
