import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { badData, TransferError } from '../../job/errors.js';
import type { Batch } from '../contract.js';
import { ByteWriter } from '../rows/byte-writer.js';
import { NEWLINE } from '../rows/copy-text.js';
import { refuseInvalidText } from '../rows/guards.js';
import { dialect } from './dialect.js';
import { type Layout, RowEncoder } from './encode.js';
import type { WriteOptions } from './options.js';
import type { RedshiftSession } from './session.js';
import { newNullText, type TempFolder } from './tempdir.js';

const MAX_STATEMENT_BYTES = 16_000_000;
/** Every statement is planned and committed by itself, so few large ones are best. */
const STATEMENT_BYTES = 4 * 1024 * 1024;
/** COPY loads one file on each slice at a time, and Amazon advises files of at least 1 MB after compression. */
const FILE_BYTES = 16 * 1024 * 1024;

const COMMA = 44;

type Session = Pick<RedshiftSession, 'query' | 'send' | 'value'>;

export interface Destination extends Layout {
  /** The table and its parenthesised columns. */
  readonly into: string;
}

/** Gathers rows into multi-row INSERT statements. */
class Inserter {
  readonly #out = new ByteWriter();
  readonly #encoder: RowEncoder;
  readonly #head: Buffer;
  /** Where the last row begins. */
  #last = 0;

  constructor(
    private readonly session: Session,
    destination: Destination,
    private readonly batchsize = Number.POSITIVE_INFINITY,
  ) {
    this.#encoder = new RowEncoder(destination);
    this.#head = Buffer.from(`INSERT INTO ${destination.into} VALUES `);
  }

  /** Returns whether it is time to `flush`. */
  add(bytes: Buffer, start: number, end: number): boolean {
    const out = this.#out;
    out.reserve(1);
    if (out.length > 0) out.byte(COMMA);
    this.#last = out.length;
    this.#encoder.row(bytes, start, end, out);
    return out.length >= STATEMENT_BYTES || out.rows >= this.batchsize;
  }

  async flush(): Promise<void> {
    const [out, head, last] = [this.#out, this.#head, this.#last];
    const all = out.bytes.subarray(0, out.length);
    const room = MAX_STATEMENT_BYTES - head.length;
    if (all.length - last > room) {
      throw badData(`a row takes ${all.length - last} bytes, and Redshift takes statements of at most 16 MB`);
    }
    // Only the last row can have tipped the statement over the limit.
    const lists = all.length > room ? [all.subarray(0, last - 1), all.subarray(last)] : [all];
    for (const tuples of lists) if (tuples.length > 0) await this.session.send([head, tuples]);
    [out.length, out.rows, this.#last] = [0, 0, 0];
  }
}

const ADVICE = 'Read it as BINARY with customSchema.';

export async function insertRows(
  session: Session,
  destination: Destination,
  batches: AsyncIterable<Batch>,
  batchsize?: number,
): Promise<void> {
  const inserter = new Inserter(session, destination, batchsize);
  for await (const batch of batches) {
    refuseInvalidText(batch, destination.columns, ADVICE);
    const { bytes } = batch;
    for (let start = 0, end = 0; start < bytes.length; start = end + 1) {
      end = bytes.indexOf(NEWLINE, start);
      if (inserter.add(bytes, start, end)) await inserter.flush();
    }
  }
  await inserter.flush();
}

/** COPY's own error only says where the reason is kept. */
async function explained(session: Session, folder: TempFolder, error: unknown): Promise<unknown> {
  if (!(error instanceof TransferError) || error.type !== 'BadData') return error;
  const details = `SELECT TRIM(column_name), TRIM(error_message) FROM sys_load_error_detail
    WHERE POSITION(${dialect.string(folder.name)} IN file_name) > 0 LIMIT 1`;
  const [[column, reason] = []] = await session
    .query('ROLLBACK')
    .then(() => session.query(details))
    .catch(() => []);
  return reason ? badData(`column "${column}": ${reason}`) : error;
}

function copyStatement(into: string, folder: TempFolder, nullText: string, options: CopyOptions): string {
  const { tempformat, extracopyoptions = '' } = options;
  // Staging is read once, so it needs neither chosen encodings nor statistics.
  const savings = options.reliabilityLevel === 'BEST_EFFORT' ? [] : ['COMPUPDATE', 'STATUPDATE'];
  return [
    `COPY ${into} FROM ${dialect.string(folder.url('manifest'))} ${folder.access.authorization}`,
    folder.access.region,
    `MANIFEST FORMAT AS ${tempformat} NULL AS ${dialect.string(nullText)}`,
    ...savings.filter((word) => !extracopyoptions.toUpperCase().includes(word)).map((word) => `${word} OFF`),
    extracopyoptions,
  ]
    .filter(Boolean)
    .join(' ');
}

type CopyOptions = Pick<WriteOptions, 'tempformat' | 'extracopyoptions' | 'batchsize' | 'reliabilityLevel'>;

/** Writes the rows to files in the folder and has one COPY load them. The few that COPY cannot carry go by INSERT. */
export async function copyRows(
  session: Session,
  destination: Destination,
  batches: AsyncIterable<Batch>,
  folder: TempFolder,
  options: CopyOptions,
): Promise<void> {
  const nullText = newNullText();
  const truncates = /\btruncatecolumns\b/i.test(options.extracopyoptions ?? '');
  const encoder = new RowEncoder(destination, { nullText, truncates });
  const [out, inserter] = [new ByteWriter(), new Inserter(session, destination, options.batchsize)];
  const entries: { url: string; mandatory: true }[] = [];
  let sent = 0;
  let uploading: Promise<void> = Promise.resolve();
  const put = async (name: string, bytes: Buffer) =>
    folder.put(name, options.tempformat === 'CSV GZIP' ? await promisify(gzip)(bytes, { level: 1 }) : bytes);
  const upload = async () => {
    const [{ bytes, rows }, name] = [out.take(), `part-${entries.length}`];
    sent += rows;
    entries.push({ url: folder.url(name), mandatory: true });
    // One file travels while the next is filled.
    await uploading;
    uploading = put(name, bytes);
    uploading.catch(() => {});
  };
  try {
    for await (const batch of batches) {
      refuseInvalidText(batch, destination.columns, ADVICE);
      const { bytes } = batch;
      for (let start = 0, end = 0; start < bytes.length; start = end + 1) {
        end = bytes.indexOf(NEWLINE, start);
        if (!encoder.row(bytes, start, end, out) && inserter.add(bytes, start, end)) await inserter.flush();
        if (out.length >= FILE_BYTES) await upload();
      }
    }
    await inserter.flush();
    if (out.rows > 0) await upload();
    await uploading;
    if (sent === 0) return;
    // A path would be a prefix, and a missing file would go unnoticed.
    await folder.put('manifest', Buffer.from(JSON.stringify({ entries })));
    await session
      .query(copyStatement(destination.into, folder, nullText, options))
      .catch(async (error) => Promise.reject(await explained(session, folder, error)));
    const taken = Number(await session.value('SELECT pg_last_copy_count()'));
    if (taken !== sent) throw badData(`COPY took ${taken} of ${sent} rows; SYS_LOAD_ERROR_DETAIL says why`);
  } finally {
    await uploading.catch(() => {});
    await folder.remove();
  }
}
