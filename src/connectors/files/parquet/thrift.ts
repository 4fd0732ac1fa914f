// As much of Thrift's compact protocol as a Parquet footer needs.

/** Fields by their ids, which may be at most 15 apart. A number is an i32 and a bigint an i64. */
export type Struct = { readonly [id: number]: Value | undefined };
type Value = boolean | number | bigint | string | Struct | readonly Value[];

function typeOf(value: Value): number {
  if (typeof value === 'boolean') return value ? 1 : 2;
  if (typeof value === 'object') return Array.isArray(value) ? 9 : 12;
  return typeof value === 'number' ? 5 : typeof value === 'bigint' ? 6 : 8;
}

export function varint(value: number, out: number[] = []): number[] {
  let rest = value;
  for (; rest > 127; rest = Math.floor(rest / 128)) out.push((rest % 128) + 128);
  out.push(rest);
  return out;
}

/** No number is negative, and strings are ASCII. */
function write(value: Value, out: number[]): void {
  if (typeof value === 'number' || typeof value === 'bigint') varint(Number(value) * 2, out);
  else if (typeof value === 'string') varint(value.length, out).push(...Buffer.from(value));
  else if (Array.isArray(value)) {
    out.push(Math.min(value.length, 15) * 16 + typeOf(value[0] ?? {}));
    if (value.length >= 15) varint(value.length, out);
    for (const item of value) write(item, out);
  } else if (typeof value === 'object') {
    let last = 0;
    for (const [id, field] of Object.entries(value as Struct)) {
      if (field === undefined) continue;
      out.push((Number(id) - last) * 16 + typeOf(field));
      write(field, out);
      last = Number(id);
    }
    out.push(0);
  }
}

export function thrift(struct: Struct): Buffer {
  const out: number[] = [];
  write(struct, out);
  return Buffer.from(out);
}
