// Tries a definition as a temporary table of the plan's session. What SQLite refuses is left behind, with its reason.
import { TransferError } from '../../../job/errors.js';
import type { Design } from '../../sql/design.js';
import type { SqlSession } from '../../sql/session.js';
import type { Piece, Rewriter } from './rewrite.js';

export class Rehearsal {
  constructor(
    private readonly session: Pick<SqlSession, 'query'>,
    private readonly design: Design,
  ) {}

  /** Adds to `without` those of the titled `pieces` that the table cannot have beside the earlier ones. */
  async table(rewriter: Rewriter, pieces: ReadonlyMap<Piece, string>, without: Set<Piece>): Promise<void> {
    const refusal = () => this.#within(rewriter.table(without), async () => undefined);
    if (!(await refusal())) return;
    const doubtful = [...pieces].filter(([piece]) => !without.has(piece));
    for (const [piece] of doubtful) without.add(piece);
    const fatal = await refusal();
    if (fatal) throw new TransferError('InvalidJob', `SQLite cannot create the table: ${fatal}`);
    for (const [piece, title] of doubtful) {
      without.delete(piece);
      const reason = await refusal();
      if (!reason) continue;
      without.add(piece);
      this.design.leave(title, reason);
    }
  }

  /** Those that the table can have. */
  async indexes<Index extends { readonly sql: string; readonly title: string }>(
    table: string,
    all: readonly Index[],
  ): Promise<Index[]> {
    const kept: Index[] = [];
    if (all.length === 0) return kept;
    await this.#within(table, async () => {
      for (const index of all) {
        const reason = await this.#refusal(index.sql);
        if (reason) this.design.leave(index.title, reason);
        else kept.push(index);
      }
    });
    return kept;
  }

  /** Why the table cannot be created, if it cannot. Meanwhile it hides the target from a bare name. */
  async #within(sql: string, work: () => Promise<unknown>): Promise<string | undefined> {
    // DROP TABLE would follow the table's foreign keys, and look for their parents among the temporary tables.
    await this.session.query('SAVEPOINT rehearsal');
    try {
      const reason = await this.#refusal(sql.replace('CREATE TABLE', 'CREATE TEMP TABLE'));
      if (!reason) await work();
      return reason;
    } finally {
      await this.session.query('ROLLBACK TO rehearsal');
      await this.session.query('RELEASE rehearsal');
    }
  }

  #refusal(sql: string): Promise<string | undefined> {
    return this.session.query(sql).then(
      () => undefined,
      (error) => (error instanceof TransferError && !error.retryable ? error.message : Promise.reject(error)),
    );
  }
}
