import { randomUUID } from 'node:crypto';
import { Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { Readable } from 'node:stream';
import type { ClickHouseClient, ClickHouseSettings } from '@clickhouse/client';
import { invalidJob, TransferError } from '../../job/errors.js';
import type { Batch, Context } from '../contract.js';
import { countRows, decodeRows, NEWLINE, type Row } from '../rows/copy-text.js';
import { respellEscapes } from '../rows/guards.js';
import { optionFile } from '../sql/option-file.js';
import type { SqlSession } from '../sql/session.js';
import { serverError, translate } from './errors.js';
import type { ConnectionOptions } from './options.js';
import type { Address } from './url.js';

/** What keeps values exact and errors loud. They win over the job's own settings. */
export const SETTINGS = {
  async_insert: 0,
  insert_deduplicate: 0,
  input_format_tsv_detect_header: 0,
  input_format_null_as_default: 0,
  input_format_tsv_empty_as_default: 0,
  input_format_allow_errors_num: '0',
  input_format_allow_errors_ratio: 0,
  precise_float_parsing: 1,
  date_time_output_format: 'simple',
  output_format_decimal_trailing_zeros: 1,
  output_format_json_quote_64bit_integers: 1,
  output_format_json_quote_denormals: 1,
  output_format_json_escape_forward_slashes: 0,
  output_format_json_named_tuples_as_objects: 1,
  max_partitions_per_insert_block: '0',
  cancel_http_readonly_queries_on_client_close: 1,
  default_format: 'TabSeparated',
};

const CARRIAGE_RETURN = 13;
const EXCEPTION = /Code: (\d+)\. DB::Exception.*/s;

/** There is no session over HTTP, so `SET` statements become settings that go with every request. */
export function settingsOf({
  custom_settings: custom = '',
  sessionInitStatement = '',
}: ConnectionOptions): Record<string, string> {
  const assignment = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|([\w.+/-]+))\s*(?:,|;\s*(?:SET\b)?|$)/giy;
  const texts = {
    custom_settings: custom.trim(),
    sessionInitStatement: sessionInitStatement.trim().replace(/^SET\b/i, ''),
  };
  return Object.fromEntries(
    Object.entries(texts).flatMap(([option, text]) => {
      if (text.replace(assignment, '').trim())
        throw invalidJob(`option ${option}: ClickHouse only takes settings, as in SET a = 1, b = 2`);
      return [...text.matchAll(assignment)].map(([, name, quoted, bare]) => [
        name,
        quoted?.replace(/\\(.)/g, '$1') ?? bare,
      ]);
    }),
  );
}

export class ClickHouseSession implements SqlSession {
  readonly #running = new Set<string>();
  readonly #closed = new AbortController();
  #closing: Promise<void> | undefined;
  readonly #onAbort = (): void => void this.close();

  private constructor(
    private readonly client: ClickHouseClient,
    private readonly server: string,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener('abort', this.#onAbort);
  }

  static async open(options: ConnectionOptions, address: Address, context: Context): Promise<ClickHouseSession> {
    const { createClient, ClickHouseLogLevel } =
      await context.loadDriver<typeof import('@clickhouse/client')>('@clickhouse/client');
    const https = address.https || (options.ssl ?? Boolean(options.sslrootcert ?? options.sslcert));
    const server = `${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port ?? (https ? 8443 : 8123)}`;
    const [ca, cert, key] = await Promise.all(
      (['sslrootcert', 'sslcert', 'sslkey'] as const).map((name) => optionFile(name, options[name], context)),
    );
    const { user: username, password, access_token, queryTimeout } = options;
    const client = createClient({
      url: `http${https ? 's' : ''}://${server}`,
      pathname: address.httpPath,
      database: options.database ?? address.database,
      ...(access_token ? { access_token } : { username, password }),
      application: 'rowferry',
      // The longest that a timer takes: a statement may be silent for as long as it runs.
      request_timeout: options.socket_timeout || 2 ** 31 - 1,
      http_agent: https
        ? new HttpsAgent({ ca, cert, key, rejectUnauthorized: options.sslmode === 'strict' })
        : new HttpAgent(),
      keep_alive: { enabled: false },
      log: { level: ClickHouseLogLevel.OFF },
      clickhouse_settings: {
        ...settingsOf(options),
        ...(queryTimeout && { max_execution_time: queryTimeout }),
        ...SETTINGS,
      } as ClickHouseSettings,
    });
    context.signal.throwIfAborted();
    return new ClickHouseSession(client, server, context.signal);
  }

  async query(sql: string, values?: AsyncIterable<Batch>): Promise<Row[]> {
    const rows: Row[] = [];
    for await (const batch of this.stream(sql, { wait_end_of_query: 1 }, values)) rows.push(...decodeRows(batch));
    return rows;
  }

  /**
   * An error can come after status 200, in the body: framed by line breaks that TabSeparated never has, or from an
   * older server as a last line. So the last line is held back until the body has ended well.
   */
  async *stream(sql: string, settings: ClickHouseSettings = {}, values?: AsyncIterable<Batch>): AsyncIterable<Batch> {
    let held: Buffer[] = [];
    let failed = false;
    const exception = () => EXCEPTION.exec(Buffer.concat(held).toString());
    try {
      for await (const chunk of this.#exchange(sql, settings, values)) {
        failed ||= chunk.includes(CARRIAGE_RETURN) || startsException(chunk);
        const end = failed || chunk.length < 2 ? 0 : chunk.lastIndexOf(NEWLINE, chunk.length - 2) + 1;
        if (end > 0) {
          yield batchOf(Buffer.concat([...held, chunk.subarray(0, end)]));
          held = [];
        }
        held.push(chunk.subarray(end));
      }
    } catch (error) {
      const [text, code] = exception() ?? [];
      throw text ? serverError(Number(code), text) : translate(error, this.server);
    }
    const rest = Buffer.concat(held);
    const [text, code] = exception() ?? [];
    if (text && (rest.includes(CARRIAGE_RETURN) || / \(version [^\t\n]*\)\n?$/.test(text)))
      throw serverError(Number(code), text);
    if (rest.length > 0 && rest.at(-1) !== NEWLINE)
      throw new TransferError('ConnectionLost', 'the reply ended within a row');
    if (rest.length > 0) yield batchOf(rest);
  }

  close(): Promise<void> {
    this.signal.removeEventListener('abort', this.#onAbort);
    this.#closing ??= this.#end();
    return this.#closing;
  }

  async *#exchange(query: string, settings: ClickHouseSettings, batches?: AsyncIterable<Batch>): AsyncIterable<Buffer> {
    const id = randomUUID();
    const failed = new AbortController();
    async function* body() {
      try {
        for await (const { bytes } of batches ?? []) yield bytes;
      } catch (error) {
        // Ending the body would make a part of the rows look like all of them.
        failed.abort(error);
      }
    }
    const request = {
      query,
      query_id: id,
      clickhouse_settings: settings,
      abort_signal: AbortSignal.any([this.#closed.signal, failed.signal]),
    };
    this.#running.add(id);
    try {
      const { stream } = await this.client.exec(
        batches ? { ...request, values: Readable.from(body(), { objectMode: false }) } : request,
      );
      yield* stream;
      failed.signal.throwIfAborted();
      this.#running.delete(id);
    } catch (error) {
      failed.signal.throwIfAborted();
      if (error instanceof Error && 'type' in error) this.#running.delete(id);
      throw error;
    }
  }

  /** A statement outlives its connection. */
  async #end(): Promise<void> {
    const ids = [...this.#running].map((id) => `'${id}'`);
    this.#closed.abort();
    if (ids.length > 0) {
      await this.client
        .command({ query: `KILL QUERY WHERE query_id IN (${ids})`, abort_signal: AbortSignal.timeout(2000) })
        .catch(() => {});
    }
    await this.client.close();
  }
}

/** An older server's exception may run over several lines. A row that has these words does not end as they do. */
function startsException(chunk: Buffer): boolean {
  return (
    chunk.includes('. DB::Exception') &&
    / \(version [^\t\n]*\)\n?$/.test(chunk.toString('latin1', Math.max(chunk.length - 200, 0)))
  );
}

function batchOf(bytes: Buffer): Batch {
  return respellEscapes({ bytes, rows: countRows(bytes) }, { "'": "'", '0': '\0' });
}
