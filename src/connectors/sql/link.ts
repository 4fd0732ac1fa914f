import { TransferError } from '../../job/errors.js';
import type { SqlWriteOptions } from '../../job/options/sql.js';
import type { Context } from '../contract.js';
import type { Row } from '../rows/copy-text.js';
import { Actions } from './actions.js';
import type { SqlDialect, TableName } from './dialect.js';
import { Ledger } from './ledger.js';
import { LazySession, type SqlSession } from './session.js';

/** One attempt's way to a target, which the parts of its sink share. */
export class Link<Session extends SqlSession = SqlSession, Options extends SqlWriteOptions = SqlWriteOptions> {
  /** This attempt only plans, so its session should keep nothing that `sessionInitStatement` writes. */
  planning = false;
  /** `BEST_EFFORT`: partitions load straight into the target. */
  readonly direct: boolean;
  readonly preactions: Actions;
  readonly postactions: Actions;
  readonly session: LazySession<Session>;

  /** `connect` opens a session and runs `sessionInitStatement`. */
  constructor(
    readonly dialect: SqlDialect,
    readonly options: Options,
    readonly context: Context,
    connect: (link: Link<Session, Options>) => Promise<Session>,
  ) {
    this.direct = options.reliabilityLevel === 'BEST_EFFORT';
    this.preactions = new Actions('preactions', options.preactions, dialect);
    this.postactions = new Actions('postactions', options.postactions, dialect);
    this.session = new LazySession(
      () => connect(this),
      () => [context.shared, this.planning ? 'plan' : 'write'],
    );
  }

  async query(sql: string): Promise<Row[]> {
    return (await this.session.get()).query(sql);
  }

  /** For a statement of our own whose failure can be heard as late as the commit. */
  async later(sql: string): Promise<void> {
    const session = await this.session.get();
    await (session.later ? session.later(sql) : session.query(sql));
  }

  /** For what need be asked, or done, only once for all the tables that this attempt serves. */
  once<Answer>(question: string, ask: () => Promise<Answer>): Promise<Answer> {
    return this.context.shared?.once(question, ask) ?? ask();
  }

  /** The number that a query selects. No row, or NULL, is 0. */
  async count(sql: string): Promise<number> {
    return Number((await this.query(sql))[0]?.[0] ?? 0);
  }

  async run(statements: readonly string[]): Promise<void> {
    for (const sql of statements) await this.query(sql);
  }

  ledger(table: TableName, query?: SqlSession['query']): Ledger {
    const write = query ?? ((sql: string) => this.later(sql));
    return new Ledger(query ?? ((sql) => this.query(sql)), this.dialect, table, this.context.run, write);
  }

  /** For `postactions` that run when the rows are visible for good, and so cannot fail the job any more. */
  async afterwards(actions: Promise<void>): Promise<void> {
    await actions.catch((error) => {
      if (!(error instanceof TransferError) || error.retryable) throw error;
      this.context.warn(`the rows are published, but a statement failed in ${error.message}`);
    });
  }

  /** For a publish whose rows cannot commit together with the actions. */
  warnOfLooseActions(): void {
    if (!this.preactions.any && !this.postactions.any) return;
    this.context.warn('preactions and postactions run outside a transaction here, so a retry may repeat them');
  }
}
