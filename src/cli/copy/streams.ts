// Standard input and output go by way of files, since a step must be able to run again and a pipe cannot.
import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream, mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { invalidJob } from '../../job/errors.js';
import { type End, headOf, withDefaults, withOptions } from './end.js';

/** A folder that only this account can read, and that goes when the process does. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'rowferry-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    // While a job runs, an interrupt is its to handle.
    process.on(signal, () => process.listenerCount(signal) === 1 && process.exit(128 + constants.signals[signal]));
  }
  return folder;
}

/** Saves standard input, and returns its digest. */
export async function saveInput(path: string): Promise<string> {
  const [hash, file] = [createHash('sha256'), createWriteStream(path)];
  async function* hashed(chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks) {
      hash.update(chunk);
      yield chunk;
    }
  }
  await pipeline(process.stdin, hashed, file);
  if (file.bytesWritten === 0) throw invalidJob('standard input is empty; did the command before the pipe fail?');
  return hash.digest('hex');
}

export const asFile = (end: End, path: string, engine = 'csv'): End => ({
  ...withOptions(end, { path }),
  kind: 'file',
  engine: end.engine ?? engine,
});

/** Standard input is CSV, unless its first bytes say otherwise. */
export async function savedInput(end: End, path: string): Promise<End> {
  const head = await headOf(path, 256);
  const isJson = /^(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"/.test(head);
  const binary = head.includes('\0') && ((head.startsWith('PAR1') && 'parquet') || (head.startsWith('ORC') && 'orc'));
  const file = asFile(end, path, binary || (isJson ? 'json' : 'csv'));
  return withDefaults(file, { compression: head.startsWith('\x1f\x8b') ? 'gzip' : undefined });
}

/** Says whether the reader took it all. One that has seen enough, as `head` does, is no failure. */
export function sendOutput(path: string): Promise<boolean> {
  return pipeline(createReadStream(path), process.stdout).then(
    () => true,
    (error) => (error.code === 'EPIPE' || error.code === 'ECONNRESET' ? false : Promise.reject(error)),
  );
}
