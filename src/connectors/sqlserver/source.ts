import type { SqlReadOptions } from '../../job/options/sql.js';
import type { Batch, Context, Description, Selection, Split } from '../contract.js';
import type { TableStatistics } from '../sql/partitions.js';
import { SqlSource, type Statement } from '../sql/source.js';
import { describeTable, type SqlServerTable, tableSize } from './catalog.js';
import { openSession } from './connect.js';
import { dialect } from './dialect.js';
import type { Login } from './login.js';
import type { ConnectionOptions } from './options.js';
import { RowText, selectExpression } from './row-text.js';
import type { SqlServerSession } from './session.js';
import { fieldType } from './types.js';

type Options = SqlReadOptions & ConnectionOptions;

const RANGED = ['integer', 'decimal', 'float', 'date', 'timestamp'];

export class SqlServerSource extends SqlSource<SqlServerSession, Options> {
  #table: SqlServerTable | undefined;

  constructor(
    options: Options,
    private readonly login: Login,
    context: Context,
  ) {
    super(dialect, options, context);
  }

  protected connect(purpose: 'plan' | 'read'): Promise<SqlServerSession> {
    return openSession(this.options, this.login, this.context, { rehearsal: purpose === 'plan', scoped: true });
  }

  protected async probe(session: SqlServerSession, sql: string): Promise<Description> {
    const fields = await session.fields(sql);
    this.#table = this.tableName && (await describeTable(session, this.tableName));
    const columns = fields.map((field) => {
      const declared = this.#table?.columns.find(({ name }) => name === field.colName);
      const { type, native } = declared ?? fieldType(field);
      return { name: field.colName, type, native, nullable: declared?.nullable ?? true };
    });
    return { columns, reads: this.#table?.identity ? [this.#table.identity] : [] };
  }

  override async split(selection: Selection): Promise<Split<undefined>> {
    // A column that cannot be read fails the plan, rather than the first partition.
    selection.columns.forEach(selectExpression);
    return super.split(selection);
  }

  protected async statistics(session: SqlServerSession): Promise<TableStatistics | undefined> {
    if (this.#table?.kind !== 'U' || !this.tableName) return undefined;
    const ranged = this.#table.columns.filter(({ type }) => RANGED.includes(type.kind)).map(({ name }) => name);
    const leading = (await this.indexes()).map(({ columns: [first = ''] }) => first);
    return { ...(await tableSize(session, this.tableName)), indexed: leading.filter((name) => ranged.includes(name)) };
  }

  protected stream(session: SqlServerSession, { columns }: Selection, statement: Statement): AsyncIterable<Batch> {
    return session.stream(statement(columns.map(selectExpression).join(', ')), new RowText(columns));
  }
}
