import type { DuckDBInstance } from '@duckdb/node-api';
import { badData, messageOf, TransferError } from '../../../job/errors.js';
import type { FormatContext } from '../format.js';

/** No extension is ever fetched: Parquet and JSON are built in. Partitions are the parallelism, so one thread each. */
const SETTINGS = { autoinstall_known_extensions: 'false', autoload_known_extensions: 'false', threads: '1' };

let instance: Promise<DuckDBInstance> | undefined;

export const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`;
export const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** Runs SQL off the calling thread, and stops it on abort. */
export async function duckdb(sql: string, context: FormatContext): Promise<string[][]> {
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
  try {
    context.signal.throwIfAborted();
    return (await connection.runAndReadAll(sql)).getRows().map((row) => row.map(String));
  } catch (error) {
    const message = messageOf(error).split('\n')[0] ?? '';
    if (/No space|Out of Memory|INTERRUPT/i.test(message)) throw new TransferError('ServerBusy', message);
    throw badData(/magic bytes|too small/.test(message) ? 'it is not a Parquet file; is format right?' : message);
  } finally {
    context.signal.removeEventListener('abort', interrupt);
    connection.closeSync();
  }
}
