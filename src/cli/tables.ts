import { invalidJob, TransferError } from '../job/errors.js';
import { nameOf } from '../job/survey.js';
import { keyedTablesAt } from '../worker/look.js';
import { readConfig } from './config-file.js';
import { endOf } from './copy/end.js';
import { optionsFrom } from './copy/key-values.js';
import type { JobFlags } from './documents.js';
import { plural, size, table } from './format.js';

export async function tables(database: string, patterns: readonly string[], flags: JobFlags & { read?: string[] }) {
  const config = await readConfig(flags.config);
  const end = await endOf('read', database, optionsFrom('--read', flags.read), config);
  if (end.kind !== 'database') throw invalidJob('only a database has tables: give its URL, or a SQLite file');
  const found = await keyedTablesAt(end.options, patterns.length > 0 ? patterns : ['*.*'], config);
  if (patterns.length > 0 && found.unmatched.length > 0)
    throw new TransferError('NotFound', `no table matches ${found.unmatched.join(', ')}`);
  const all = found.tables.toSorted((a, b) => nameOf(a).localeCompare(nameOf(b), 'en'));
  if (flags.json) return console.log(JSON.stringify(all.map(({ current: _, ...rest }) => rest)));
  const short = new Map(all.map((one) => [nameOf(one), one.current ? one.name : nameOf(one)]));
  const shown = (name: string) => short.get(name) ?? name;
  const rows = all.map((one) => [
    shown(nameOf(one)),
    size(one.bytes),
    one.primaryKey.join(', ') || '-',
    one.uniqueKeys.map((columns) => columns.join(', ')).join('; ') || '-',
    one.references.map(shown).join(', ') || '-',
  ]);
  const total = `${plural(all.length, 'table')}, ${size(all.reduce((sum, { bytes }) => sum + bytes, 0))}`;
  const head = ['table', 'size', 'primary key', 'unique keys', 'refers to'];
  console.log([...(all.length > 0 ? table([head, ...rows]) : []), total].join('\n'));
}
