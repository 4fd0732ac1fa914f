import { checkJob, type Problem } from '../worker/check.js';
import { readConfig } from './config-file.js';
import { type JobFlags, readJob } from './documents.js';
import { plural } from './format.js';

const NAMED_TABLES = 5;

function line({ type, message, tables = [] }: Problem): string {
  const more = tables.length > NAMED_TABLES ? ` and ${tables.length - NAMED_TABLES} more` : '';
  const where = tables.length > 0 ? `${tables.slice(0, NAMED_TABLES).join(', ')}${more}: ` : '';
  return `- ${where}${message.replaceAll('\n', '\n  ')} [${type}]`;
}

export async function check(file: string, flags: JobFlags): Promise<void> {
  const { problems, warnings } = await checkJob(await readJob(file, flags), await readConfig(flags.config));
  const ok = problems.length === 0;
  if (!ok) process.exitCode = problems.every(({ type }) => type === 'InvalidJob') ? 2 : 1;
  if (flags.json) return console.log(JSON.stringify({ ok, problems, warnings }));
  for (const warning of warnings) console.error(`warning: ${warning}`);
  const verdict = ok
    ? 'The options, both logins and the rights are in order.'
    : `${plural(problems.length, 'problem')}:`;
  console.log([verdict, ...problems.map(line)].join('\n'));
}
