import { hash } from 'node:crypto';

const ROUNDS = [0, 1, 2, 3, 4, 5, 6, 7];
const BACKWARDS = ROUNDS.toReversed();
/** Up to this size, a number could stay as it is by chance, and the rounds' results are few enough to keep. */
const SMALL = 2n ** 32n;

/**
 * A secret order of the numbers below `size`, by a Feistel network. Masks are compared across runs and releases, so
 * what this computes must never change.
 */
export class Permutation {
  readonly #sides: readonly [bigint, bigint];
  readonly #known: Uint32Array | undefined;

  constructor(
    private readonly key: string,
    private readonly size: bigint,
  ) {
    const width = 1n << BigInt(Math.ceil(size.toString(2).length / 2));
    this.#sides = [width, (size + width - 1n) / width];
    this.#known = size < SMALL ? new Uint32Array(Number(width) * ROUNDS.length) : undefined;
  }

  /** In a small range each number goes to the one that follows it in the order, and so never to itself. */
  of(value: bigint): bigint {
    const place = this.#walk(value, 1n);
    return this.#known ? this.#walk((place + 1n) % this.size, -1n) : place;
  }

  #walk(value: bigint, direction: 1n | -1n): bigint {
    const [width, height] = this.#sides;
    let [x, y] = [value % width, value / width];
    do {
      for (const round of direction > 0n ? ROUNDS : BACKWARDS) {
        if (round % 2 === 0) x = (x + width + direction * this.#step(round, y, width)) % width;
        else y = (y + height + direction * this.#step(round, x, height)) % height;
      }
    } while (y * width + x >= this.size);
    return y * width + x;
  }

  #step(round: number, half: bigint, modulus: bigint): bigint {
    const at = this.#known ? Number(half) * ROUNDS.length + round : 0;
    const known = this.#known?.[at];
    if (known) return BigInt(known - 1);
    const step = BigInt(`0x${hash('sha256', `${this.key} ${round} ${half}`)}`) % modulus;
    if (this.#known) this.#known[at] = Number(step) + 1;
    return step;
  }
}
