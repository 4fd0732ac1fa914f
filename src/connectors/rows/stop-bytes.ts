/** Up to here a loop is quicker than the native calls. */
const SHORT_RUN = 256;

/** Copies runs of bytes that hold none of a few. */
export class StopBytes {
  readonly #table = new Uint8Array(256);
  readonly #stops: readonly number[];

  constructor(stops: readonly (number | undefined)[]) {
    this.#stops = [...new Set(stops)].filter((byte): byte is number => Boolean(byte));
    for (const byte of this.#stops) this.#table[byte] = 1;
  }

  /** Copies from `start` up to the first stop, or the end, and returns where that is. */
  copyRun(source: Buffer, start: number, into: Buffer, to: number): number {
    const table = this.#table;
    const limit = Math.min(start + SHORT_RUN, source.length);
    for (let at = start, next = to; at < limit; at++) {
      const byte = source[at] as number;
      if (table[byte] !== 0) return at;
      into[next++] = byte;
    }
    const end = this.#find(source, limit);
    source.copy(into, to + limit - start, limit, end);
    return end;
  }

  /** In growing windows, so that a stop which never comes is not sought far beyond one that does. */
  #find(source: Buffer, start: number): number {
    for (let at = start, size = 4 * SHORT_RUN; at < source.length; at += size, size *= 2) {
      const window = source.subarray(at, at + size);
      const found = this.#stops.map((byte) => window.indexOf(byte)).filter((index) => index >= 0);
      if (found.length > 0) return at + Math.min(...found);
    }
    return source.length;
  }
}
