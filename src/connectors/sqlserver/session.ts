import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BulkLoad, Connection, Request } from 'tedious';
import { invalidJob, TransferError } from '../../job/errors.js';
import type { Batch } from '../contract.js';
import type { Row } from '../rows/copy-text.js';
import type { SqlSession } from '../sql/session.js';
import { translate } from './errors.js';
import type { Cell, RowText } from './row-text.js';
import type { Field } from './types.js';

export type Driver = typeof import('tedious');
type DataType = Parameters<BulkLoad['addColumn']>[1];
type Done = (error: unknown, rows?: number) => void;

/** A column as a bulk load announces it. */
export interface BulkColumn {
  readonly name: string;
  readonly nullable: boolean;
  /** TYPE_INFO in the protocol's specification. */
  readonly typeInfo: Buffer;
}

export interface SessionSettings {
  readonly signal: AbortSignal;
  readonly timeoutMs: number;
  /** Queries run in `sp_executesql`, as the JDBC driver's do, so that a `prepareQuery`'s #tables end with each. */
  readonly scoped: boolean;
}

const FLUSH_MS = 100;
const CANCEL_MS = 1000;
const NOTHING = Buffer.alloc(0);

const oneResult = () => invalidJob('the query must return one result set, and prepareQuery none');

function asText({ value }: Cell): string | null {
  return value === null ? null : String(typeof value === 'boolean' ? Number(value) : value);
}

/**
 * The driver's own types pass decimals through a double and times through a Date. So each "row" that it gets is a run
 * of encoded rows, which the first column hands over whole, less the ROW token that the driver has just written.
 * This interface is not exported, hence the driver's pinned version.
 */
function passThrough({ typeInfo }: BulkColumn): DataType {
  return {
    id: typeInfo[0] as number,
    type: 'ENCODED',
    name: 'Encoded',
    declaration: () => '',
    generateTypeInfo: () => typeInfo,
    validate: (rows: Buffer | undefined) => rows,
    generateParameterLength: ({ value }) => value?.subarray(1) ?? NOTHING,
    *generateParameterData() {},
  };
}

export class SqlServerSession implements SqlSession {
  #lost: unknown;
  #closing: Promise<void> | undefined;
  /** Fails the statement that is running. */
  #fail: ((error: unknown) => void) | undefined;
  /** Settles when the driver has finished with the last statement. */
  #idle: Promise<void> = Promise.resolve();
  readonly #onAbort = (): void => void this.close();

  constructor(
    private readonly driver: Driver,
    private readonly connection: Connection,
    private readonly settings: SessionSettings,
  ) {
    connection.on('error', (error) => this.#interrupt(error));
    connection.on('end', () => this.#interrupt(new Error('the server closed it')));
    settings.signal.addEventListener('abort', this.#onAbort);
  }

  /** Returns the rows of the last result set. */
  async query(sql: string): Promise<Row[]> {
    const rows: Row[] = [];
    await this.#request(sql, this.settings.scoped, (request) => {
      request.on('columnMetadata', () => rows.splice(0));
      request.on('row', (cells: Cell[]) => rows.push(cells.map(asText)));
    });
    return rows;
  }

  /** Runs statements whose settings and #tables last for the session. */
  async batch(sql: string): Promise<void> {
    await this.#request(sql, false, () => {});
  }

  async fields(sql: string): Promise<Field[]> {
    const results: Field[][] = [];
    await this.#request(sql, this.settings.scoped, (request) => {
      request.on('columnMetadata', (fields) => results.push(Object.values(fields)));
    });
    if (results.length !== 1) throw oneResult();
    return results[0] ?? [];
  }

  async *stream(sql: string, text: RowText): AsyncIterable<Batch> {
    let running: Request | undefined;
    const batches = new Readable({ objectMode: true, highWaterMark: 2, read: () => running?.resume() });
    const flush = () => {
      if (text.out.rows > 0 && this.#lost === undefined && !batches.push(text.out.take())) running?.pause();
    };
    const timer = setInterval(flush, FLUSH_MS);
    let results = 0;
    this.#request(sql, this.settings.scoped, (request) => {
      running = request;
      request.on('columnMetadata', () => ++results > 1 && this.#abandon(oneResult()));
      request.on('row', (cells: Cell[]) => {
        try {
          if (this.#lost === undefined && text.add(cells)) flush();
        } catch (error) {
          this.#abandon(error);
        }
      });
    }).then(
      () => {
        running = undefined;
        if (text.out.rows > 0) batches.push(text.out.take());
        batches.push(null);
      },
      (error) => batches.destroy(error),
    );
    try {
      yield* batches;
    } finally {
      clearInterval(timer);
      // A stream that was left early is still running on the server.
      if (running) await this.close();
    }
  }

  /** Sends an INSERT BULK statement and at least one run of ROW tokens. Returns how many rows the server took. */
  bulkLoad(sql: string, columns: readonly BulkColumn[], runs: AsyncIterable<Buffer>): Promise<number> {
    const abandon = (error: unknown) => this.#abandon(error);
    async function* rows() {
      try {
        for await (const run of runs) yield [run];
      } catch (error) {
        abandon(error);
        throw error;
      }
    }
    return this.#statement((done) => {
      const load = this.connection.newBulkLoad('', done);
      // The driver's own statement leaves a "]" in a name unescaped, and has no place for a collation.
      load.getBulkInsertSql = () => sql;
      for (const column of columns) load.addColumn(column.name, passThrough(column), { nullable: column.nullable });
      this.connection.execBulkLoad(load, rows());
    });
  }

  close(): Promise<void> {
    this.settings.signal.removeEventListener('abort', this.#onAbort);
    this.#closing ??= this.#end();
    return this.#closing;
  }

  async #end(): Promise<void> {
    this.#interrupt(new Error('the session was closed'));
    if (this.connection.cancel()) await Promise.race([this.#idle, sleep(CANCEL_MS, undefined, { ref: false })]);
    this.connection.close();
  }

  #interrupt(error: unknown): void {
    this.#lost ??= error;
    this.#fail?.(this.#lost);
  }

  #abandon(error: unknown): void {
    this.#interrupt(error);
    void this.close();
  }

  #request(sql: string, scoped: boolean, listen: (request: Request) => void): Promise<number> {
    return this.#statement((done) => {
      const request = new this.driver.Request(sql, done);
      listen(request);
      if (scoped) this.connection.execSql(request);
      else this.connection.execSqlBatch(request);
    });
  }

  /** The driver's own timeout stops at the first packet of a reply, so this one covers the whole statement. */
  async #statement(start: (done: Done) => void): Promise<number> {
    if (this.#lost !== undefined) throw translate(this.#lost);
    const { timeoutMs } = this.settings;
    const late = () => this.#abandon(new TransferError('QueryTimeout', 'the statement ran longer than queryTimeout'));
    const timer = timeoutMs > 0 ? setTimeout(late, timeoutMs) : undefined;
    try {
      return await new Promise((resolve, reject) => {
        this.#fail = reject;
        this.#idle = new Promise((finished) =>
          start((error, rows = 0) => {
            finished();
            if (error) reject(error);
            else resolve(rows);
          }),
        );
        this.#idle.catch(reject);
      });
    } catch (error) {
      throw translate(error);
    } finally {
      clearTimeout(timer);
      this.#fail = undefined;
    }
  }
}
