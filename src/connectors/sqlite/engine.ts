// The process in which SQLite runs. Its calls block, and cannot be interrupted from another thread; a process can
// be killed, which SQLite takes as a rollback.
import type Libsql from 'libsql';
import { messageOf, TransferError } from '../../job/errors.js';
import type { Batch, SelectedColumn, TargetColumn } from '../contract.js';
import { BATCH_BYTES } from '../rows/byte-writer.js';
import { escapeField, linesOf, type Row, unescapeField } from '../rows/copy-text.js';
import type { ConnectionOptions } from './options.js';
import { asFound, type Bound, binder, type Fetched, reader } from './values.js';

/** SQLite takes 32,766 parameters, but is no faster with more than a few hundred. */
const PARAMETERS = 1000;
/** A worker that freezes in a write transaction keeps other writers out no longer than this. */
const IDLE_MS = 30_000;

let database: Libsql.Database;
let nextBatch: () => Batch | undefined;
let insertBatch: (batch: Batch) => number;

const operations = {
  async open(driver: string, path: string): Promise<void> {
    const { default: Database }: { default: typeof Libsql } = await import(driver);
    database = new Database(path);
  },

  exec(sql: string): void {
    database.exec(sql);
  },

  query(sql: string): Row[] {
    const statement = database.prepare(sql);
    if (statement.columns().length === 0) {
      statement.run();
      return [];
    }
    const rows = statement.raw(true).safeIntegers(true).all() as unknown[][];
    return rows.map((row) => row.map((value) => (value === null ? null : String(value))));
  },

  columns(sql: string): { name: string; type: string | null; table: string | null }[] {
    return database
      .prepare(sql)
      .columns()
      .map(({ name, type, table }) => ({ name, type, table }));
  },

  startRead(
    sql: string,
    columns: readonly SelectedColumn[],
    unit: ConnectionOptions['date_precision'],
    lenient = false,
  ): void {
    const encoding = String(operations.query('PRAGMA encoding')[0]?.[0]);
    const readers = columns.map((column) => reader(column, encoding, unit));
    const rows = database.prepare(sql).raw(true).safeIntegers(true).iterate() as Iterator<Fetched[]>;
    let done = false;
    nextBatch = () => {
      let [text, count] = ['', 0];
      let problems: Record<number, string> | undefined;
      const field = (read: (typeof readers)[number], value: Fetched) => {
        try {
          return read(value);
        } catch (error) {
          if (!lenient || value === null) throw error;
          problems ??= {};
          problems[count] ??= messageOf(error);
          return asFound(value);
        }
      };
      while (!done && text.length < BATCH_BYTES) {
        const next = rows.next();
        done = Boolean(next.done);
        if (next.done) break;
        text += `${readers.map((read, at) => escapeField(field(read, next.value[at] ?? null))).join('\t')}\n`;
        count++;
      }
      return count > 0 ? { bytes: Buffer.from(text), rows: count, problems } : undefined;
    };
  },

  read: (): Batch | undefined => nextBatch(),

  startInsert(head: string, columns: readonly TargetColumn[]): void {
    const binders = columns.map(binder);
    const most = Math.max(Math.floor(PARAMETERS / columns.length), 1);
    const prepare = (rows: number) =>
      database.prepare(`${head} VALUES ${Array(rows).fill(`(${binders.map(() => '?')})`)}`);
    const [many, one] = [prepare(most), prepare(1)];
    insertBatch = (batch) => {
      const lines = linesOf(batch);
      let taken = 0;
      for (let at = 0; at < lines.length; ) {
        const count = lines.length - at >= most ? most : 1;
        const values: Bound[] = [];
        for (const end = at + count; at < end; at++) {
          for (const [index, field] of (lines[at] as string).split('\t').entries()) {
            const text = unescapeField(field);
            values.push(text === null ? null : (binders[index]?.(text) ?? null));
          }
        }
        taken += (count === most ? many : one).run(values).changes;
      }
      return taken;
    };
  },

  insert: (batch: Batch): number => insertBatch(batch),

  close(): void {
    if (database.inTransaction) database.exec('ROLLBACK');
    // It holds for the whole process.
    database.exec("PRAGMA temp_store_directory = ''");
    database.close();
    nextBatch = () => undefined;
    insertBatch = () => 0;
    // The driver closes the file only once its statements are collected.
    globalThis.gc?.();
  },
};

export type Operations = typeof operations;
export type Reply =
  { readonly value: unknown } | { readonly error: { type?: TransferError['type']; code?: string; message: string } };

let idle: NodeJS.Timeout | undefined;

process.on('message', async ({ name, args, writing }: { name: keyof Operations; args: never[]; writing: boolean }) => {
  clearTimeout(idle);
  let reply: Reply;
  try {
    reply = { value: await (operations[name] as (...given: never[]) => unknown)(...args) };
  } catch (error) {
    const { code } = error as { code?: string };
    reply = {
      error: { type: error instanceof TransferError ? error.type : undefined, code, message: messageOf(error) },
    };
  }
  if (writing && database.inTransaction) idle = setTimeout(() => process.exit(1), IDLE_MS);
  process.send?.(reply);
});
process.on('disconnect', () => process.exit());
// The worker decides what an interrupt means.
process.on('SIGINT', () => {}).on('SIGTERM', () => {});
