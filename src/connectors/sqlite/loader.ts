import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, rm, writeFile as writeText } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { TransferError } from '../../job/errors.js';
import type { Loaded, Staged } from '../../job/steps.js';
import type { RowStream } from '../contract.js';
import type { Trial } from '../rows/trial.js';
import { type Entries, runClosed, stagingLost } from '../sql/ledger.js';
import type { Loader, Locks } from '../sql/publish/parts.js';
import { insertStep } from '../sql/publish/row-steps.js';
import { inTurn } from '../sql/publish/turn.js';
import { dialect } from './dialect.js';
import { attachSql, createFile, insertAll, writeFile } from './staging-file.js';
import { comparesStaged, isHeld, type Plan, type SqliteLink, STAGING, type State } from './state.js';
import { stagedColumns, stagedRows } from './statements.js';
import { openTrial } from './trial.js';

const MOST_ATTACHED = 10;
/** Fewer bytes are copied in a moment, and leave the attaching to larger tables. */
const WORTH_ATTACHING = 4 * 2 ** 20;

const copySql = (paths: readonly string[], table: string) =>
  paths
    .map(
      (path) =>
        `${attachSql(path)}; INSERT INTO ${table} SELECT * FROM ${dialect.table(STAGING)}; DETACH ${STAGING.schema}`,
    )
    .join('; ');

const noted = (path: string): Promise<Loaded | undefined> =>
  readFile(path, 'utf8')
    .then((text) => JSON.parse(text))
    .catch(() => undefined);

/**
 * A file has one writer, so each attempt at a partition fills a file of its own, in a folder beside the target.
 * Publish takes the files of the attempts that won, in one transaction.
 */
export class SqliteLoader implements Loader<State> {
  readonly recordsPartitions = true;
  #attached = false;

  constructor(
    private readonly parts: { link: SqliteLink; locks: Locks<State> },
    private readonly path: () => string,
  ) {}

  get #folder(): string {
    return `${this.path()}.rf_${this.parts.link.context.run.id}`;
  }

  async stage(plan: Plan): Promise<void> {
    const ledger = this.parts.link.ledger(plan.state.ledger);
    await this.parts.locks.ensureLedger(plan.state.ledger);
    await inTurn(this.parts, 'stage', plan, async () => {
      const entries = await ledger.entries('open', 'closed');
      if (entries.has('closed')) throw runClosed();
      await this.provide();
      if (!entries.has('open')) await ledger.open(plan.state.target, { schema: '', name: this.#folder });
    });
  }

  async load(plan: Plan, partition: number, rows: RowStream): Promise<Loaded> {
    const { link } = this.parts;
    // A batch is tried again as a whole, so its workflow has no receipt for the tables that it had finished.
    const note = link.many && !link.direct ? join(this.#folder, `${partition}.json`) : undefined;
    const earlier = note && link.context.attempt > 1 && (await noted(note));
    if (earlier) return earlier;
    const receipt = this.#newFile(String(partition));
    await writeFile(link, plan, join(this.#folder, receipt), rows);
    const loaded = { ...rows.counts(), receipt };
    if (note) await writeText(note, JSON.stringify(loaded), { flag: 'wx' }).catch(() => {});
    return loaded;
  }

  async loadDirectly(plan: Plan, partition: number, rows: RowStream): Promise<number> {
    const { receipt } = await this.load(plan, partition, rows);
    await this.#attach(join(this.#folder, String(receipt)));
    return inTurn(this.parts, partition, plan, () => this.loadTarget(plan, rows));
  }

  /** No clean-up follows a load that succeeds. So its file loses its name at once, and goes with the processes. */
  async readAhead(plan: Plan, rows: RowStream): Promise<void> {
    const { link } = this.parts;
    const pathOf = (attempt: number) => `${this.#folder}-${attempt}`;
    const own = pathOf(link.context.attempt);
    for (let attempt = 1; attempt <= link.context.attempt; attempt++) await rm(pathOf(attempt), { force: true });
    try {
      await writeFile(link, plan, own, rows, async () => {
        await this.#attach(own);
        await rm(own, { force: true });
      });
    } finally {
      await rm(own, { force: true });
    }
  }

  /** The rows are in the file that is attached. */
  async loadTarget(plan: Plan, rows: RowStream): Promise<number> {
    const held = await this.parts.link.count(`SELECT count(*) FROM ${dialect.table(STAGING)}`);
    if (held !== rows.counts().rows) throw stagingLost(held, rows.counts().rows, 'rows');
    return this.changed(insertStep(plan, dialect, dialect.table(STAGING)).sql, plan);
  }

  async loadKeys(keys: Plan, rows: RowStream): Promise<void> {
    if (!this.#attached) return;
    const [session, table] = [await this.parts.link.session.get(), dialect.table(keys.state.staging)];
    // This may fail within a transaction, and is too rare to be worth undoing.
    session.between = undefined;
    await session.call('exec', `CREATE TABLE ${table} ${stagedColumns(keys)}`);
    await insertAll(session, table, keys, rows);
  }

  /** What the triggers of a view do with a row is not counted, so there every row counts as taken. */
  async changed(sql: string, { state }: Plan): Promise<number> {
    await this.parts.link.query(sql);
    const [[changes, kind] = []] = await this.parts.link.query(
      `SELECT changes(), type FROM pragma_table_list(${dialect.string(state.target.name)}) WHERE schema = 'main'`,
    );
    return kind === 'view' ? Number.POSITIVE_INFINITY : Number(changes);
  }

  async trial(plan: Plan): Promise<Trial> {
    return openTrial(this.parts.link, plan, await this.parts.link.memory.get());
  }

  async places(_plan: Plan, staged: Staged): Promise<string[]> {
    return this.#paths(staged);
  }

  /** No file can be attached within a transaction. Files are joined first if they are too many, or will be searched. */
  async gather(plan: Plan, staged: Staged): Promise<void> {
    const { link } = this.parts;
    const [session, paths] = [await link.session.get(), this.#paths(staged)];
    session.gathered.push(plan.state);
    if (paths.length === 0 || !paths.every(existsSync)) return;
    const taken = await link.count("SELECT count(*) FROM pragma_database_list WHERE name NOT IN ('main', 'temp')");
    // Copying takes a place too, which the tables that follow may need.
    const free = MOST_ATTACHED - taken - (isHeld(plan) ? 1 : 0);
    const fit = paths.length <= (comparesStaged(plan) ? Math.min(free, 1) : free);
    if (isHeld(plan))
      await (fit && staged.bytes >= WORTH_ATTACHING ? this.#show(plan, paths) : this.#copy(plan, paths));
    // The keys go into the same file, which must then be this attempt's own.
    else await this.#show(plan, fit && !plan.readsKeys ? paths : [await this.#join(plan, paths)]);
    this.#attached = true;
  }

  async check(plan: Plan, _entries: Entries, staged: Staged): Promise<void> {
    const held = this.#attached ? await this.parts.link.count(`SELECT count(*) FROM ${stagedRows(plan)}`) : 0;
    if (held !== staged.rows || !this.#attached) throw stagingLost(held, staged.rows, 'rows');
  }

  async drop(): Promise<void> {}

  async provide(): Promise<void> {
    await mkdir(this.#folder, { recursive: true });
  }

  async discard(plan: Plan): Promise<void> {
    const [folder, prefix] = [dirname(this.#folder), `${basename(this.#folder)}-`];
    // A worker may have died before its file lost its name. The folder need not be one that can be listed.
    const names = plan.commitsInLoad ? await readdir(folder).catch(() => []) : [];
    for (const name of names.filter((one) => one.startsWith(prefix))) await rm(join(folder, name), { force: true });
    await rm(this.#folder, { recursive: true, force: true, maxRetries: 3 });
  }

  #paths({ receipts }: Staged): string[] {
    return Object.values(receipts).map((receipt) => join(this.#folder, String(receipt)));
  }

  #newFile(prefix: string): string {
    if (existsSync(this.#folder)) return `${prefix}-${randomBytes(4).toString('hex')}.db`;
    throw new TransferError(
      'StagingLost',
      `this worker does not see ${this.#folder}; all workers must share the file's folder`,
    );
  }

  async #attach(path: string, schema = STAGING.schema): Promise<void> {
    const session = await this.parts.link.session.get();
    await session.call('exec', attachSql(path, schema));
    session.undo.add(`DETACH ${schema}`);
  }

  /** Makes `stagedRows` lead to the files themselves. */
  async #show(plan: Plan, paths: readonly string[]): Promise<void> {
    const [session, rows] = [await this.parts.link.session.get(), stagedRows(plan)];
    const schemaOf = (at: number) =>
      isHeld(plan) ? `${plan.state.staging.name}_${at}` : `${STAGING.schema}${at || ''}`;
    for (const [at, path] of paths.entries()) await this.#attach(path, schemaOf(at));
    if (rows === dialect.table(STAGING)) return;
    const each = paths.map((_, at) => `SELECT * FROM ${schemaOf(at)}.${STAGING.name}`);
    await session.call('exec', `CREATE VIEW ${rows} AS ${each.join(' UNION ALL ')}`);
    session.undo.add(`DROP VIEW ${rows}`);
  }

  /** Makes `stagedRows` a temporary table, which goes with the session. */
  async #copy(plan: Plan, paths: readonly string[]): Promise<void> {
    const [session, rows] = [await this.parts.link.session.get(), stagedRows(plan)];
    session.undo.add(`DROP TABLE ${rows}`);
    await session
      .call('exec', `CREATE TABLE ${rows} ${stagedColumns(plan)}; ${copySql(paths, rows)}`)
      .catch(async (error) => {
        // A file may still be attached.
        await this.parts.link.session.close();
        throw error;
      });
  }

  async #join(plan: Plan, paths: readonly string[]): Promise<string> {
    const [joined, sql] = [join(this.#folder, this.#newFile('all')), copySql(paths, `main.${STAGING.name}`)];
    await createFile(this.parts.link, plan, joined, (session) => session.call('exec', sql));
    return joined;
  }
}
