import { integerDigits, type LogicalType } from '../../job/types/logical.js';

export const ENGINE = 'oracle';

/** The most that VARCHAR2 and RAW hold unless the server has extended strings. */
const TEXT_LIMIT = 4000;
const RAW_LIMIT = 2000;

export interface OracleType {
  /** As `catalog.ts` spells it. */
  readonly typeName: string;
  /** The name without its sizes. */
  readonly base: string;
  readonly sizes: readonly number[];
  /** Absent for a type that cannot be copied. */
  readonly type?: LogicalType;
}

function logicalType(base: string, [size, scale = 0]: readonly number[]): LogicalType | undefined {
  if (base === 'NUMBER' && size) return { kind: 'decimal', precision: size, scale };
  if (base === 'NUMBER' || base === 'FLOAT') return { kind: 'decimal' };
  if (/^BINARY_(FLOAT|DOUBLE)$/.test(base)) return { kind: 'float', bits: base === 'BINARY_FLOAT' ? 32 : 64 };
  if (/^N?CHAR$/.test(base)) return { kind: 'text', length: size, fixed: true };
  if (/^N?VARCHAR2$/.test(base)) return { kind: 'text', length: size };
  if (/^(N?CLOB|LONG|U?ROWID|XMLTYPE)$/.test(base)) return { kind: 'text' };
  if (/^(RAW|BLOB|LONG RAW)$/.test(base)) return { kind: 'binary', length: size };
  if (base === 'DATE') return { kind: 'timestamp', precision: 0, zoned: false };
  if (/^TIMESTAMP( WITH( LOCAL)? TIME ZONE)?$/.test(base)) {
    return { kind: 'timestamp', precision: size ?? 6, zoned: base !== 'TIMESTAMP' };
  }
  if (/^INTERVAL (YEAR TO MONTH|DAY TO SECOND)$/.test(base)) return { kind: 'interval' };
  if (base === 'JSON') return { kind: 'json' };
  return base === 'BOOLEAN' ? { kind: 'boolean' } : undefined;
}

export function oracleType(typeName: string): OracleType {
  const base = typeName.replace(/\(.*?\)/g, '');
  const sizes = (typeName.match(/(?<=[(,])-?\d+/g) ?? []).map(Number);
  return { typeName, base, sizes, type: logicalType(base, sizes) };
}

export const isLob = (base: string): boolean => /^(N?CLOB|BLOB)$/.test(base);

/** Whether rows can be inserted by array binds, and moved on by INSERT … SELECT. */
export const isWritable = ({ base, type }: OracleType): boolean =>
  type !== undefined && !/^(LONG|U?ROWID|XMLTYPE)/.test(base);

export const numberName = (precision: number, scale: number): string =>
  `NUMBER(${precision}${scale === 0 ? '' : `,${scale}`})`;

function textName({ length, fixed }: { length?: number; fixed?: boolean }, unicode: boolean): string {
  // A national character takes up to two of the units that its column counts.
  if (!unicode) return length && length <= TEXT_LIMIT / 4 ? `NVARCHAR2(${length * 2})` : 'NCLOB';
  if (!length || length > TEXT_LIMIT) return 'CLOB';
  return `${fixed && length <= 500 ? 'CHAR' : 'VARCHAR2'}(${length} CHAR)`;
}

/** The type of a new column. `unicode` says that the database's own character set holds all text. */
export function typeNameFor(type: LogicalType, unicode: boolean): string {
  switch (type.kind) {
    case 'boolean':
      return 'NUMBER(1)';
    case 'integer':
      return typeNameFor({ kind: 'decimal', precision: integerDigits(type) }, unicode);
    case 'decimal': {
      const { precision, scale = 0 } = type;
      return precision && precision <= 38 && scale >= -84 && scale <= 127 ? numberName(precision, scale) : 'NUMBER';
    }
    case 'float':
      return type.bits === 32 ? 'BINARY_FLOAT' : 'BINARY_DOUBLE';
    case 'text':
      return textName(type, unicode);
    case 'binary':
      return type.length && type.length <= RAW_LIMIT ? `RAW(${type.length})` : 'BLOB';
    case 'date':
      return 'DATE';
    case 'timestamp':
      return `TIMESTAMP(${type.precision})${type.zoned ? ' WITH TIME ZONE' : ''}`;
    case 'time':
      return 'VARCHAR2(20 CHAR)';
    case 'uuid':
      return 'VARCHAR2(36 CHAR)';
    case 'interval':
      return 'VARCHAR2(100 CHAR)';
    default:
      return textName({}, unicode);
  }
}
