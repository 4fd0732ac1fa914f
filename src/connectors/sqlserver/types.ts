import type { LogicalType, NativeType } from '../../job/types/logical.js';

export const ENGINE = 'sqlserver';

/** A column of a result set, as the driver describes it. */
export interface Field {
  readonly colName: string;
  readonly type: { readonly name: string };
  readonly userType: number;
  readonly flags: number;
  readonly dataLength?: number;
  readonly precision?: number;
  readonly scale?: number;
  readonly collation?: { readonly codepage?: string; toBuffer(): Buffer };
  readonly udtInfo?: { readonly typeName: string };
}

export interface SqlServerType {
  readonly type: LogicalType;
  /** With its size and, where that is known, its collation. */
  readonly typeName: string;
  readonly native: NativeType;
}

/** A type name taken apart. `size` is absent for `max`. */
export interface TypeParts {
  readonly base: string;
  readonly size?: number;
  readonly scale?: number;
  readonly collate: string;
}

export const MAX_BYTES = 8000;
const MAX_DIGITS = 38;
const MAX_FRACTION = 7;

const PLAIN: Readonly<Record<string, LogicalType>> = {
  bit: { kind: 'boolean' },
  tinyint: { kind: 'integer', bits: 8, unsigned: true },
  smallint: { kind: 'integer', bits: 16 },
  int: { kind: 'integer', bits: 32 },
  bigint: { kind: 'integer', bits: 64 },
  real: { kind: 'float', bits: 32 },
  float: { kind: 'float', bits: 64 },
  smallmoney: { kind: 'decimal', precision: 10, scale: 4 },
  money: { kind: 'decimal', precision: 19, scale: 4 },
  date: { kind: 'date' },
  smalldatetime: { kind: 'timestamp', precision: 0, zoned: false },
  datetime: { kind: 'timestamp', precision: 3, zoned: false },
  uniqueidentifier: { kind: 'uuid' },
  json: { kind: 'json' },
};

/** Types that travel as another, which the server converts on assignment. */
const CARRIERS: Readonly<Record<string, string>> = {
  text: 'varchar(max)',
  ntext: 'nvarchar(max)',
  xml: 'nvarchar(max)',
  json: 'nvarchar(max)',
  vector: 'nvarchar(max)',
  image: 'varbinary(max)',
  geography: 'varbinary(max)',
  geometry: 'varbinary(max)',
  hierarchyid: 'varbinary(892)',
};

export const SIZED = /^(n?(var)?char|(var)?binary)$/;
export const FRACTIONAL = /^(time|datetime2|datetimeoffset)$/;
export const DECIMAL = /^(decimal|numeric)$/;

export function isKnownType(base: string): boolean {
  const sized = [SIZED, FRACTIONAL, DECIMAL].some((pattern) => pattern.test(base));
  return sized || Object.hasOwn(PLAIN, base) || Object.hasOwn(CARRIERS, base);
}

export function partsOf(typeName: string): TypeParts {
  const [, base = '', size, scale] = /^(\w+)(?:\((\d+)(?:,(\d+))?\))?/.exec(typeName) ?? [];
  const number = (digits?: string) => (digits === undefined ? undefined : Number(digits));
  return { base, size: number(size), scale: number(scale), collate: / COLLATE \w+$/.exec(typeName)?.[0] ?? '' };
}

/** The type in which a column's values are sent, read and compared. */
export function carrierOf(typeName: string): string {
  const { base, collate } = partsOf(typeName);
  return CARRIERS[base] ? CARRIERS[base] + collate : typeName;
}

function logicalType(typeName: string): LogicalType {
  const plain = PLAIN[partsOf(typeName).base];
  if (plain) return plain;
  const { base, size, scale } = partsOf(carrierOf(typeName));
  if (DECIMAL.test(base)) return { kind: 'decimal', precision: size, scale };
  if (base === 'time') return { kind: 'time', precision: size ?? MAX_FRACTION };
  if (FRACTIONAL.test(base)) return { kind: 'timestamp', precision: size ?? MAX_FRACTION, zoned: base !== 'datetime2' };
  if (base.endsWith('binary')) return { kind: 'binary', length: size };
  return { kind: 'text', length: size, ...(/^n?char$/.test(base) && { fixed: true }) };
}

export function sqlServerType(typeName: string): SqlServerType {
  return { type: logicalType(typeName), typeName, native: { engine: ENGINE, name: typeName } };
}

/** A type's name from the numbers that the catalog and the protocol give. `bytes` is outside 0 to 8,000 for `max`. */
export function spellType(base: string, bytes: number, precision: number, scale: number): string {
  if (DECIMAL.test(base)) return `${base}(${precision},${scale})`;
  if (FRACTIONAL.test(base)) return `${base}(${scale})`;
  if (!SIZED.test(base)) return base;
  return `${base}(${bytes < 0 || bytes > MAX_BYTES ? 'max' : Math.max(bytes / (base.startsWith('n') ? 2 : 1), 1)})`;
}

/** The protocol has one nullable type for each family, whose members differ in their length. */
const BY_LENGTH: Readonly<Record<string, Readonly<Record<number, string>>>> = {
  IntN: { 1: 'tinyint', 2: 'smallint', 4: 'int', 8: 'bigint' },
  FloatN: { 4: 'real', 8: 'float' },
  MoneyN: { 4: 'smallmoney', 8: 'money' },
  DateTimeN: { 4: 'smalldatetime', 8: 'datetime' },
};

export function fieldType({ type: { name }, dataLength = 0, precision = 0, scale = 0, udtInfo }: Field): SqlServerType {
  if (udtInfo) return sqlServerType(isKnownType(udtInfo.typeName) ? udtInfo.typeName : 'varbinary(max)');
  const base = name === 'Variant' ? 'sql_variant' : name.replace(/N$/, '').toLowerCase();
  return sqlServerType(spellType(BY_LENGTH[name]?.[dataLength] ?? base, dataLength, precision, scale));
}

function decimalName(precision: number | undefined, scale = 0): string {
  if (precision === undefined) return `decimal(${MAX_DIGITS},18)`;
  const digits = Math.min(Math.max(precision - Math.min(scale, 0), scale), MAX_DIGITS);
  // Where both cannot be kept, the whole part gets room for 20 digits at the least.
  const whole = Math.min(Math.max(precision - scale, 0), 20);
  return `decimal(${digits},${Math.max(precision > MAX_DIGITS || scale > MAX_DIGITS ? Math.min(scale, MAX_DIGITS - whole) : scale, 0)})`;
}

/** The type that a new table gets. */
export function typeNameFor(type: LogicalType): string {
  const sized = (base: string, size: number | undefined, most: number) =>
    `${base}(${size && size <= most ? size : 'max'})`;
  switch (type.kind) {
    case 'boolean':
      return 'bit';
    case 'integer': {
      if (type.unsigned && type.bits <= 8) return 'tinyint';
      const bits = type.bits + (type.unsigned ? 1 : 0);
      if (bits > 64) return `decimal(${type.bits === 64 ? 20 : MAX_DIGITS},0)`;
      return bits <= 16 ? 'smallint' : bits <= 32 ? 'int' : 'bigint';
    }
    case 'float':
      return type.bits === 32 ? 'real' : 'float';
    case 'decimal':
      return decimalName(type.precision, type.scale);
    case 'text':
      // A size counts UTF-16 units, of which one character may take two.
      return sized('nvarchar', type.length && type.length * 2, MAX_BYTES / 2);
    case 'binary':
      return sized('varbinary', type.length, MAX_BYTES);
    case 'date':
      return 'date';
    case 'time':
      return `time(${Math.min(type.precision, MAX_FRACTION)})`;
    case 'timestamp':
      return `${type.zoned ? 'datetimeoffset' : 'datetime2'}(${Math.min(type.precision, MAX_FRACTION)})`;
    case 'uuid':
      return 'uniqueidentifier';
    case 'interval':
      return 'nvarchar(100)';
    default:
      return 'nvarchar(max)';
  }
}
