import { setTimeout as sleep } from 'node:timers/promises';
import type oracledb from 'oracledb';
import { TransferError } from '../../job/errors.js';
import type { Row } from '../rows/copy-text.js';
import type { SqlSession } from '../sql/session.js';
import { translate } from './errors.js';

export type Driver = typeof oracledb;
export type Field = oracledb.Metadata<Values>;
export type Values = unknown[];

/** A server that is gone never answers a break or a log-off. */
const CLOSE_MS = 2000;

export class OracleSession implements SqlSession {
  /** Each call commits in its own round trip, so that a worker which freezes between two holds no lock. */
  autoCommit = false;
  #closing: Promise<void> | undefined;
  #stopped: unknown;
  readonly #waiting = new Set<(error: unknown) => void>();
  readonly #onAbort = (): void => void this.close();

  constructor(
    readonly driver: Driver,
    private readonly connection: oracledb.Connection,
    private readonly signal: AbortSignal,
    private readonly timeoutMs: number,
  ) {
    signal.addEventListener('abort', this.#onAbort);
  }

  async query(sql: string): Promise<Row[]> {
    const { rows = [] } = await this.#execute(sql);
    return rows.map((row) => row.map((value) => (value === null ? null : String(value))));
  }

  async fields(sql: string): Promise<Field[]> {
    return (await this.#execute(sql)).metaData ?? [];
  }

  async insert(sql: string, rows: Values[], bindDefs: oracledb.BindDefinition[]): Promise<number> {
    const options = { bindDefs, autoCommit: this.autoCommit };
    const { rowsAffected = 0 } = await this.#call(() => this.connection.executeMany(sql, rows, options));
    return rowsAffected;
  }

  /** Fetches each array of rows while the one before is being used. */
  async *fetch(sql: string, size: number): AsyncIterable<Values[]> {
    const timer = this.#deadline();
    try {
      const { resultSet } = await this.#execute(sql, { resultSet: true, fetchArraySize: size, prefetchRows: 0 });
      if (!resultSet) throw new TransferError('SqlError', 'the statement is not a query');
      const next = () => {
        const rows = this.#call(() => resultSet.getRows(size));
        rows.catch(() => {});
        return rows;
      };
      let pending = next();
      for (let rows = await pending; rows.length > 0; rows = await pending) {
        pending = next();
        yield rows;
      }
      await this.#call(() => resultSet.close());
    } finally {
      clearTimeout(timer);
    }
  }

  /** Holds work of several calls to `queryTimeout` as a whole. */
  async timed<Result>(work: () => Promise<Result>): Promise<Result> {
    const timer = this.#deadline();
    return work().finally(() => clearTimeout(timer));
  }

  close(): Promise<void> {
    this.signal.removeEventListener('abort', this.#onAbort);
    this.#closing ??= Promise.race([this.#end(), sleep(CLOSE_MS, undefined, { ref: false })]);
    return this.#closing;
  }

  async #end(): Promise<void> {
    const busy = this.#waiting.size > 0;
    this.#stopped ??= new Error('the session was closed');
    for (const reject of this.#waiting) reject(this.#stopped);
    if (busy) await this.connection.break().catch(() => {});
    await this.connection.close().catch(() => {});
  }

  #deadline(): NodeJS.Timeout | undefined {
    const late = () => {
      this.#stopped ??= new TransferError('QueryTimeout', 'the statement ran longer than queryTimeout');
      void this.close();
    };
    return this.timeoutMs > 0 ? setTimeout(late, this.timeoutMs) : undefined;
  }

  #execute(sql: string, options?: oracledb.ExecuteOptions): Promise<oracledb.Result<Values>> {
    const { driver, autoCommit } = this;
    // A NUMBER would otherwise become a double, and a LOB a locator that costs a round trip.
    const fetchTypeHandler = ({ dbTypeName = '' }: Field) => {
      if (/^(NUMBER|N?CLOB)$/.test(dbTypeName)) return { type: driver.STRING };
      return dbTypeName === 'BLOB' ? { type: driver.BUFFER } : undefined;
    };
    const all = { outFormat: driver.OUT_FORMAT_ARRAY, maxRows: 0, autoCommit, fetchTypeHandler, ...options };
    return this.timed(() => this.#call(() => this.connection.execute<Values>(sql, [], all)));
  }

  async #call<Result>(start: () => Promise<Result>): Promise<Result> {
    let waiter = (_error: unknown) => {};
    try {
      if (this.#stopped) throw this.#stopped;
      return await new Promise((resolve, reject) => {
        waiter = reject;
        this.#waiting.add(waiter);
        start().then(resolve, reject);
      });
    } catch (error) {
      throw translate(error);
    } finally {
      this.#waiting.delete(waiter);
    }
  }
}
