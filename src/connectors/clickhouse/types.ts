import { parseType } from '../../job/types/ddl.js';
import { isNested, type LogicalType, typeName } from '../../job/types/logical.js';

export const ENGINE = 'clickhouse';

/** Starts the comment of a column whose logical type ClickHouse has no name for. */
const MARK = 'rowferry:';
const MAX_DECIMAL_DIGITS = 76;

/** Splits `Name(a, b)` into its name and arguments. */
function parts(type: string): [name: string, args: string[]] {
  const [, name = '', inside = ''] = /^(\w+)\s*(?:\((.*)\))?$/s.exec(type.trim()) ?? [];
  const args = [''];
  let depth = 0;
  for (const [token] of inside.matchAll(/'(?:[^'\\]|\\.)*'|`(?:[^`\\]|\\.)*`|./gs)) {
    depth += Number(token === '(') - Number(token === ')');
    if (token === ',' && depth === 0) args.push('');
    else args[args.length - 1] += token;
  }
  return [name, inside === '' ? [] : args.map((arg) => arg.trim())];
}

/** The type inside Nullable, LowCardinality and SimpleAggregateFunction. */
export function unwrapped(type: string): string {
  const [name, args] = parts(type);
  return ['Nullable', 'LowCardinality', 'SimpleAggregateFunction'].includes(name)
    ? unwrapped(args.at(-1) ?? '')
    : type.trim();
}

export const isNullable = (type: string): boolean => /^(LowCardinality\()?Nullable\(|^(Variant|Dynamic)/.test(type);
export const isComposite = (type: string): boolean => /^(Array|Map|Tuple|Nested|JSON|Object)\b/.test(unwrapped(type));

export function withUtcTimes(type: string): string {
  return type.replace(/DateTime(?:64\((\d)[^)]*\)|\([^)]*\))?/g, (_, digits) => `DateTime64(${digits ?? 0}, 'UTC')`);
}

function structOf(args: readonly string[]): LogicalType {
  const fields = args.map((arg) => /^(?:`((?:[^`\\]|\\.)*)`|(\w+))\s+(\w.*)$/s.exec(arg));
  if (fields.some((field) => !field)) return { kind: 'json' };
  const named = fields.map((field) => ({
    name: field?.[1]?.replace(/\\(.)/g, '$1') ?? field?.[2] ?? '',
    type: logicalType(field?.[3] ?? ''),
  }));
  return { kind: 'struct', fields: named };
}

export function logicalType(type: string, comment = ''): LogicalType {
  const marked = comment.startsWith(MARK) ? parseType(comment.slice(MARK.length)) : undefined;
  if (marked) return marked;
  const [name, args] = parts(unwrapped(type));
  const [first = '', second = ''] = args;
  const [, unsigned, bits] = /^(U)?Int(\d+)$/.exec(name) ?? [];
  if (bits) return { kind: 'integer', bits: Number(bits), ...(unsigned && { unsigned: true }) };
  switch (name) {
    case 'Bool':
      return { kind: 'boolean' };
    case 'Float32':
    case 'Float64':
      return { kind: 'float', bits: name === 'Float32' ? 32 : 64 };
    case 'Decimal':
      return { kind: 'decimal', precision: Number(first), scale: Number(second) };
    case 'Date':
    case 'Date32':
      return { kind: 'date' };
    case 'DateTime':
    case 'DateTime64':
      return { kind: 'timestamp', precision: name === 'DateTime' ? 0 : Number(first), zoned: true };
    case 'UUID':
      return { kind: 'uuid' };
    case 'JSON':
      return { kind: 'json' };
    case 'Array':
      return { kind: 'array', element: logicalType(first) };
    case 'Map':
      return { kind: 'map', key: logicalType(first), value: logicalType(second) };
    case 'Tuple':
      return structOf(args);
    case 'Nested':
      return { kind: 'array', element: structOf(args) };
    default:
      return { kind: 'text' };
  }
}

/** ClickHouse's own type for a logical one, if it has one. Members of nested types may be NULL, unless nested too. */
function ownType(type: LogicalType): string | undefined {
  const member = (inner: LogicalType) => {
    const name = ownType(inner);
    return name && (isNested(inner) ? name : `Nullable(${name})`);
  };
  const nested = (name: string, members: (string | undefined)[]) =>
    members.every(Boolean) ? `${name}(${members.join(', ')})` : undefined;
  switch (type.kind) {
    case 'boolean':
      return 'Bool';
    case 'integer':
      return `${type.unsigned ? 'U' : ''}Int${2 ** Math.ceil(Math.log2(type.bits))}`;
    case 'float':
      return `Float${type.bits}`;
    case 'decimal': {
      const { precision = Number.POSITIVE_INFINITY, scale = 0 } = type;
      const digits = Math.max(precision - Math.min(scale, 0), scale);
      return digits <= MAX_DECIMAL_DIGITS ? `Decimal(${digits}, ${Math.max(scale, 0)})` : undefined;
    }
    case 'text':
      return 'String';
    case 'date':
      return 'Date32';
    case 'timestamp':
      return `DateTime64(${type.precision}, 'UTC')`;
    case 'uuid':
      return 'UUID';
    case 'array':
      return nested('Array', [member(type.element)]);
    case 'map':
      return nested('Map', [ownType(type.key), member(type.value)]);
    case 'struct':
      return nested(
        'Tuple',
        type.fields.map(({ name, type: inner }) =>
          /^[a-z_]\w*$/i.test(name) && member(inner) ? `${name} ${member(inner)}` : undefined,
        ),
      );
    default:
      return undefined;
  }
}

/** The column that a new table uses. An array cannot be NULL here, so one that may be is stored as JSON text. */
export function columnFor(type: LogicalType, nullable: boolean): { typeName: string; comment?: string } {
  const own = isNested(type) && nullable ? undefined : ownType(type);
  const name = own ?? 'String';
  const marked = own === undefined || (type.kind === 'timestamp' && !type.zoned);
  return { typeName: nullable ? `Nullable(${name})` : name, comment: marked ? MARK + typeName(type) : undefined };
}
