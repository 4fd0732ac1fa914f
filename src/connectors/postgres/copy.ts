// COPY in both directions, as queries that `pg` can run. pg-copy-streams makes a buffer for each row and cuts its
// output anywhere; here rows are moved within the socket's own buffers, and a batch always ends with a row.
import type { Duplex } from 'node:stream';
import { Readable } from 'node:stream';
import type { Connection, Submittable } from 'pg';
import type { Batch } from '../contract.js';

const HEADER = 5;
const COPY_DATA = 0x64;
const DATA_ROW = 0x44;
const COPY_FAIL = Buffer.from('f\0\0\0\x05\0');
const COPY_DONE = Buffer.from([0x63, 0, 0, 0, 4]);
/** CopyOutResponse, RowDescription, and the notices, parameter reports and notifications that may come at any time. */
const SKIPPED = new Set([...'HTNSA'].map((letter) => letter.charCodeAt(0)));
const BATCH_BYTES = 256 * 1024;
const FLUSH_MS = 100;

type Wire = Connection & { query(sql: string): void; stream: Duplex };

/** Turns the bodies of DataRow messages into a batch. */
export interface RowDecoder {
  add(bytes: Buffer, start: number, end: number): void;
  take(): Batch;
}

/** Reads `COPY … TO STDOUT`, or with a decoder any query, taking the socket from the driver for as long as rows arrive. */
export class CopyOut extends Readable implements Submittable {
  #socket: Duplex | undefined;
  #driverListeners: ((chunk: Buffer) => void)[] = [];
  #pending: Buffer[] = [];
  #pendingBytes = 0;
  #needed = 0;
  #timer: NodeJS.Timeout | undefined;
  /** A binary stream has one message more than it has rows: its trailer. */
  #extraMessages: number;

  constructor(
    private readonly sql: string,
    binary: boolean,
    private readonly decoder?: RowDecoder,
  ) {
    super({ objectMode: true, highWaterMark: 2 });
    this.#extraMessages = binary ? 1 : 0;
  }

  submit(connection: Connection): void {
    const wire = connection as Wire;
    this.#socket = wire.stream;
    this.#driverListeners = wire.stream.listeners('data') as ((chunk: Buffer) => void)[];
    wire.stream.removeAllListeners('data').on('data', this.#onData).prependOnceListener('end', this.#parse);
    wire.query(this.sql);
  }

  override _read(): void {
    this.#socket?.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.#timer);
    done(error);
  }

  handleCommandComplete(): void {}

  handleReadyForQuery(): void {
    this.push(null);
  }

  handleError(error: Error): void {
    this.destroy(error);
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#pending.push(chunk);
    this.#pendingBytes += chunk.length;
    if (this.#pendingBytes < this.#needed) return;
    // The server ends a statement with a ReadyForQuery message of six bytes. Missing it only delays the last batch.
    const mayBeLast = chunk[chunk.length - 6] === 0x5a && chunk[chunk.length - 2] === 5;
    if (this.#pendingBytes >= BATCH_BYTES || mayBeLast) this.#parse();
    else this.#timer ??= setTimeout(this.#parse, FLUSH_MS);
  };

  readonly #parse = (): void => {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const bytes = Buffer.concat(this.#pending, this.#pendingBytes);
    const { decoder } = this;
    const data = decoder ? DATA_ROW : COPY_DATA;
    let at = 0;
    let size = 0;
    let messages = 0;
    let over = false;
    this.#needed = 0;
    while (at + HEADER <= bytes.length) {
      const type = bytes[at] as number;
      over = type !== data && !SKIPPED.has(type);
      if (over) break;
      const end = at + 1 + bytes.readUInt32BE(at + 1);
      if (end > bytes.length) {
        this.#needed = end - at;
        break;
      }
      if (type === data) {
        if (decoder) decoder.add(bytes, at + HEADER, end);
        else bytes.copyWithin(size, at + HEADER, end);
        size += end - at - HEADER;
        messages++;
      }
      at = end;
    }
    this.#pending = [bytes.subarray(at)];
    this.#pendingBytes = bytes.length - at;
    if (messages > 0) {
      const batch: Batch = decoder?.take() ?? { bytes: bytes.subarray(0, size), rows: messages - this.#extraMessages };
      this.#extraMessages = 0;
      if (!this.push(batch) && !over) this.#socket?.pause();
    }
    if (over) this.#handBack(bytes.subarray(at));
  };

  #handBack(rest: Buffer): void {
    const socket = this.#socket;
    this.#socket = undefined;
    socket?.off('data', this.#onData).off('end', this.#parse);
    for (const listener of this.#driverListeners) socket?.on('data', listener);
    socket?.resume();
    for (const listener of this.#driverListeners) listener(rest);
  }
}

/** Feeds `COPY … FROM STDIN`. After a failure, its transaction must be rolled back. */
export class CopyIn implements Submittable {
  #socket: Duplex | undefined;
  #state: 'waiting' | 'copying' | 'done' = 'waiting';
  #failure: Error | undefined;
  #rows = 0;
  #wake = (): void => {};

  constructor(
    private readonly sql: string,
    private readonly translate: (error: Error) => Error,
  ) {}

  submit(connection: Connection): void {
    this.#socket = connection.stream;
    (connection as Wire).query(this.sql);
  }

  handleCopyInResponse(): void {
    this.#state = 'copying';
    this.#wake();
  }

  handleCommandComplete({ text }: { text: string }): void {
    this.#rows = Number(text.split(' ')[1]);
  }

  handleReadyForQuery(): void {
    this.#state = 'done';
    this.#wake();
  }

  handleError(error: Error): void {
    this.#failure ??= this.translate(error);
    this.#wake();
  }

  /** Resolves, with the server's count, only once the server has taken the last row. */
  async send(batches: AsyncIterable<Batch>): Promise<number> {
    await this.#until(() => this.#state === 'copying');
    const socket = this.#socket as Duplex;
    const drained = () => this.#wake();
    socket.on('drain', drained);
    try {
      await this.#write(socket, batches);
    } catch (error) {
      if (!this.#failure) socket.write(COPY_FAIL);
      throw error;
    } finally {
      socket.off('drain', drained);
    }
    socket.write(COPY_DONE);
    await this.#until(() => this.#state === 'done');
    return this.#rows;
  }

  async #write(socket: Duplex, batches: AsyncIterable<Batch>): Promise<void> {
    for await (const { bytes } of batches) {
      if (bytes.length === 0) continue;
      const header = Buffer.allocUnsafe(HEADER);
      header[0] = COPY_DATA;
      header.writeUInt32BE(bytes.length + 4, 1);
      socket.cork();
      socket.write(header);
      socket.write(bytes);
      socket.uncork();
      await this.#until(() => !socket.writableNeedDrain);
    }
  }

  async #until(reached: () => boolean): Promise<void> {
    while (!this.#failure && !reached()) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    if (this.#failure) throw this.#failure;
  }
}
