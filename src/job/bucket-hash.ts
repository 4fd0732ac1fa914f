// Spark's hash for bucketBy: 32-bit Murmur3 with the seed 42, each column seeding the next.
import { invalidJob } from './errors.js';
import { type LogicalType, typeName } from './types/logical.js';
import { toDecimal } from './values/numbers.js';
import { floorDivide, NANOS_PER_DAY, parseMoment } from './values/temporal.js';

const rotate = (word: number, by: number) => (word << by) | (word >>> (32 - by));

function mix(hash: number, word: number): number {
  const scrambled = Math.imul(rotate(Math.imul(word, 0xcc9e2d51), 15), 0x1b873593);
  return (Math.imul(rotate(hash ^ scrambled, 13), 5) + 0xe6546b64) | 0;
}

function finish(hash: number, length: number): number {
  let word = hash ^ length;
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
  return word ^ (word >>> 16);
}

const ofInt = (value: number, seed: number) => finish(mix(seed, value), 4);

function ofLong(value: bigint, seed: number): number {
  return finish(mix(mix(seed, Number(BigInt.asIntN(32, value))), Number(BigInt.asIntN(32, value >> 32n))), 8);
}

/** Unlike standard Murmur3, Spark mixes in each byte after the last whole word by itself, with its sign. */
function ofBytes(bytes: Buffer, seed: number): number {
  const whole = bytes.length - (bytes.length % 4);
  let hash = seed;
  for (let at = 0; at < whole; at += 4) hash = mix(hash, bytes.readInt32LE(at));
  for (let at = whole; at < bytes.length; at++) hash = mix(hash, bytes.readInt8(at));
  return finish(hash, bytes.length);
}

/** The fewest bytes that hold a number in two's complement, as Java's BigInteger gives them. */
function shortestBytes(value: bigint): Buffer {
  let size = 1;
  while (BigInt.asIntN(size * 8, value) !== value) size++;
  return Buffer.from(
    BigInt.asUintN(size * 8, value)
      .toString(16)
      .padStart(size * 2, '0'),
    'hex',
  );
}

function hasher(type: LogicalType): (value: string, seed: number) => number {
  const scratch = Buffer.alloc(8);
  switch (type.kind) {
    case 'boolean':
    case 'integer':
      if (type.kind === 'boolean' || type.bits + Number(type.unsigned ?? 0) <= 32)
        return (value, seed) => ofInt(Number(value), seed);
      return (value, seed) => ofLong(BigInt(value), seed);
    case 'float':
      // Adding zero makes -0 hash as 0.
      if (type.bits === 32)
        return (value, seed) => ofInt(scratch.readInt32LE(scratch.writeFloatLE(Number(value) + 0) - 4), seed);
      return (value, seed) => ofLong(scratch.readBigInt64LE(scratch.writeDoubleLE(Number(value) + 0) - 8), seed);
    case 'decimal': {
      const unscaled = (value: string) => BigInt(toDecimal(type)(value).replace('.', ''));
      if (type.precision === undefined) break;
      return type.precision <= 18
        ? (value, seed) => ofLong(unscaled(value), seed)
        : (value, seed) => ofBytes(shortestBytes(unscaled(value)), seed);
    }
    case 'date':
      return (value, seed) => ofInt(Number(floorDivide(parseMoment(value).nanos, NANOS_PER_DAY)), seed);
    case 'timestamp':
      return (value, seed) => ofLong(floorDivide(parseMoment(value).nanos, 1000n), seed);
    case 'binary':
      return (value, seed) => ofBytes(Buffer.from(value.slice(2), 'hex'), seed);
    case 'text':
    case 'uuid':
      return (value, seed) => ofBytes(Buffer.from(value), seed);
  }
  throw invalidJob(`option bucketBy: a ${typeName(type)} cannot pick a bucket`);
}

/** Hashes a row's canonical values. NULL leaves the hash as it is. */
export function bucketHash(types: readonly LogicalType[]): (values: readonly (string | null)[]) => number {
  const hashers = types.map(hasher);
  return (values) =>
    hashers.reduce((seed, hash, at) => (typeof values[at] === 'string' ? hash(values[at], seed) : seed), 42);
}

export const bucketOf = (hash: number, buckets: number): number => ((hash % buckets) + buckets) % buckets;
