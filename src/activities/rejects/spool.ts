import { randomUUID } from 'node:crypto';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Batch } from '../../connectors/contract.js';
import { BATCH_BYTES } from '../../connectors/rows/byte-writer.js';

/** Keeps rows until a partition's others are loaded. What exceeds a batch waits in a file that has no name. */
export class Spool {
  #pending: Buffer[] = [];
  #bytes = 0;
  #file: FileHandle | undefined;
  readonly #written: { readonly rows: number; readonly size: number }[] = [];

  async add({ bytes }: Batch): Promise<void> {
    this.#pending.push(bytes);
    this.#bytes += bytes.length;
    if (this.#bytes < BATCH_BYTES) return;
    if (!this.#file) {
      const path = join(tmpdir(), `rowferry-${randomUUID()}`);
      this.#file = await open(path, 'wx+', 0o600);
      await rm(path);
    }
    await this.#file.appendFile(Buffer.concat(this.#pending));
    this.#written.push({ rows: this.#pending.length, size: this.#bytes });
    [this.#pending, this.#bytes] = [[], 0];
  }

  async *batches(): AsyncIterable<Batch> {
    let position = 0;
    for (const { rows, size } of this.#written) {
      const bytes = Buffer.alloc(size);
      const { bytesRead } = await (this.#file as FileHandle).read(bytes, 0, size, position);
      if (bytesRead !== size) throw new Error('the file of rejected rows was cut short');
      position += size;
      yield { bytes, rows };
    }
    yield { bytes: Buffer.concat(this.#pending), rows: this.#pending.length };
  }

  async close(): Promise<void> {
    await this.#file?.close().catch(() => {});
  }
}
