import type { BookmarkState } from '../worker/index.js';
import { getBookmark, resetBookmark } from '../worker/inspect.js';
import { type JobFlags, readJob } from './documents.js';
import { eachJob } from './each-job.js';

function lines({ name, keys, order, last }: BookmarkState): string[] {
  const at =
    keys && last
      ? `is at ${keys.map((key, index) => `${key} = ${last[index]}`).join(', ')} (${order})`
      : 'has passed no row';
  return [`Bookmark "${name}" ${at}.`];
}

export async function bookmark(action: 'show' | 'reset', file: string, flags: JobFlags): Promise<void> {
  await eachJob(await readJob(file, flags), flags, action === 'show' ? getBookmark : resetBookmark, lines);
}
