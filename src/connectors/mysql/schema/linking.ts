// Gives a new table its foreign keys. With the server's checks on, that would copy the table while the parents' writers
// wait, so a query checks the rows.
import { badData, TransferError } from '../../../job/errors.js';
import { isSameName } from '../../../job/place.js';
import { isNumeric } from '../../../job/types/logical.js';
import type { TableName } from '../../sql/dialect.js';
import { type PublishStep, running } from '../../sql/publish/step.js';
import { dialect } from '../dialect.js';
import { CHECKED, keysOf, orphanCheck, UNCHECKED } from '../foreign-keys.js';
import { patiently } from '../patience.js';
import type { MysqlSession } from '../session.js';
import { setIfAllowed } from '../settings.js';
import type { MysqlLink, Plan } from '../state.js';
import { type MysqlType, mysqlType } from '../types.js';
import { columnClause, keyClause } from './clauses.js';
import type { Built } from './model.js';
import { isNameTaken, stagedName } from './stand-ins.js';

type Key = Built['keys'][number];

const COLLATION = / COLLATE \w+$/;
const STRING = /^(var)?(char|binary)\(/;

async function typesOf(session: MysqlSession, { schema, name }: TableName): Promise<Map<string, MysqlType>> {
  const rows = await session.query(
    `SELECT column_name, column_type, collation_name FROM information_schema.columns WHERE ${dialect.isTable([schema, name])}`,
  );
  return new Map(
    rows.map(([column, type, collation]) => [String(column).toLowerCase(), mysqlType(String(type), collation)]),
  );
}

/** InnoDB compares the stored bytes, so both ends need one type, but for the length of a string. */
function typeBeside(own: MysqlType, parent: MysqlType): string | undefined {
  const strings = own.type.kind === parent.type.kind && STRING.test(own.typeName) && STRING.test(parent.typeName);
  const wanted = strings
    ? own.typeName.replace(COLLATION, COLLATION.exec(parent.typeName)?.[0] ?? '')
    : parent.typeName;
  const stored = (typeName: string) => typeName.replace(/int\(\d+\)/, 'int').replace(' zerofill', '');
  const convertible = own.type.kind === parent.type.kind || (isNumeric(own.type) && isNumeric(parent.type));
  return convertible && stored(wanted) !== stored(own.typeName) ? wanted : undefined;
}

export class Linking {
  readonly #own: TableName;

  /** `interim` is as in `Statements.link`. */
  constructor(
    private readonly link: MysqlLink,
    private readonly plan: Plan,
    private readonly built: Built,
    private readonly interim: (table: TableName) => TableName | undefined,
  ) {
    this.#own = this.#now(plan.state.target);
  }

  steps(): PublishStep[] {
    const { keys } = this.built;
    return keys.length > 0
      ? [{ sql: this.#statement(keys, false), commits: true, run: running(() => this.#run()) }]
      : [];
  }

  #now(table: TableName): TableName {
    return this.interim(table) ?? table;
  }

  #name(key: Key, taken: boolean): string {
    if (isSameName(this.#own, this.plan.state.target)) return key.name;
    return stagedName(this.plan, 'foreignKeys', key.name, this.built.keys.indexOf(key), taken);
  }

  #statement(keys: readonly Key[], taken: boolean): string {
    const clauses = keys.map((key) =>
      keyClause({ ...key, name: this.#name(key, taken), referenced: this.#now(key.referenced) }, this.built.mariadb),
    );
    return `ALTER TABLE ${dialect.table(this.#own)} ${clauses.map((clause) => `ADD ${clause}`).join(', ')}`;
  }

  async #run(): Promise<void> {
    const { link, built } = this;
    const session = await link.session.get();
    // MySQL reads its catalog from the transaction's snapshot.
    await link.query('COMMIT');
    const present = new Set((await keysOf(session, this.#own)).map(({ name }) => name));
    const lacking = built.keys.filter((key) => ![true, false].some((taken) => present.has(this.#name(key, taken))));
    // MySQL 8.4 would refuse a key to columns that are not unique, which the source may have.
    if (!session.mariadb) await setIfAllowed(session, 'restrict_fk_on_non_standard_key = OFF');
    await link.query(UNCHECKED);
    await this.#matchTypes(lacking);
    const refused = lacking.length > 0 ? await this.#add(lacking) : [];
    await link.query(CHECKED);
    for (const key of built.keys) if (!refused.includes(key)) await this.#check(key);
  }

  /** Which types the parents have is known only now, since each table has a plan of its own. */
  async #matchTypes(keys: readonly Key[]): Promise<void> {
    const { link, built } = this;
    const session = await link.session.get();
    const [types, changes] = [await typesOf(session, this.#own), new Map<string, string>()];
    for (const key of keys) {
      const theirs = await typesOf(session, this.#now(key.referenced));
      if (theirs.size === 0)
        throw new TransferError(
          'NotFound',
          `foreign key ${key.name} refers to ${key.referenced.name}, which the target lacks`,
        );
      for (const [at, name] of key.columns.entries()) {
        const [own, parent] = [
          types.get(name.toLowerCase()),
          theirs.get(String(key.referencedColumns[at]).toLowerCase()),
        ];
        const [type, column] = [
          own && parent && typeBeside(own, parent),
          built.columns.find((one) => one.name === name),
        ];
        if (!type || !column) continue;
        // A value that the new type would round has no parent.
        if (own?.type.kind !== 'text') await this.#check(key);
        changes.set(name, `MODIFY ${columnClause({ ...column, type }, built.mariadb)}`);
        link.context.warn(`column "${name}" becomes ${type}, which its foreign key to ${key.referenced.name} needs`);
      }
    }
    if (changes.size > 0)
      await link.query(`ALTER TABLE ${dialect.table(this.#own)} ${[...changes.values()].join(', ')}`);
  }

  /** Returns those that the server refuses. */
  async #add(keys: readonly Key[]): Promise<Key[]> {
    const { link } = this;
    let refusal: TransferError | undefined;
    await patiently(link, (attempt) =>
      attempt
        .send(this.#statement(keys, false))
        .catch((error) => (isNameTaken(error) ? attempt.send(this.#statement(keys, true)) : Promise.reject(error)))
        .catch((error) => {
          if (!(error instanceof TransferError && error.type === 'SqlError')) throw error;
          refusal = error;
        }),
    );
    if (!refusal) return [];
    if (keys.length === 1) {
      link.context.warn(`copySchema leaves behind: foreign key ${keys[0]?.name} (${refusal.message})`);
      return [...keys];
    }
    const refused: Key[] = [];
    for (const key of keys) refused.push(...(await this.#add([key])));
    return refused;
  }

  async #check({ name, columns, referenced, referencedColumns }: Key): Promise<void> {
    const session = await this.link.session.get();
    if (session.variables.foreign_key_checks === 'OFF') return;
    const key = { name, child: this.#own, columns, parent: referenced, referenced: referencedColumns };
    const { sql, refuses } = orphanCheck({ ...key, way: 'out' }, { parent: this.#now(referenced) });
    const [orphan] = await session.query(sql);
    if (orphan) throw badData(`${refuses?.(orphan).message}. Mend such rows at the source, or copy their parents too.`);
  }
}
