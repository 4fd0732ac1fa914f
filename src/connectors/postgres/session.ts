import { connect, type Socket } from 'node:net';
import type { Client, FieldDef, QueryArrayResult } from 'pg';
import type { TransferError } from '../../job/errors.js';
import type { Host } from '../../job/url.js';
import type { Batch } from '../contract.js';
import type { Row } from '../rows/copy-text.js';
import { serverLimit } from '../sql/rights.js';
import type { SqlSession } from '../sql/session.js';
import { CopyIn, CopyOut, type RowDecoder } from './copy.js';
import { translate } from './errors.js';

const CANCEL_REQUEST = 80_877_102;
const GOODBYE_MS = 2000;

export const BEGIN = 'BEGIN ISOLATION LEVEL READ COMMITTED';

/** What each transaction starts and ends with, where the session cannot be relied on. */
export interface TransactionFrame {
  /** `opening` is a BEGIN, and what must come right after it. */
  enter(run: (sql: string) => Promise<Row[]>, opening: readonly string[]): Promise<void>;
  readonly commit: string;
}

export class PostgresSession implements SqlSession {
  frame: TransactionFrame | undefined;
  /** The database's. */
  encoding = 'UTF8';
  database = '';
  /** The server's major version. */
  version = 0;
  /** What makes it as good as new for the next table, if anything does. */
  renewal: string | undefined;
  /** Whether a statement that times out has met the job's own limit. */
  ownsTimeout = true;
  /** Statements whose results nobody waits for. They go with the next request. */
  #deferred: string[] = [];
  #inTransaction = false;
  #running = 0;
  #closing: Promise<void> | undefined;
  #lost: Error | undefined;
  readonly #onAbort = (): void => void this.close();

  constructor(
    private readonly client: Client,
    readonly server: Host,
    private readonly signal: AbortSignal,
  ) {
    client.on('error', (error) => {
      this.#lost ??= error;
    });
    signal.addEventListener('abort', this.#onAbort);
  }

  get socket(): Socket {
    return this.client.connection.stream as Socket;
  }

  /** As the login reported it. */
  get processId(): number {
    return (this.client as Client & { processID: number | null }).processID ?? 0;
  }

  /** Of one that `begin` has started. */
  get inTransaction(): boolean {
    return this.#inTransaction;
  }

  /** Starts a transaction, which the query `COMMIT` ends. `then` saves a round trip. */
  async begin(opening: readonly string[] = [BEGIN], then: readonly string[] = []): Promise<void> {
    this.#inTransaction = true;
    await this.frame?.enter((sql) => this.bare(sql), opening);
    const rest = [...(this.frame ? [] : opening), ...then];
    // The caller of any other opening wants to hear its refusal.
    if (this.renewal === '' && opening.length === 1) this.#deferred.push(...rest);
    else if (rest.length > 0) await this.bare(rest.join('; '));
  }

  /** Of several statements, the last one's rows are returned. */
  async query(sql: string): Promise<Row[]> {
    if (sql === 'COMMIT') {
      this.#inTransaction = false;
      return this.bare(this.frame?.commit ?? sql);
    }
    if (!this.frame || this.#inTransaction) return this.bare(sql);
    await this.begin();
    const rows = await this.bare(sql);
    await this.query('COMMIT');
    return rows;
  }

  async later(sql: string): Promise<unknown> {
    return this.renewal === '' && this.#inTransaction ? this.#deferred.push(sql) : this.query(sql);
  }

  /** For SQL that depends on no setting, and so needs no frame. */
  async bare(sql: string): Promise<Row[]> {
    return (await this.#execute(sql)).rows;
  }

  /** Runs one statement, and returns the server's count of its rows. */
  async changed(sql: string): Promise<number> {
    return (await this.#execute(sql)).rowCount ?? 0;
  }

  /** As `fields`, after the savepoint `rowferry`, so that the open transaction outlives a refusal. */
  async tried(sql: string): Promise<FieldDef[]> {
    return this.fields(`SAVEPOINT rowferry; ${sql}`).catch(async (error: TransferError) => {
      if (error.type === 'PermissionDenied') await this.bare('ROLLBACK TO rowferry');
      throw error;
    });
  }

  /** Runs a statement that the server may refuse, and returns that refusal. The open transaction outlives it. */
  async attempted(sql: string, keep = true): Promise<TransferError | undefined> {
    const undo = 'ROLLBACK TO rowferry_try; RELEASE rowferry_try';
    // Apart, since a request that does not parse runs none of its statements.
    await this.bare('SAVEPOINT rowferry_try');
    return this.bare(`${sql}\n; ${keep ? 'RELEASE rowferry_try' : undo}`).then(
      () => undefined,
      async (error: TransferError) => {
        if (error.retryable || error.type === 'QueryTimeout') throw error;
        await this.bare(undo);
        return error;
      },
    );
  }

  async reset(): Promise<boolean> {
    if (this.renewal === undefined || this.#running > 0 || this.#lost || this.#closing) return false;
    if (this.renewal === '') return !this.#inTransaction;
    this.#deferred = [this.renewal];
    return true;
  }

  async fields(sql: string): Promise<FieldDef[]> {
    return (await this.#execute(sql)).fields;
  }

  async *copyOut(sql: string, binary: boolean, decoder?: RowDecoder): AsyncIterable<Batch> {
    await this.#flush();
    this.#running++;
    try {
      yield* this.client.query(new CopyOut(sql, binary, decoder));
      // Not in a `finally`: a stream that was left early is still running on the server.
      this.#running--;
    } catch (error) {
      throw this.#failure(error);
    }
  }

  async copyIn(sql: string, batches: AsyncIterable<Batch>): Promise<number> {
    await this.#flush();
    this.#running++;
    const rows = await this.client.query(new CopyIn(sql, (error) => this.#failure(error))).send(batches);
    this.#running--;
    return rows;
  }

  /** Runs a statement that returns no rows from its UTF-8 pieces, which spares a large one two conversions. */
  async send(pieces: readonly Buffer[]): Promise<void> {
    await this.#flush();
    const header = Buffer.from('Q....');
    header.writeUInt32BE(
      pieces.reduce((size, { length }) => size + length, 5),
      1,
    );
    const submit = () => void this.socket.write(Buffer.concat([header, ...pieces, Buffer.alloc(1)]));
    this.#running++;
    await new Promise((handleReadyForQuery, handleError) => {
      const query = { submit, handleCommandComplete() {}, handleReadyForQuery, handleError };
      this.client.query(query);
    })
      .catch((error) => Promise.reject(this.#failure(error)))
      .finally(() => this.#running--);
  }

  close(): Promise<void> {
    this.signal.removeEventListener('abort', this.#onAbort);
    this.#closing ??= this.#end();
    return this.#closing;
  }

  #failure(error: unknown): TransferError {
    const failure = translate(this.#lost ?? error);
    if (failure.type !== 'QueryTimeout' || this.ownsTimeout || failure.message.includes('user request')) return failure;
    return serverLimit(failure, failure.message.includes('25P04') ? 'transaction_timeout' : 'statement_timeout');
  }

  async #flush(): Promise<void> {
    if (this.#deferred.length > 0) await this.#execute('');
  }

  async #execute(sql: string): Promise<QueryArrayResult<(string | null)[]>> {
    const text = [...this.#deferred.splice(0), sql].join('; ');
    this.#running++;
    try {
      const results = await this.client.query({ text, rowMode: 'array' });
      return Array.isArray(results) ? results.at(-1) : results;
    } catch (error) {
      throw this.#failure(error);
    } finally {
      this.#running--;
    }
  }

  async #end(): Promise<void> {
    if (this.#running === 0) {
      // A pooler throws away a server session that is left in a transaction.
      if (this.frame && this.#inTransaction && !this.#lost) {
        this.socket.setTimeout(GOODBYE_MS, () => this.socket.destroy());
        await this.client.query('ROLLBACK').catch(() => {});
      }
      // The server rolls back by itself, so its farewell is not worth waiting for.
      this.client.end().catch(() => {});
      this.socket.setTimeout(GOODBYE_MS, () => this.socket.destroy());
      return;
    }
    // A server busy with a statement does not notice that its client has gone, so it is told to stop as well.
    await this.#cancel();
    this.socket.destroy();
  }

  #cancel(): Promise<void> {
    const { processID, secretKey } = this.client as Client & { processID: number; secretKey: number };
    const request = Buffer.alloc(16);
    for (const [index, word] of [16, CANCEL_REQUEST, processID, secretKey].entries())
      request.writeInt32BE(word, index * 4);
    const { host, port } = this.server;
    return new Promise((resolve) => {
      const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
      socket.setTimeout(GOODBYE_MS, () => socket.destroy());
      socket.on('error', () => {}).on('close', () => resolve());
      socket.resume().write(request);
    });
  }
}
