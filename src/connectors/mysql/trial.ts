// Tries rows on a temporary table with the target's columns and checks.
import { TransferError } from '../../job/errors.js';
import { unquoted } from '../../job/types/columns.js';
import { only, type Trial } from '../rows/trial.js';
import type { TableName } from '../sql/dialect.js';
import { isDenial } from '../sql/rights.js';
import { dialect } from './dialect.js';
import { insertRows } from './load.js';
import type { MysqlSession } from './session.js';
import { definitionOf } from './show-create.js';
import type { Plan } from './state.js';

const TOKEN = /`(?:[^`]|``)+`|'(?:[^'\\]|\\.)*'| AUTO_INCREMENT\b/gs;
const namesIn = (sql: string) =>
  [...sql.matchAll(TOKEN)].flatMap(([token]) => (token[0] === '`' ? unquoted(token).toLowerCase() : []));

/** A check or formula that reads a column which the job does not fill cannot be judged from the row. */
async function definitionFor(session: MysqlSession, { columns }: Plan, model: TableName | undefined): Promise<string> {
  const { lines = [], checks = [], options = '' } = model ? await definitionOf(session, model, false) : {};
  const own = lines.filter((line) => line.startsWith('`'));
  const all = new Set(own.map((line) => namesIn(line)[0]));
  const known = new Set(columns.map(({ name }) => name.toLowerCase()));
  const canJudge = (names: readonly string[]) => names.every((name) => known.has(name) || !all.has(name));
  const plain = (name: string, typeName: string) => `${dialect.quote(name)} ${typeName}`;
  const items = columns.map(({ name, typeName }) => {
    const line = own.find((one) => namesIn(one)[0] === name.toLowerCase());
    return line && canJudge(namesIn(line)) ? line : plain(name, typeName);
  });
  for (const line of own) {
    const [name = '', ...used] = namesIn(line);
    if (known.has(name) || !line.includes(' GENERATED ALWAYS AS (') || !canJudge(used)) continue;
    items.push(line);
    known.add(name);
  }
  items.push(...checks.flatMap(({ sql }) => (canJudge(namesIn(sql).slice(1)) ? sql : [])));
  const characters = / DEFAULT CHARSET=\w+( COLLATE=\w+)?/.exec(options)?.[0] ?? ' DEFAULT CHARSET=utf8mb4';
  return `(${items.join(', ').replace(TOKEN, (token) => (token[0] === ' ' ? '' : token))}) ENGINE=InnoDB${characters}`;
}

export async function openTrial(session: MysqlSession, plan: Plan, model: TableName | undefined): Promise<Trial> {
  const { target } = plan.state;
  // Under the target's name, which the server's messages then have.
  const table = dialect.table(target);
  await session.query(`CREATE TEMPORARY TABLE ${table} ${await definitionFor(session, plan, model)}`).catch((error) => {
    // `copySchema` may be yet to make the database.
    if (!model && error instanceof TransferError && error.type === 'NotFound') return;
    if (!isDenial(error)) throw error;
    const right = `CREATE TEMPORARY TABLES on ${dialect.quote(target.schema)}.*`;
    throw new TransferError('PermissionDenied', `to try rows against the table's checks, the account needs ${right}`);
  });
  return async (batch) => {
    await session.query('START TRANSACTION');
    await insertRows(session, table, plan.columns, only(batch)).finally(() => session.query('ROLLBACK'));
  };
}
