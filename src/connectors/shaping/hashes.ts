// The mask `hash`. It depends on the key and the value alone, and fits whatever type holds the value, so that it is the
// same in every column and engine. What is too short to be hashed without collisions is permuted.
import { createHash, createHmac } from 'node:crypto';
import { badData } from '../../job/errors.js';
import type { LogicalType } from '../../job/types/logical.js';
import type { Convert } from '../../job/values/parse.js';
import { Permutation } from './permutation.js';

/** Characters of text, which make 80 bits, and bytes of binary. */
const HASHED_FROM = 16;
const MAX_BINARY_BYTES = 256;
const MAX_DIGITS = 140;
const KEPT_PERMUTATIONS = 256;

const INTEGER = /^(0|-?[1-9]\d{0,37})$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const UPPER_UUID = new RegExp(UUID.source.replaceAll('a-f', 'A-F'));

/** A magnitude stays between two neighbours of these, and so within every integer or decimal type that held it. */
function edgesOf(limits: (half: bigint) => bigint[]): bigint[] {
  const decimal = Array.from({ length: MAX_DIGITS + 1 }, (_, digits) => 10n ** BigInt(digits));
  const binary = [8n, 16n, 24n, 32n, 64n, 128n, 256n].flatMap((bits) => limits(1n << (bits - 1n)));
  return [...decimal, ...binary].sort((a, b) => (a < b ? -1 : 1));
}

const EDGES = { '': edgesOf((half) => [half, half * 2n]), '-': edgesOf((half) => [half + 1n]), '.': edgesOf(() => []) };

type Alphabet = readonly [first: number, size: number];

/** Digits, capitals, small letters, the rest of Latin-1, Han and Hangul. */
const ALPHABETS: readonly Alphabet[] = [
  [0x30, 10],
  [0x41, 26],
  [0x61, 26],
  [0xc0, 64],
  [0x4e00, 0x5200],
  [0xac00, 11_172],
];

/** Nothing for spaces and punctuation. Other scripts keep to their 256 code points. */
function alphabetOf(code: number): Alphabet | undefined {
  const own = ALPHABETS.find(([first, size]) => code >= first && code < first + size);
  return own ?? (code < 0x100 || code >> 8 === 0xd7 ? undefined : [code & ~0xff, 0x100]);
}

const reversed = (digits: string) => [...digits].reverse().join('');

export class Hashes {
  readonly #permutations = new Map<string, Permutation>();

  constructor(private readonly key: string) {}

  /** Tells that the key has changed, and is too short to find the key by. */
  get check(): string {
    return this.#digest('check').toString('hex', 0, 2);
  }

  /** Nothing for a type that has no hash. */
  of(type: LogicalType): Convert | undefined {
    switch (type.kind) {
      case 'integer':
        return (value) => this.#number(value);
      case 'decimal': {
        const { precision = Infinity, scale = 0 } = type;
        return scale < 0 || scale > precision ? undefined : (value) => this.#number(value);
      }
      case 'text':
        return type.fixed ? (value) => this.#text(value.replace(/ +$/, '')) : (value) => this.#text(value);
      case 'uuid':
        return (value) => this.#uuid(value);
      case 'binary':
        return (value) => `\\x${this.#bytes(value.slice(2))}`;
      default:
        return undefined;
    }
  }

  #digest(message: string): Buffer {
    return createHmac('sha256', this.key).update(message).digest();
  }

  #permuted(range: string, size: bigint, value: bigint): bigint {
    let permutation = this.#permutations.get(range);
    if (!permutation) {
      if (this.#permutations.size >= KEPT_PERMUTATIONS) this.#permutations.clear();
      permutation = new Permutation(this.#digest(`range ${range}`).toString('hex', 0, 16), size);
      this.#permutations.set(range, permutation);
    }
    return permutation.of(value);
  }

  #magnitude(part: keyof typeof EDGES, digits: string): string {
    const [value, edges] = [BigInt(digits), EDGES[part]];
    const at = edges.findIndex((edge) => edge > value);
    if (at < 0) throw badData(`a number of over ${MAX_DIGITS} digits has no hash`);
    const [from, to] = [edges[at - 1], edges[at] as bigint];
    return from ? String(from + this.#permuted(`number ${part}${at}`, to - from, value - from)) : '0';
  }

  /** Read backwards, a fraction is a whole number, whatever zeros its type pads it with. */
  #number(value: string): string {
    const [, sign, whole, fraction] = /^(-?)(\d+)(?:\.(\d*[1-9])?0*)?$/.exec(value) ?? [];
    if (/^(NaN|-?Infinity)$/.test(value)) return value;
    if (whole === undefined) throw badData('the value is not a number');
    const masked = sign + this.#magnitude(sign ? '-' : '', whole);
    return fraction ? `${masked}.${reversed(this.#magnitude('.', reversed(fraction)))}` : masked;
  }

  #uuid(value: string): string {
    return this.#bytes(value.replaceAll('-', '')).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  }

  #bytes(hex: string): string {
    const length = hex.length / 2;
    if (length === 0) return hex;
    if (length < HASHED_FROM) {
      const masked = this.#permuted(`bytes ${length}`, 1n << BigInt(length * 8), BigInt(`0x${hex}`));
      return masked.toString(16).padStart(hex.length, '0');
    }
    const digest = this.#digest(`bytes ${hex.toLowerCase()}`);
    if (length > HASHED_FROM)
      return createHash('shake256', { outputLength: Math.min(length, MAX_BINARY_BYTES) })
        .update(digest)
        .digest('hex');
    // Sixteen bytes may be a UUID, and some engines check its version and variant.
    digest.writeUInt8((digest.readUInt8(6) & 0x0f) | 0x40, 6);
    digest.writeUInt8((digest.readUInt8(8) & 0x3f) | 0x80, 8);
    return digest.toString('hex', 0, 16);
  }

  #text(value: string): string {
    if (INTEGER.test(value)) return this.#number(value);
    if (UUID.test(value)) return this.#uuid(value);
    if (UPPER_UUID.test(value)) return this.#uuid(value).toUpperCase();
    if (value.length < HASHED_FROM * 2 && [...value].length < HASHED_FROM) return this.#shortText(value);
    const bits = BigInt(`0x${this.#digest(`text ${value}`).toString('hex', 0, 10)}`);
    return bits.toString(32).padStart(HASHED_FROM, '0');
  }

  /** Case plays no part, so values that a collation takes for equal, or for different, stay so. */
  #shortText(value: string): string {
    // Without its leading zero, the mask of 042 could be that of a number.
    const zeroAt = /^-?0\d*$/.test(value) ? value.indexOf('0') : -1;
    const codes = Array.from(value, (character) => character.codePointAt(0) as number);
    const alphabets = codes.map((code, at) => (at === zeroAt ? undefined : alphabetOf(code)));
    let [range, size, rank] = ['text', 1n, 0n];
    for (const [at, code] of codes.entries()) {
      const [first, count] = alphabets[at] ?? [code, 1];
      range += ` ${first === 0x41 ? 0x61 : first}/${count}`;
      rank += BigInt(code - first) * size;
      size *= BigInt(count);
    }
    let rest = this.#permuted(range, size, rank);
    const masked = codes.map((code, at) => {
      const [first, count] = alphabets[at] ?? [code, 1];
      const digit = Number(rest % BigInt(count));
      rest /= BigInt(count);
      return first + digit;
    });
    return String.fromCodePoint(...masked);
  }
}
