import { once } from 'node:events';
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import type { Connection, FieldPacket, QueryOptions, ResultSetHeader } from 'mysql2';
import { badData, TransferError } from '../../job/errors.js';
import type { Batch } from '../contract.js';
import { BATCH_BYTES } from '../rows/byte-writer.js';
import type { Row } from '../rows/copy-text.js';
import type { TableName } from '../sql/dialect.js';
import { serverLimit } from '../sql/rights.js';
import type { SqlSession } from '../sql/session.js';
import { translate, withoutStaging } from './errors.js';
import type { RowPackets } from './row-packets.js';
import type { Variables } from './settings.js';

/** The parts of mysql2's query that take a row's packet before the driver parses it. Hence its pinned version. */
interface RowPacket {
  readonly buffer: Buffer;
  readonly offset: number;
  readonly end: number;
  isEOF(): boolean;
  eofWarningCount(): number;
}
type RowHandler = (packet: RowPacket, connection: Connection) => unknown;

/** Well below any server's max_allowed_packet. */
const PACKET_BYTES = 512 * 1024;
const FLUSH_MS = 100;
/** A statement that is unsafe for the binary log has lost nothing. */
const HARMLESS = ['1592'];
/** The warnings with which a query gives less than it was asked for, and the limit behind each. */
const CUT_SHORT: Readonly<Record<string, string>> = {
  1260: 'group_concat_max_len',
  1301: 'max_allowed_packet',
  1931: 'max_recursive_iterations or LIMIT ROWS EXAMINED',
};

export interface SessionSettings {
  readonly signal: AbortSignal;
  readonly timeoutMs: number;
  /** The server's own limit on a statement's time has been lifted. */
  readonly ownsTimeout: boolean;
  /** Which of the URL's hosts this is. */
  readonly origin: string;
  /**
   * Stops this session's statement from another one, which is the only way to. Closing the socket then ends the session:
   * one that MySQL kills just as its statement ends can miss that, and keep its locks for hours.
   */
  kill(threadId: number): Promise<void>;
}

export class MysqlSession implements SqlSession {
  /** As they were once the job's own SQL had run. */
  variables: Variables = {};
  collations: ReadonlySet<string | null> | undefined;
  /** It may hold named locks of a turn. */
  locked = false;
  /** It has settings that another table must not meet. */
  spent = false;
  #running = 0;
  #shielded = false;
  #closing: Promise<void> | undefined;
  #lost: unknown;
  readonly #interrupts = new Set<(error: unknown) => void>();
  readonly #onAbort = (): void => void this.close();

  constructor(
    private readonly connection: Connection,
    readonly settings: SessionSettings,
  ) {
    connection.on('error', (error) => this.#interrupt(error));
    settings.signal.addEventListener('abort', this.#onAbort);
  }

  get mariadb(): boolean {
    return /mariadb/i.test(this.variables.version ?? '');
  }

  get id(): number {
    return this.connection.threadId;
  }

  get socket(): Socket {
    return (this.connection as Connection & { stream: Socket }).stream;
  }

  /** Equal for names that mean one table on this server. */
  idOf({ schema, name }: TableName): string {
    const id = JSON.stringify([schema, name]);
    return this.variables.lower_case_table_names === '0' ? id : id.toLowerCase();
  }

  /** A later step of the last table's run would end the session that still had its locks. */
  async reset(): Promise<boolean> {
    if (this.spent || this.#running > 0 || this.#lost) return false;
    if (this.locked) await this.query('DO RELEASE_ALL_LOCKS()');
    this.locked = false;
    return true;
  }

  async query(sql: string): Promise<Row[]> {
    const [result] = await this.#execute({ sql });
    return Array.isArray(result) && Array.isArray(result[0]) ? result : [];
  }

  /** For short statements that must not be parted: closing the session does not stop them. */
  async uninterrupted(sql: string): Promise<void> {
    this.#shielded = true;
    try {
      await this.#execute({ sql });
    } finally {
      this.#shielded = false;
    }
  }

  async fields(sql: string): Promise<FieldPacket[]> {
    return (await this.#execute({ sql }))[1] ?? [];
  }

  /** Runs a statement that writes rows. A warning means that a value was changed or a row left out. */
  async write(options: QueryOptions): Promise<number> {
    const { affectedRows, warningStatus } = (await this.#execute(options))[0] as ResultSetHeader;
    if (warningStatus === 0) return affectedRows;
    const warnings = await this.query('SHOW WARNINGS');
    const harmful = warnings.filter(([, number]) => !HARMLESS.includes(String(number)));
    if (harmful.length === 0 && warnings.length === warningStatus) return affectedRows;
    const [[, code = 'unknown', message] = []] = harmful;
    throw badData(`${withoutStaging(message ?? 'the server changed a value')} (warning ${code})`);
  }

  /** Runs a statement, and returns the number of rows that it inserted or matched. */
  async changed(sql: string): Promise<number> {
    return ((await this.#execute({ sql }))[0] as ResultSetHeader).affectedRows;
  }

  /** Feeds LOAD DATA LOCAL. Whatever file the server asks for, it gets these rows. */
  async loadData(sql: string, batches: AsyncIterable<Batch> | Iterable<Batch>): Promise<number> {
    const { socket } = this;
    const fail = (error: unknown) => this.#interrupt(error);
    async function* packets() {
      try {
        for await (const { bytes } of batches) {
          for (let at = 0; at < bytes.length; at += PACKET_BYTES) {
            // The driver writes without regard to back-pressure.
            if (socket.writableNeedDrain) await once(socket, 'drain');
            yield bytes.subarray(at, at + PACKET_BYTES);
          }
        }
      } catch (error) {
        fail(error);
      }
    }
    return this.write({ sql, infileStreamFactory: () => Readable.from(packets(), { highWaterMark: 1 }) });
  }

  async *stream(sql: string, packets: RowPackets): AsyncIterable<Batch> {
    const { connection } = this;
    const batches = new Readable({
      objectMode: true,
      highWaterMark: 2,
      read: () => void setImmediate(() => connection.resume()),
    });
    const flush = () =>
      packets.out.rows > 0 && !batches.destroyed && !batches.push(packets.take()) && connection.pause();
    const settle = this.#watch((error) => batches.destroy(this.#failure(error)));
    const timer = setInterval(flush, FLUSH_MS);
    let warned = false;
    try {
      const query = connection.query({ sql, rowsAsArray: true }) as ReturnType<Connection['query']> & {
        row: RowHandler;
      };
      const finish = query.row;
      const row: RowHandler = (packet) => {
        if (packet.isEOF()) {
          warned = packet.eofWarningCount() > 0;
          return finish.call(query, packet, connection);
        }
        try {
          if (!batches.destroyed) packets.add(packet.buffer, packet.offset, packet.end);
        } catch (error) {
          batches.destroy(this.#failure(error));
        }
        if (packets.out.length >= BATCH_BYTES) flush();
        return row;
      };
      query.row = row;
      query.on('error', (error) => batches.destroy(this.#failure(error)));
      query.on('end', () => {
        if (packets.out.rows > 0) batches.push(packets.take());
        batches.push(null);
      });
      yield* batches;
      connection.resume();
      // Not in the `finally`: a stream that was left early is still running on the server.
      this.#running--;
    } finally {
      clearInterval(timer);
      settle();
    }
    if (warned) await this.#refuseCutResult();
  }

  close(): Promise<void> {
    this.settings.signal.removeEventListener('abort', this.#onAbort);
    this.#closing ??= this.#end();
    return this.#closing;
  }

  async #refuseCutResult(): Promise<void> {
    const [, code, message] = (await this.query('SHOW WARNINGS')).find(([, number]) => CUT_SHORT[String(number)]) ?? [];
    if (code) throw badData(`the server cut the result short: ${message} (warning ${code}). Raise ${CUT_SHORT[code]}.`);
  }

  #failure(error: unknown): TransferError {
    const failure = translate(error);
    if (failure.type !== 'QueryTimeout' || this.settings.ownsTimeout) return failure;
    return serverLimit(failure, this.mariadb ? 'max_statement_time' : 'max_execution_time');
  }

  async #end(): Promise<void> {
    const busy = this.#running > 0 && !this.#shielded;
    this.#interrupt(new Error('the session was closed'));
    if (!busy) return this.connection.end(() => {});
    await this.settings.kill(this.connection.threadId).catch(() => {});
    this.connection.destroy();
    this.socket.destroy();
  }

  #interrupt(error: unknown): void {
    this.#lost ??= error;
    for (const interrupt of this.#interrupts) interrupt(error);
  }

  /** Counts a statement as running, and has it fail if the connection does or its time runs out. */
  #watch(fail: (error: unknown) => void): () => void {
    if (this.#lost) throw translate(this.#lost);
    this.#running++;
    this.#interrupts.add(fail);
    const { timeoutMs } = this.settings;
    const late = () => this.#interrupt(new TransferError('QueryTimeout', 'the statement ran longer than queryTimeout'));
    const timer = timeoutMs > 0 ? setTimeout(late, timeoutMs) : undefined;
    return () => {
      clearTimeout(timer);
      this.#interrupts.delete(fail);
    };
  }

  async #execute(options: QueryOptions): Promise<[unknown, FieldPacket[]?]> {
    let settle = () => {};
    try {
      return await new Promise((resolve, reject) => {
        settle = this.#watch(reject);
        const typeCast: QueryOptions['typeCast'] = (field) => field.string('utf8');
        this.connection.query({ ...options, rowsAsArray: true, typeCast }, (error, result, fields) => {
          this.#running--;
          if (error) reject(error);
          else resolve([result, fields]);
        });
      });
    } catch (error) {
      throw this.#failure(error);
    } finally {
      settle();
    }
  }
}
