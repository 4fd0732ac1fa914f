// The one place where the bytes of a CSV, JSON or text file become UTF-8, and the other way.
import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { badData, invalidJob } from '../../job/errors.js';
import type { Parsed } from '../../job/options/bag.js';
import { type encodingOptions, MAX_RECORD_BYTES } from '../../job/options/files.js';
import { NEWLINE } from '../rows/copy-text.js';
import { codecFor, decompressed } from './compression.js';
import type { DataFile, Piece, Span } from './format.js';

export type TextOptions = Parsed<typeof encodingOptions>;
type Bytes = AsyncIterable<Buffer>;

const UTF8 = /^utf-?8$/i;
/** Parquet, ORC, zip (as in .xlsx) and gzip. */
const BINARY_STARTS = /^(50415231|4f5243|504b0304|1f8b)/;
const SET_ENCODING = 'Set encoding, for instance to windows-1252 or cp949.';

export function checkEncoding({ encoding }: TextOptions): void {
  if (encoding && !iconv.encodingExists(encoding))
    throw invalidJob(`option encoding: "${encoding}" is not a known encoding`);
}

/** What a file's first bytes say of its encoding, which wins over the job. */
function markedEncoding(head: Buffer, declared: string | undefined): string | undefined {
  const hex = head.toString('hex', 0, 4);
  if (hex.startsWith('efbbbf')) return 'utf-8';
  if (hex === 'fffe0000' || hex === '0000feff') return 'utf-32';
  if (hex.startsWith('fffe') || hex.startsWith('feff')) return 'utf-16';
  if (declared) return declared;
  return /^(00(?!00)..){2}/.test(hex) ? 'utf-16be' : /^((?!00)..00){2}/.test(hex) ? 'utf-16le' : undefined;
}

async function* transcoded(bytes: Bytes, declared: string | undefined): Bytes {
  let decoder: ReturnType<typeof iconv.getDecoder> | undefined;
  let [encoding, head] = [undefined as string | undefined, Buffer.alloc(0) as Buffer | undefined];
  const decode = (text = '') => {
    if (text.includes('\ufffd') && !/^utf/i.test(encoding ?? ''))
      throw badData(`it has bytes that are not ${encoding}; is encoding right?`);
    return Buffer.from(text);
  };
  const start = (first: Buffer): Buffer => {
    head = undefined;
    encoding = markedEncoding(first, declared);
    if (BINARY_STARTS.test(first.toString('hex', 0, 4)) && first.includes(0) && !encoding) {
      throw badData('it is not text: it is compressed, or of another format. Check format and compression.');
    }
    if (encoding && !UTF8.test(encoding))
      decoder = iconv.getDecoder(encoding as Parameters<typeof iconv.getDecoder>[0]);
    return decoder ? decode(decoder.write(first)) : first.subarray(first.toString('hex', 0, 3) === 'efbbbf' ? 3 : 0);
  };
  for await (const chunk of bytes) {
    if (head) head = Buffer.concat([head, chunk]);
    if (!head) yield decoder ? decode(decoder.write(chunk)) : chunk;
    else if (head.length >= 4) yield start(head);
  }
  if (head) yield start(head);
  if (decoder) yield decode(decoder.end());
}

/** A piece has the lines that start within its span. */
async function* linesIn(file: DataFile, [start, end]: Span, separator: number): Bytes {
  let [at, started] = [Math.max(start - 1, 0), start === 0];
  for await (const chunk of file.read(at)) {
    const from = started ? 0 : chunk.indexOf(separator) + 1;
    started ||= from > 0;
    if (started && at + from >= end && from > 0) return;
    const last = started && at + chunk.length >= end ? chunk.indexOf(separator, Math.max(end - 1 - at, from)) : -1;
    if (started) yield chunk.subarray(from, last < 0 ? undefined : last + 1);
    if (last >= 0) return;
    at += chunk.length;
  }
}

const separatorOf = ({ lineSep }: TextOptions) => (lineSep ? (Buffer.from(lineSep).at(-1) as number) : NEWLINE);

/** A file, or a piece of it, as UTF-8 without a byte-order mark. */
export function utf8Of(file: DataFile, span: Span | undefined, options: TextOptions): Bytes {
  if (span && span[0] > 0) return linesIn(file, span, separatorOf(options));
  const codec = codecFor(options.compression, file.path);
  const raw = span ? linesIn(file, span, separatorOf(options)) : file.read();
  return transcoded(codec && file.size > 0 ? decompressed(raw, codec) : raw, options.encoding);
}

/** Only plain UTF-8 with a line end of one byte can be entered in the middle. */
export async function textPieces(
  file: DataFile,
  bytes: number,
  options: TextOptions,
  oneRecordALine: boolean,
): Promise<Piece[]> {
  const count = Math.round(file.size / bytes);
  const simpleEnd =
    options.lineSep === undefined || options.lineSep === '\r\n' || Buffer.byteLength(options.lineSep) === 1;
  if (count < 2 || !oneRecordALine || !simpleEnd || codecFor(options.compression, file.path))
    return [{ bytes: file.size }];
  for await (const head of file.read(0, 4))
    if (!UTF8.test(markedEncoding(head, options.encoding) ?? 'utf-8')) return [{ bytes: file.size }];
  const edge = (at: number) => Math.round((file.size * at) / count);
  return Array.from({ length: count }, (_, at) => ({ span: [edge(at), edge(at + 1)], bytes: file.size / count }));
}

/** The lines before a piece. Counting them means reading them, so it is left until there is an error to place. */
export async function linesBefore(file: DataFile, span: Span | undefined, options: TextOptions): Promise<number> {
  if (!span || span[0] === 0) return 0;
  const separator = separatorOf(options);
  let lines = 1;
  for await (const chunk of file.read(0, span[0] - 1))
    for (let at = chunk.indexOf(separator); at >= 0; at = chunk.indexOf(separator, at + 1)) lines++;
  return lines;
}

export function requireUtf8(bytes: Buffer): void {
  if (!isUtf8(bytes)) throw badData(`it is not UTF-8. ${SET_ENCODING}`);
}

/**
 * Feeds a parser that takes whole records off the front of a buffer and returns how many bytes it used. What it leaves
 * comes again with more behind it, and at last with `final` set.
 */
export async function* parsed<Result>(
  bytes: Bytes,
  take: (buffer: Buffer, final: boolean) => [used: number, Result],
): AsyncIterable<Result> {
  let [held, size, wanted] = [[] as Buffer[], 0, 1];
  for await (const chunk of bytes) {
    held.push(chunk);
    size += chunk.length;
    if (size < wanted) continue;
    const buffer = held.length === 1 ? chunk : Buffer.concat(held);
    const [used, result] = take(buffer, false);
    [held, size] = used < size ? [[buffer.subarray(used)], size - used] : [[], 0];
    if (size > MAX_RECORD_BYTES)
      throw badData(`a record is longer than the limit of ${MAX_RECORD_BYTES / 2 ** 20} MiB; is a quote left open?`);
    // Waiting for twice as much keeps a long record from being scanned again for every chunk.
    wanted = Math.min(size * 2, MAX_RECORD_BYTES) + 1;
    yield result;
  }
  yield take(Buffer.concat(held), true)[1];
}

async function* encoded(bytes: Bytes, encoding: Parameters<typeof iconv.getEncoder>[0]): Bytes {
  const encoder = iconv.getEncoder(encoding);
  for await (const chunk of bytes) {
    const text = chunk.toString();
    const survives = (part: string) =>
      iconv.decode(iconv.encode(part, encoding), encoding, { stripBOM: false }) === part;
    const lost =
      /^utf/i.test(encoding) || survives(text) ? undefined : [...text].find((character) => !survives(character));
    if (lost) throw badData(`${encoding} has no character "${lost}"`);
    yield encoder.write(text);
  }
}

/** A file's extension after that of its format, and its bytes from UTF-8 text in chunks of whole characters. */
export function textOutput({ encoding, compression }: TextOptions, path: string) {
  const codec = codecFor(compression, path);
  return {
    extension: codec?.extension ?? '',
    bytes(text: Bytes): Bytes {
      const bytes = encoding && !UTF8.test(encoding) ? encoded(text, encoding as Parameters<typeof encoded>[1]) : text;
      return codec ? codec.compress(bytes) : bytes;
    },
  };
}
