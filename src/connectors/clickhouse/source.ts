import type { Parsed } from '../../job/options/bag.js';
import type { SqlReadOptions } from '../../job/options/sql.js';
import { findColumn } from '../../job/types/columns.js';
import { type Column, isNested } from '../../job/types/logical.js';
import { specialNumber } from '../../job/values/numbers.js';
import { parser } from '../../job/values/parse.js';
import type { Batch, Context, Description, SelectedColumn, Selection } from '../contract.js';
import { refuseInvalidText } from '../rows/guards.js';
import { type FieldRule, mapFields } from '../rows/map-fields.js';
import type { TableStatistics } from '../sql/partitions.js';
import { SqlSource, type Statement } from '../sql/source.js';
import { type ClickHouseTable, describeTable, nativeType, resolveName } from './catalog.js';
import { dialect } from './dialect.js';
import type { ConnectionOptions, readOptions } from './options.js';
import { ClickHouseSession, settingsOf } from './session.js';
import { isComposite, isNullable, logicalType, unwrapped, withUtcTimes } from './types.js';
import type { Address } from './url.js';

type Options = SqlReadOptions & ConnectionOptions & Parsed<typeof readOptions>;

/** Every column in its own spelling, so text need not be UTF-8. */
export const NATIVE_FORMAT = 'clickhouse-text';

export function selectExpression({ name, type, native, keepNative }: SelectedColumn): string {
  const [column, own] = [dialect.quote(name), native?.name ?? ''];
  // Times travel in UTC: a zone's clock shows one hour twice.
  const inUtc = withUtcTimes(own);
  const value = inUtc === own ? column : `CAST(${column} AS ${inUtc})`;
  if (type.kind === 'binary') return `concat('\\\\x', lower(hex(${column})))`;
  if (isComposite(own))
    return keepNative ? `toString(${value})` : `if(isNull(${column}), NULL, toJSONString(${value}))`;
  if (type.kind === 'boolean') return `toUInt8(${column})`;
  return type.kind === 'timestamp' && type.zoned && !keepNative ? `concat(toString(${value}), '+00')` : value;
}

export function fieldRule({ name: column, type, native, keepNative }: SelectedColumn): FieldRule | undefined {
  if (keepNative) return undefined;
  if (isNested(type) && isComposite(native?.name ?? '')) return { column, convert: parser(type) };
  if (type.kind !== 'float') return undefined;
  return {
    column,
    convert: (text) => specialNumber(text.replace('-nan', 'nan')) ?? text,
    passes: (bytes, _, end) => (bytes[end - 1] as number) <= 57,
  };
}

export class ClickHouseSource extends SqlSource<ClickHouseSession, Options> {
  #table: ClickHouseTable | undefined;

  constructor(
    options: Options,
    private readonly address: Address,
    context: Context,
  ) {
    super(dialect, options, context);
    settingsOf(options);
  }

  protected connect(): Promise<ClickHouseSession> {
    return ClickHouseSession.open(this.options, this.address, this.context);
  }

  protected async probe(session: ClickHouseSession, sql: string): Promise<Description> {
    const fields = (await session.query(`DESCRIBE (${sql})`)).map(([name, type]) => ({
      name: String(name),
      own: String(type),
    }));
    this.#table = this.tableName && (await describeTable(session, await resolveName(session, this.tableName)));
    const binary = (this.options.binaryColumns ?? []).map((name) => findColumn(fields, name, 'binaryColumns').name);
    const columns = fields.map(({ name, own }): Column => {
      const declared = this.#table?.columns.find((column) => column.name === name);
      const comment =
        binary.includes(name) && /String/.test(unwrapped(own))
          ? 'rowferry:BINARY'
          : String(declared?.native?.detail ?? '');
      return { name, type: logicalType(own, comment), nullable: isNullable(own), native: nativeType(own, comment) };
    });
    return { columns, formats: [NATIVE_FORMAT], reads: this.#table?.identity ? [this.#table.identity] : [] };
  }

  protected async statistics(): Promise<TableStatistics | undefined> {
    const table = this.#table;
    if (!table || table.engine.endsWith('View')) return undefined;
    const first = table.columns.find(
      ({ name, type }) => name === table.sortingKey[0] && type.kind !== 'text' && type.kind !== 'uuid',
    );
    return { rows: table.rows, bytes: table.bytes, indexed: first ? [first.name] : [] };
  }

  protected override weigh(session: ClickHouseSession, conditions: readonly string[]): Promise<number[]> {
    return this.countEach(session, conditions);
  }

  protected stream(
    session: ClickHouseSession,
    { columns, format }: Selection,
    statement: Statement,
  ): AsyncIterable<Batch> {
    async function* checked() {
      for await (const batch of session.stream(statement(columns.map(selectExpression).join(', ')))) {
        if (format !== NATIVE_FORMAT) refuseInvalidText(batch, columns, 'List it in binaryColumns.');
        yield batch;
      }
    }
    return mapFields(checked(), columns.map(fieldRule));
  }
}
