import { invalidJob } from '../../job/errors.js';
import type { LogicalType } from '../../job/types/logical.js';
import type { TargetColumn } from '../contract.js';
import type { NewColumn } from '../sql/sink.js';
import type { TablePlan } from '../sql/table-plan.js';
import type { MysqlSession } from './session.js';
import { baseOf, ENGINE, mysqlType, typeNameFor } from './types.js';

/** A row holds 65,535 bytes, and a character takes up to four. */
const INLINE_CHARACTERS = 14_000;
/** An index holds 3,072 bytes. */
const KEY_CHARACTERS = 760;

const SYNONYMS: Readonly<Record<string, string>> = {
  integer: 'int',
  bool: 'tinyint(1)',
  numeric: 'decimal',
  dec: 'decimal',
};
const TYPE_TEXT =
  /^(\w+)\s*(\((?:[\d\s,]+|(?:\s*'(?:[^'\\]|'')*'\s*,?)+)\))?((?:\s+(?:unsigned|zerofill|character set \w+|collate \w+))*)$/i;
const KNOWN =
  /^((tiny|small|medium|big)?int|(tiny|medium|long)?(text|blob)|(var)?(char|binary)|decimal|float|double|bit|date|datetime|time|timestamp|year|enum|set|json|uuid|inet[46]|geometry)$/;

function nativeTypeName(column: string, text: string): string {
  const [, word = '', size = '', rest = ''] = TYPE_TEXT.exec(text) ?? [];
  const base = SYNONYMS[word.toLowerCase()] ?? word.toLowerCase();
  if (KNOWN.test(baseOf(base)))
    return base + (size.includes("'") ? size : size.replace(/\s/g, '')) + rest.toLowerCase();
  throw invalidJob(`option createTableColumnTypes: column "${column}": MySQL has no type ${text}`);
}

/** What a column holds exactly. FLOAT(M,D) and DOUBLE(M,D) round as a decimal does. */
export function storedType(typeName: string, type: LogicalType): LogicalType {
  const [, precision, scale] = /^(?:float|double)\((\d+),(\d+)\)/.exec(typeName) ?? [];
  return precision ? { kind: 'decimal', precision: Number(precision), scale: Number(scale) } : type;
}

/** A new table keeps a MySQL source's own types, and the collations that this server has. */
export async function newColumns(session: MysqlSession, columns: readonly NewColumn[]): Promise<TargetColumn[]> {
  const kin = columns.some(({ column }) => column.native?.engine === ENGINE);
  const collations = new Set(
    kin ? (await session.query('SELECT collation_name FROM information_schema.collations')).flat() : [],
  );
  let room = INLINE_CHARACTERS;
  return columns.map(({ column: { name, type: own, native }, declaration }) => {
    const mariadbOnly = /^(uuid|inet)/.test(native?.name ?? '') && !session.mariadb;
    if (!declaration && native?.engine === ENGINE && !mariadbOnly) {
      const typeName = native.name.replace(/ COLLATE (\w+)$/, (whole, collation) =>
        collations.has(collation) ? whole : '',
      );
      return { source: name, name, type: own, typeName, keepNative: true };
    }
    const wanted = declaration ? declaration.type : own;
    room -= wanted && 'length' in wanted ? Math.min(wanted.length ?? 0, 1000) : 0;
    const given =
      wanted?.kind === 'text' && declaration && wanted.length
        ? `${wanted.fixed ? '' : 'var'}char(${wanted.length})`
        : undefined;
    const spelled = wanted
      ? (given ?? typeNameFor(wanted, room > 0))
      : nativeTypeName(name, declaration?.typeText ?? '');
    const { type, typeName } = mysqlType(spelled);
    const zoned =
      wanted?.kind === 'timestamp' && type.kind === 'timestamp' ? { ...type, zoned: wanted.zoned } : undefined;
    // These are stored as text or a number, but only their own values may go in.
    const narrower = wanted && ['boolean', 'uuid', 'interval'].includes(wanted.kind) ? wanted : undefined;
    return {
      source: name,
      name,
      type: zoned ?? narrower ?? storedType(typeName, type),
      typeName,
      declared: Boolean(declaration),
    };
  });
}

/** MySQL cannot index unbounded text, and by default would count "a" and "A" as one key. */
export function withIndexableKeys({ columns, state }: TablePlan): TargetColumn[] {
  return columns.map((column) => {
    const widest = Math.max(
      ...(state.indexes ?? []).map((index) => (index.columns.includes(column.name) ? index.columns.length : 0)),
      0,
    );
    if (widest === 0 || column.keepNative || (column.type.kind !== 'text' && column.type.kind !== 'binary'))
      return column;
    const length = column.type.length ?? Math.floor(KEY_CHARACTERS / widest);
    const typeName = column.type.kind === 'text' ? `varchar(${length}) COLLATE utf8mb4_bin` : `varbinary(${length})`;
    return column.declared ? column : { ...column, typeName, type: { kind: column.type.kind, length } };
  });
}
