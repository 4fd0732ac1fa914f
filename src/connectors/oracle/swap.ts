// Puts a finished table in the target's place although every rename commits by itself.
//
// The ledger names the one table that may take that place, and no attempt ever creates a table of that name again.
// It can be renamed only once: to the target, which publishes it, or to its `abandoned` name, which rules that out.
// So the catalog always tells which has happened, and a late attempt finds nothing to rename.
import { TransferError } from '../../job/errors.js';
import type { TableName } from '../sql/dialect.js';
import type { SqlSession } from '../sql/session.js';
import type { TableState } from '../sql/table-plan.js';
import { existingNames } from './catalog.js';
import { dialect } from './dialect.js';
import { ignoring } from './errors.js';
import { dynamic } from './script.js';

export const NO_SUCH_TABLE = 942;
export const NAME_IN_USE = 955;

export class Swap {
  /** The old table's name from the swap until clean-up. */
  readonly old: string;
  readonly #abandoned: string;
  readonly #target: TableName;

  constructor({ target, staging }: TableState) {
    this.#target = target;
    this.old = `${staging.name}_old`;
    this.#abandoned = `${staging.name}_void`;
  }

  /** Renames cannot cross schemas, so all these tables stand beside the target. */
  beside(name: string): TableName {
    return { schema: this.#target.schema, name };
  }

  rename(from: string, to = this.#target.name): string {
    return `ALTER TABLE ${dialect.table(this.beside(from))} RENAME TO ${dialect.quote(to)}`;
  }

  /** Both renames in one call, so that no worker can stop between them. Its first line fails if `fresh` is gone. */
  exchange(fresh: string): string {
    return [
      'BEGIN',
      `${dynamic(`LOCK TABLE ${dialect.table(this.beside(fresh))} IN ROW SHARE MODE`)};`,
      `${dynamic(this.rename(this.#target.name, this.old))};`,
      `BEGIN ${dynamic(this.rename(fresh))};`,
      `EXCEPTION WHEN OTHERS THEN ${dynamic(this.rename(this.old))}; RAISE; END;`,
      'END;',
    ].join('\n');
  }

  async state(session: SqlSession, fresh: string): Promise<'waiting' | 'abandoned' | 'moved'> {
    const found = await existingNames(session, this.#target.schema, [fresh, this.#abandoned]);
    return found.has(fresh) ? 'waiting' : found.has(this.#abandoned) ? 'abandoned' : 'moved';
  }

  async finish(session: SqlSession, fresh: string, replaces: boolean): Promise<void> {
    const found = await existingNames(session, this.#target.schema, [fresh, this.old, this.#target.name]);
    if (found.size === 3) throw new TransferError('TargetConflict', this.stranded);
    await session.query(replaces ? this.exchange(fresh) : this.rename(fresh));
  }

  /** Afterwards `fresh` has either been published or never will be. */
  async abandon(session: SqlSession, fresh: string): Promise<void> {
    if ((await this.state(session, fresh)) !== 'waiting') return;
    await session.query(this.rename(fresh, this.#abandoned)).catch(ignoring(NO_SUCH_TABLE));
  }

  /** Puts the old table back, if the server stopped between the renames of a swap that is now abandoned. */
  async restore(session: SqlSession): Promise<void> {
    const found = await existingNames(session, this.#target.schema, [this.old, this.#target.name]);
    if (found.has(this.old) && found.size === 1) await session.query(this.rename(this.old));
  }

  get stranded(): string {
    return `another session created the table in the middle of its swap; the earlier rows are in "${this.old}"`;
  }
}
