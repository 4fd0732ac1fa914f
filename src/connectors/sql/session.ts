import { about } from '../../job/errors.js';
import type { Row } from '../rows/copy-text.js';

/** One connection. Its errors are `TransferError`s. */
export interface SqlSession {
  /** Runs a statement and returns its rows, every value as text. */
  query(sql: string): Promise<Row[]>;
  /** Stops a running statement and rolls back an open transaction. Never throws. */
  close(): Promise<void>;
}

/** Returns a new session once it is set up, or closes it. */
export async function setUp<Session extends SqlSession>(
  session: Session,
  work: () => Promise<unknown>,
): Promise<Session> {
  try {
    await work();
    return session;
  } catch (error) {
    await session.close();
    throw error;
  }
}

/** For the `catch` of a job's own first statement. */
export function initFailed(error: unknown): never {
  throw about('sessionInitStatement', error);
}

/** Opens a session on first use, and again after it was closed. */
export class LazySession<Session extends SqlSession> {
  #opened: Promise<Session> | undefined;

  constructor(private readonly open: () => Promise<Session>) {}

  get(): Promise<Session> {
    this.#opened ??= this.open();
    return this.#opened;
  }

  async close(): Promise<void> {
    const opened = this.#opened;
    this.#opened = undefined;
    await opened?.then(
      (session) => session.close(),
      () => {},
    );
  }
}
