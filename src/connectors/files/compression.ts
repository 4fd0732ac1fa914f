// Whole-file compression, with the framing and extensions that Spark and Hadoop use. Libraries load on first use.
import { pipeline, Readable, type Transform } from 'node:stream';
import { createDeflate, createGunzip, createGzip, createInflate } from 'node:zlib';
import { badData, messageOf, TransferError } from '../../job/errors.js';

type Bytes = AsyncIterable<Buffer>;

export interface Codec {
  readonly extension: string;
  compress(bytes: Bytes): Bytes;
  decompress(bytes: Bytes): Bytes;
}

const through =
  (make: () => Transform | NodeJS.ReadWriteStream) =>
  (bytes: Bytes): Bytes =>
    pipeline(Readable.from(bytes), make(), () => {}) as unknown as Bytes;
const asBuffer = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** Blocks of `size` bytes and a shorter last one. With `always`, one block even of no bytes. */
async function* blocks(bytes: Bytes, size: number, always = false): Bytes {
  let [held, length, any] = [[] as Buffer[], 0, !always];
  for await (const chunk of bytes) {
    held.push(chunk);
    for (length += chunk.length; length >= size; length -= size) {
      const all = held.length === 1 ? (held[0] as Buffer) : Buffer.concat(held);
      yield all.subarray(0, size);
      [held, any] = [[all.subarray(size)], true];
    }
  }
  if (length > 0 || !any) yield Buffer.concat(held);
}

/** Reads a stream in pieces of known sizes. */
class Taker {
  #held: Buffer = Buffer.alloc(0);
  readonly #chunks: AsyncIterator<Buffer>;

  constructor(bytes: Bytes) {
    this.#chunks = bytes[Symbol.asyncIterator]();
  }

  async has(size: number): Promise<boolean> {
    while (this.#held.length < size) {
      const { value, done } = await this.#chunks.next();
      if (done) return false;
      this.#held = Buffer.concat([this.#held, value]);
    }
    return true;
  }

  async take(size: number): Promise<Buffer> {
    if (size > MAX_BLOCK || !(await this.has(size))) throw new Error('it ends within a block');
    const taken = this.#held.subarray(0, size);
    this.#held = this.#held.subarray(size);
    return taken;
  }
}

const MAX_BLOCK = 64 * 1024 * 1024;
/** Hadoop's buffers hold 256 KiB, compressed or not. */
const HADOOP_BLOCK = 192 * 1024;
const LZ4_FRAME = 0x04224d18;

async function* hadoopBlocks(bytes: Bytes, compress: (block: Buffer) => Uint8Array): Bytes {
  for await (const block of blocks(bytes, HADOOP_BLOCK)) {
    const [packed, sizes] = [compress(block), Buffer.alloc(8)];
    sizes.writeUInt32BE(block.length);
    sizes.writeUInt32BE(packed.length, 4);
    yield Buffer.concat([sizes, packed]);
  }
}

async function* fromHadoopBlocks(
  taker: Taker,
  expand: (packed: Buffer, most: number) => Buffer,
  other?: (first: number) => Bytes | undefined,
): Bytes {
  while (await taker.has(1)) {
    let left = (await taker.take(4)).readUInt32BE();
    const framed = other?.(left);
    if (framed) yield* framed;
    while (!framed && left > 0) {
      const block = expand(await taker.take((await taker.take(4)).readUInt32BE()), Math.min(left, MAX_BLOCK));
      if (block.length === 0 || block.length > left) throw new Error('a block is not of its stated size');
      left -= block.length;
      yield block;
    }
  }
}

const lz4: Codec = {
  extension: '.lz4',
  async *compress(bytes) {
    const { default: library } = await import('lz4js');
    yield* hadoopBlocks(bytes, (block) => {
      const packed = new Uint8Array(library.compressBound(block.length));
      const size = library.compressBlock(block, packed, 0, block.length, new Uint32Array(1 << 16));
      if (size > 0) return packed.subarray(0, size);
      // The library gives up on a block without repeats, which is then one run of literals.
      const extra = block.length - 15;
      const length = extra < 0 ? [block.length << 4] : [0xf0, ...Array(Math.floor(extra / 255)).fill(255), extra % 255];
      return Buffer.concat([Buffer.from(length), block]);
    });
  },
  async *decompress(bytes) {
    const [{ default: library }, taker] = [await import('lz4js'), new Taker(bytes)];
    const expand = (packed: Buffer, most: number, before: Buffer = Buffer.alloc(0)) => {
      const output = Buffer.concat([before], before.length + most);
      return output.subarray(before.length, library.decompressBlock(packed, output, 0, packed.length, before.length));
    };
    // The lz4 program's own format, whose blocks may refer to the 64 KiB before them.
    async function* frame(): Bytes {
      const [flags = 0, sizes = 0] = await taker.take(2);
      await taker.take((flags & 8 ? 8 : 0) + (flags & 1 ? 4 : 0) + 1);
      let before: Buffer = Buffer.alloc(0);
      for (let size = (await taker.take(4)).readUInt32LE(); size > 0; size = (await taker.take(4)).readUInt32LE()) {
        const packed = await taker.take(size & 0x7fffffff);
        const block = size >>> 31 ? packed : expand(packed, 2 ** (8 + 2 * ((sizes >> 4) & 7)), before);
        if (flags & 16) await taker.take(4);
        before = Buffer.concat([before, block]).subarray(-65_536);
        yield block;
      }
      if (flags & 4) await taker.take(4);
    }
    yield* fromHadoopBlocks(taker, expand, (first) => (first === LZ4_FRAME ? frame() : undefined));
  },
};

const snappy: Codec = {
  extension: '.snappy',
  async *compress(bytes) {
    const { default: library } = await import('snappyjs');
    yield* hadoopBlocks(bytes, (block) => library.compress(block));
  },
  async *decompress(bytes) {
    const { default: library } = await import('snappyjs');
    yield* fromHadoopBlocks(new Taker(bytes), (packed, most) => library.uncompress(packed, most));
  },
};

let zstdReady: Promise<void> | undefined;

const zstd: Codec = {
  extension: '.zst',
  async *compress(bytes) {
    const library = await import('@bokuweb/zstd-wasm');
    zstdReady ??= library.init();
    await zstdReady;
    for await (const block of blocks(bytes, 4 * 1024 * 1024, true)) yield asBuffer(library.compress(block, 3));
  },
  async *decompress(bytes) {
    const ready: Buffer[] = [];
    const stream = new (await import('fzstd')).Decompress((block) => ready.push(Buffer.from(block)));
    for await (const chunk of blocks(bytes, 16_384)) {
      stream.push(chunk);
      yield* ready.splice(0);
    }
    stream.push(new Uint8Array(), true);
    yield* ready;
  },
};

const bzip2: Codec = {
  extension: '.bz2',
  async *compress(bytes) {
    const library = new (await import('bzip2-wasm')).default();
    await library.init();
    for await (const block of blocks(bytes, 880_000, true))
      yield Buffer.from(library.compress(block, 9, block.length * 1.02 + 1024));
  },
  async *decompress(bytes) {
    const { default: unbzip2 } = await import('unbzip2-stream');
    // An old kind of stream, which has no iterator of its own.
    const [decoder, ready] = [unbzip2(), [] as Buffer[]];
    let failure: unknown;
    decoder
      .on('data', (block: Buffer) => ready.push(block))
      .on('error', (error: unknown) => {
        failure ??= error;
      });
    for await (const chunk of bytes) {
      decoder.write(chunk);
      if (failure) throw failure;
      yield* ready.splice(0);
    }
    decoder.end();
    if (failure) throw failure;
    yield* ready;
  },
};

const CODECS: Readonly<Record<string, Codec>> = {
  gzip: { extension: '.gz', compress: through(createGzip), decompress: through(createGunzip) },
  deflate: { extension: '.deflate', compress: through(createDeflate), decompress: through(createInflate) },
  bzip2,
  lz4,
  snappy,
  zstd,
};

const byExtension = (path: string) =>
  Object.values(CODECS).find(({ extension }) =>
    path
      .toLowerCase()
      .replace(/\.zstd$/, '.zst')
      .endsWith(extension),
  );

export const withoutCodec = (path: string): string => (byExtension(path) ? path.slice(0, path.lastIndexOf('.')) : path);

/** The codec that the job names, else the one that the path's extension does. */
export function codecFor(name: string | undefined, path: string): Codec | undefined {
  return name === undefined ? byExtension(path) : CODECS[name];
}

export async function* decompressed(bytes: Bytes, codec: Codec): Bytes {
  try {
    yield* codec.decompress(bytes);
  } catch (error) {
    throw error instanceof TransferError
      ? error
      : badData(`it is not a whole ${codec.extension} file: ${messageOf(error)}`);
  }
}
