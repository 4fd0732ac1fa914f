import { about } from '../../job/errors.js';
import type { Row } from '../rows/copy-text.js';
import type { Reusable, Shared } from '../shared.js';

/** One connection. Its errors are `TransferError`s. */
export interface SqlSession extends Reusable {
  /** Runs a statement and returns its rows, every value as text. */
  query(sql: string): Promise<Row[]>;
  /** May hold a statement of the open transaction back for the next request, which then fails if the statement does. */
  later?(sql: string): Promise<unknown>;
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

  /** Those of one `purpose` in `shared` are one session. */
  constructor(
    private readonly open: () => Promise<Session>,
    private readonly sharing: () => readonly [shared: Shared | undefined, purpose: string] = () => [undefined, ''],
  ) {}

  get(): Promise<Session> {
    const [shared, purpose] = this.sharing();
    // A shared one may have been closed, and opened again, through another table.
    if (shared) this.#opened = shared.session(purpose, this.open);
    this.#opened ??= this.open();
    return this.#opened;
  }

  async close(): Promise<void> {
    const opened = this.#opened;
    this.#opened = undefined;
    if (opened) this.sharing()[0]?.forget(opened);
    await opened?.then(
      (session) => session.close(),
      () => {},
    );
  }

  /** Leaves it to the next table, if it is shared and fit for that. Otherwise closes it. */
  async release(): Promise<void> {
    const fit = this.sharing()[0] && (await this.#opened?.then((session) => session.reset?.()).catch(() => false));
    if (fit) this.#opened = undefined;
    else await this.close();
  }
}
