import { type FailureType, TransferError } from '../../job/errors.js';
import type { Batch, Context, SelectedColumn, TargetColumn } from '../contract.js';
import type { Row } from '../rows/copy-text.js';
import { initFailed, type SqlSession, setUp } from '../sql/session.js';
import type { Operations, Reply } from './engine.js';
import type { KeyedState } from './foreign-keys.js';
import type { ConnectionOptions } from './options.js';
import { refuseOtherFiles } from './other-files.js';
import { ProcessPool } from './process-pool.js';

const pool = new ProcessPool(new URL('./engine.js', import.meta.url));

const TYPES: readonly (readonly [RegExp, FailureType])[] = [
  [/^SQLITE_(BUSY|LOCKED)/, 'Contention'],
  [/^SQLITE_(CONSTRAINT|MISMATCH|TOOBIG)/, 'BadData'],
  [/^SQLITE_(FULL|IOERR|NOMEM)/, 'ServerBusy'],
  [/^SQLITE_(READONLY|PERM|AUTH)/, 'PermissionDenied'],
  [/^SQLITE_CANTOPEN|no such table|unable to open/i, 'NotFound'],
  [/^ERR_MODULE/, 'InvalidJob'],
];

/** A job's own actions could say the same, but the plan has refused those. */
const OF_SWAP = /^PRAGMA writable_schema = (ON|OFF)$/;

/** Beyond this, a new session costs less. */
const MOST_UNDONE = 50;

export class SqliteSession implements SqlSession {
  /** In a write transaction on a file that others use. */
  writing = false;
  /** What to run between two tables. Without it, the session serves only one. */
  between: string | undefined;
  /** Statements that undo what the present table has done to the session. The last runs first. */
  readonly undo = new Set<string>();
  /** The tables that its next publish is of. */
  readonly gathered: KeyedState[] = [];
  /** It keeps to one moment, which a new session could not. */
  #steady = false;
  readonly #child = pool.take();
  readonly #waiting: ((reply: Reply) => void)[] = [];
  #reading = false;
  #closing: Promise<void> | undefined;
  readonly #onAbort = (): void => void this.close();
  readonly #onReply = (reply: Reply): void => this.#waiting.shift()?.(reply);
  readonly #onExit = (): void => this.#failAll('ConnectionLost', 'the process that ran SQLite ended');

  private constructor(
    private readonly signal: AbortSignal,
    private readonly timeoutMs: number,
    private readonly review: (sql: string) => void,
  ) {
    this.#child.on('message', this.#onReply).on('exit', this.#onExit);
    signal.addEventListener('abort', this.#onAbort);
  }

  /** Opens a file, creating it if it is missing, and runs `setup`. */
  static async open(
    path: string,
    setup: string,
    options: Pick<ConnectionOptions, 'queryTimeout' | 'sessionInitStatement'>,
    context: Context,
  ) {
    context.signal.throwIfAborted();
    const session = new SqliteSession(context.signal, options.queryTimeout * 1000, (sql) =>
      refuseOtherFiles(sql, path, context),
    );
    return setUp(session, async () => {
      await session.call('open', context.driverSpecifier('libsql'), path);
      await session.call('exec', setup);
      const { sessionInitStatement: init } = options;
      if (init?.trim()) await session.call('exec', init).catch(initFailed);
    });
  }

  async call<Name extends keyof Operations>(
    name: Name,
    ...args: Parameters<Operations[Name]>
  ): Promise<Awaited<ReturnType<Operations[Name]>>> {
    if (!this.#child.connected || (this.#closing && name !== 'close'))
      throw new TransferError('ConnectionLost', 'the session is closed');
    const [sql] = args;
    if (name !== 'open' && typeof sql === 'string' && !(name === 'query' && OF_SWAP.test(sql))) this.review(sql);
    const late = () => this.#failAll('QueryTimeout', 'the statement ran longer than queryTimeout');
    const timer = this.timeoutMs > 0 ? setTimeout(late, this.timeoutMs) : undefined;
    const reply = await new Promise<Reply>((resolve) => {
      this.#waiting.push(resolve);
      this.#child.send({ name, args, writing: this.writing && name !== 'close' });
    });
    clearTimeout(timer);
    if ('value' in reply) return reply.value as Awaited<ReturnType<Operations[Name]>>;
    const { type, code, message } = reply.error;
    throw new TransferError(
      type ?? TYPES.find(([pattern]) => pattern.test(`${code} ${message}`))?.[1] ?? 'SqlError',
      message,
    );
  }

  query(sql: string): Promise<Row[]> {
    return this.call('query', sql);
  }

  async *stream(
    sql: string,
    columns: readonly SelectedColumn[],
    unit: ConnectionOptions['date_precision'],
    lenient?: boolean,
  ): AsyncIterable<Batch> {
    await this.call('startRead', sql, columns, unit, lenient);
    this.#reading = true;
    // The next batch is made while this one is passed on.
    let next = this.call('read');
    try {
      for (let batch = await next; batch; batch = await next) {
        next = this.call('read');
        next.catch(() => {});
        yield batch;
      }
      this.#reading = false;
    } finally {
      // It has to outlive a read that stops at a limit.
      if (this.#steady) this.#reading = await next.then(() => false);
    }
  }

  /** All further reads see the moment of the first. Unlike BEGIN, this works within a transaction too. */
  async keepSteady(): Promise<void> {
    if (!this.#steady) await this.call('exec', 'SAVEPOINT rowferry_snapshot');
    this.#steady = true;
  }

  async insert(head: string, columns: readonly TargetColumn[], batches: AsyncIterable<Batch>): Promise<number> {
    await this.call('startInsert', head, columns);
    let [taken, pending] = [0, Promise.resolve(0)];
    for await (const batch of batches) {
      const earlier = pending;
      pending = this.call('insert', batch);
      pending.catch(() => {});
      taken += await earlier;
    }
    return taken + (await pending);
  }

  async reset(): Promise<boolean> {
    const busy = this.writing || this.#reading || this.#waiting.length > 0 || this.#closing || !this.#child.connected;
    if (busy || this.between === undefined || this.undo.size > MOST_UNDONE) return false;
    const script = [...[...this.undo].reverse(), this.between].join('; ');
    this.undo.clear();
    this.gathered.length = 0;
    if (script) await this.call('exec', script);
    return true;
  }

  close(): Promise<void> {
    this.signal.removeEventListener('abort', this.#onAbort);
    this.#closing ??= this.#end();
    return this.#closing;
  }

  async #end(): Promise<void> {
    const idle = this.#waiting.length === 0 && !this.#reading;
    const closed =
      idle &&
      (await this.call('close').then(
        () => true,
        () => false,
      ));
    if (!closed) return pool.kill(this.#child);
    this.#child.off('message', this.#onReply).off('exit', this.#onExit);
    pool.giveBack(this.#child);
  }

  #failAll(type: FailureType, message: string): void {
    // The process is still at work, so it must not be used again.
    this.#reading = true;
    for (const resolve of this.#waiting.splice(0)) resolve({ error: { type, message } });
  }
}

/** The pragmas that the options ask for on every connection. */
export function pragmasOf({ busy_timeout, foreign_keys, synchronous }: ConnectionOptions): string {
  return `PRAGMA busy_timeout = ${busy_timeout}; PRAGMA foreign_keys = ${foreign_keys}; ${synchronous ? `PRAGMA synchronous = ${synchronous};` : ''}`;
}
