import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

export const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** Runs a pipeline, fails if any part of it does, and returns what it printed. */
export async function sh(command) {
  const env = { ...process.env, PGCLIENTENCODING: 'UTF8', PGTZ: 'UTC' };
  const { stdout } = await promisify(execFile)('bash', ['-o', 'pipefail', '-c', command], { env, maxBuffer: 2 ** 26 });
  return stdout.trim();
}

/** The command that runs one statement, or one `\copy`, with PostgreSQL's own client. */
export const psql = (url, sql) => `psql -XqAt -v ON_ERROR_STOP=1 ${quoted(url)} -c ${quoted(sql)}`;
