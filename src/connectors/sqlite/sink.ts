import { constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { invalidJob, TransferError } from '../../job/errors.js';
import type { Loaded, Outcome, Staged } from '../../job/steps.js';
import type { Context, Publishing, RowStream, Sink } from '../contract.js';
import type { Trial } from '../rows/trial.js';
import type { Parts } from '../sql/publish/parts.js';
import { TableSink } from '../sql/publish/sink.js';
import { catalogOf, type SqliteTable } from './catalog.js';
import { dialect } from './dialect.js';
import { joiningOf } from './joining.js';
import { SqliteLoader } from './loader.js';
import { locksOf } from './locks.js';
import { refuseOtherFiles } from './other-files.js';
import { mayAccess, requireAccess } from './review.js';
import { reviewerOf } from './reviewer.js';
import { pragmasOf, SqliteSession } from './session.js';
import { type Plan, SqliteLink, type State, type WriteOptions } from './state.js';
import { statementsOf } from './statements.js';
import type { Address } from './url.js';

/** The driver would sort in memory, whatever the table's size. The system's temporary folder may be small. */
function temporaryIn(folder: string): string {
  // SQLite takes only a folder that it may list.
  const beside = mayAccess(folder, constants.R_OK) ? `PRAGMA temp_store_directory = ${dialect.string(folder)};` : '';
  return `PRAGMA temp_store = FILE; ${beside}`;
}

/** SQLite does not wait for another connection that is changing the journal mode too. */
async function openForWriting(link: SqliteLink, path: string, tries = link.many ? 100 : 1): Promise<SqliteSession> {
  const { options, context } = link;
  const journal = options.journal_mode ? `PRAGMA journal_mode = ${options.journal_mode}` : '';
  const setup = pragmasOf({ ...options, busy_timeout: link.busyMs }) + temporaryIn(dirname(path)) + journal;
  return SqliteSession.open(path, setup, options, context).catch(async (error) => {
    if (!journal || tries === 1 || !(error instanceof TransferError) || error.type !== 'Contention') throw error;
    await sleep(50, undefined, { signal: context.signal });
    return openForWriting(link, path, tries - 1);
  });
}

/** Planning must not create the file, nor keep anything that sessionInitStatement writes. */
function openForPlanning({ options, context, busyMs }: SqliteLink, path: string): Promise<SqliteSession> {
  requireAccess(path, 'write');
  for (const sql of [options.sessionInitStatement, options.preactions, options.postactions, options.createTableOptions])
    refuseOtherFiles(sql ?? '', path, context);
  const reading = { ...options, busy_timeout: busyMs, sessionInitStatement: undefined };
  return SqliteSession.open(existsSync(path) ? path : ':memory:', pragmasOf(reading), reading, context);
}

async function connect(link: SqliteLink, path: string): Promise<SqliteSession> {
  if (!existsSync(dirname(path))) throw new TransferError('NotFound', `there is no folder ${dirname(path)}`);
  const session = await (link.planning ? openForPlanning(link, path) : openForWriting(link, path));
  session.between = '';
  return session;
}

/** Only the plan says that a table is one of many, and the link has to know before it connects. */
class SqliteSink extends TableSink<SqliteTable, State> {
  readonly #link: SqliteLink;

  constructor(parts: Parts<SqliteTable, State> & { readonly link: SqliteLink }) {
    super(parts);
    this.#link = parts.link;
  }

  override stage(plan: Plan): Promise<void> {
    return super.stage(this.#noted(plan));
  }

  override load(plan: Plan, partition: number, rows: RowStream): Promise<Loaded> {
    return super.load(this.#noted(plan), partition, rows);
  }

  override publish(plan: Plan, staged: Staged, keys?: RowStream): Promise<Outcome> {
    return super.publish(this.#noted(plan), staged, keys);
  }

  override publishTogether(tables: readonly Publishing<State>[]): Promise<Outcome[]> {
    for (const { sink, plan } of tables) if (sink instanceof SqliteSink) sink.#noted(plan);
    return super.publishTogether(tables);
  }

  override cleanUp(plan: Plan): Promise<Outcome | undefined> {
    return super.cleanUp(this.#noted(plan));
  }

  override trial(plan: Plan, early?: boolean): Promise<Trial> {
    return super.trial(this.#noted(plan), early);
  }

  override async close(): Promise<void> {
    await Promise.all([super.close(), this.#link.memory.close()]);
  }

  #noted(plan: Plan): Plan {
    this.#link.many = Boolean(plan.state.many);
    return plan;
  }
}

export function sqliteSink(options: WriteOptions, address: Address, context: Context): Sink {
  const path = () => context.allowPath(address.path);
  const link: SqliteLink = new SqliteLink(dialect, options, context, () => connect(link, path()));
  const [catalog, statements, locks] = [catalogOf(link, path), statementsOf(link), locksOf(link)];
  const [loader, reviewer] = [new SqliteLoader({ link, locks }, path), reviewerOf(link, path)];
  const sink = new SqliteSink({ link, catalog, reviewer, statements, loader, locks, joining: joiningOf(link) });
  if (options.stagingSchema) throw invalidJob('option stagingSchema: SQLite stages in a folder beside the file');
  return sink;
}
