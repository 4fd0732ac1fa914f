// ClickHouse has no transactions and no locks, but a rename is atomic and fails when its source is gone. So the
// staging table is its own lock: each attempt renames it to a name of its own, and every statement of an earlier
// attempt then fails, however late it comes.
import { TransferError } from '../../job/errors.js';
import type { TableName } from '../sql/dialect.js';
import type { SqlSession } from '../sql/session.js';
import { isTable } from './catalog.js';
import { dialect } from './dialect.js';

/** The clean-up's number, above any attempt's. */
export const LAST = 999_999_999;

export class Staging {
  constructor(
    private readonly query: SqlSession['query'],
    private readonly base: TableName,
  ) {}

  named(suffix: string): TableName {
    return { ...this.base, name: `${this.base.name}_${suffix}` };
  }

  async tables(): Promise<string[]> {
    const rows = await this.query(
      `SELECT name FROM system.tables WHERE database = ${dialect.string(this.base.schema)} AND startsWith(name, '${this.base.name}')`,
    );
    return rows.map(([name]) => String(name));
  }

  /** Takes the table from earlier attempts. Nothing when it has been renamed into place, or dropped. */
  async take(attempt: number): Promise<TableName | undefined> {
    const own = this.named(`held${attempt}`);
    for (;;) {
      const current = (await this.tables()).find((name) => name === this.base.name || name.includes('_held'));
      if (current === undefined || current === own.name) return current === undefined ? undefined : own;
      if (Number(current.split('_held')[1] ?? 0) > attempt)
        throw new TransferError('Contention', 'a later attempt has taken over');
      try {
        await this.query(`RENAME TABLE ${dialect.table({ ...this.base, name: current })} TO ${dialect.table(own)}`);
        return own;
      } catch (error) {
        if (!(error instanceof TransferError && error.type === 'NotFound')) throw error;
      }
    }
  }

  /** On a full disk the server can make a table and lose its definition without a word, and at a restart the table. */
  async confirm(table: TableName): Promise<void> {
    await this.query(`SHOW CREATE TABLE ${dialect.table(table)}`).catch(async (error) => {
      if (!(error instanceof TransferError && error.type === 'SqlError')) throw error;
      await this.drop(table.name);
      throw new TransferError('ServerBusy', "the server did not store a new table's definition; is its disk full?");
    });
  }

  async uuid(table: TableName): Promise<string | undefined> {
    return (await this.query(`SELECT toString(uuid) FROM system.tables WHERE ${isTable(table)}`))[0]?.[0] ?? undefined;
  }

  async count(table: TableName): Promise<number> {
    return Number((await this.query(`SELECT count() FROM ${dialect.table(table)}`))[0]?.[0]);
  }

  async partitions(table: TableName): Promise<string[]> {
    const parts = `system.parts WHERE active AND rows > 0 AND ${isTable(table, 'table')}`;
    return (await this.query(`SELECT DISTINCT partition_id FROM ${parts}`)).map(([id]) => String(id));
  }

  /** Moves parts, which leaves the source empty, so a repeat moves nothing. Each partition moves at once. */
  async move(from: TableName, to: TableName): Promise<void> {
    for (const id of await this.partitions(from)) {
      await this.query(
        `ALTER TABLE ${dialect.table(from)} MOVE PARTITION ID ${dialect.string(id)} TO TABLE ${dialect.table(to)}`,
      );
    }
    // A table that was taken away has no parts either, but cannot be counted.
    if ((await this.count(from)) > 0) throw new TransferError('Contention', 'some parts have not moved yet');
  }

  async drop(name: string): Promise<void> {
    await this.query(
      `DROP TABLE IF EXISTS ${dialect.table({ ...this.base, name })} SETTINGS max_table_size_to_drop = 0`,
    );
  }
}
