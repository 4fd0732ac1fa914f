import { readFile } from 'node:fs/promises';
import { invalidJob, messageOf } from '../../job/errors.js';
import type { Context } from '../contract.js';

/** Reads the file that an option names, such as a certificate. */
export async function optionFile(
  option: string,
  path: string | undefined,
  context: Context,
): Promise<Buffer | undefined> {
  if (path === undefined) return undefined;
  return readFile(context.allowPath(path)).catch((error) => {
    throw invalidJob(`option ${option}: ${messageOf(error)}`);
  });
}
