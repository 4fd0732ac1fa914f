// How `copy` reads and writes files, where a job would follow Spark.
import { formatByName } from '../../connectors/registry.js';
import { invalidJob } from '../../job/errors.js';
import { optionOf, splitOptions, textOptionOf } from '../../job/job.js';
import { merged } from '../../job/tables.js';
import { matchColumn } from '../../job/types/columns.js';
import { type Column, isNested, typeName } from '../../job/types/logical.js';
import type { WorkerConfig } from '../../worker/config.js';
import { columnsAt, presentColumnsAt, targetColumnsAt } from '../../worker/look.js';
import { type End, has, isOn, withDefaults, withOptions } from './end.js';

const OF_FOLDERS = ['partitionBy', 'bucketBy', 'maxRecordsPerFile'];
/** Only the reader knows these, and it applies them only to columns that have a type. */
const SPELLINGS = [
  'dateFormat',
  'timestampFormat',
  'timestampNTZFormat',
  'decimalSeparator',
  'nanValue',
  'positiveInf',
  'negativeInf',
];

export const pathOf = ({ effective }: End): string => String([optionOf(effective, 'path')].flat()[0]);
const modeOf = ({ effective }: End) => textOptionOf(effective, 'mode')?.toLowerCase();

/** RFC 4180 with a header. */
function standard(end: End): End {
  const named = formatByName(pathOf(end)) === end.engine ? end : withDefaults(end, { format: end.engine });
  if (end.engine !== 'csv') return named;
  return withDefaults(named, { header: true, escape: optionOf(end.effective, 'quote') ?? '"', emptyLines: true });
}

export function fileTarget(given: End, many: boolean): End {
  let to = given;
  const path = pathOf(to);
  if (many && !/\{\{\s*table\s*\}\}/i.test(path)) {
    if (to.kind === 'file')
      throw invalidJob(`many tables cannot go into one file; give a folder, or a name such as 'out/{{table}}.csv'`);
    const single = !has(to, ...OF_FOLDERS, 'singleFile', 'compression') && modeOf(to) !== 'append';
    const own = `${path.replace(/\/*$/, '')}/{{table}}${single || isOn(to, 'singleFile') ? `.${to.engine}` : ''}`;
    to = { ...withOptions(to, { path: own }), kind: single ? 'file' : 'files' };
  }
  if (to.kind === 'file' && !has(to, 'singleFile')) {
    if (modeOf(to) === 'append' || has(to, ...OF_FOLDERS))
      throw invalidJob(`one file cannot take --mode append, ${OF_FOLDERS.join(', ')}; give a folder, ending in /`);
    to = withDefaults(to, { singleFile: true });
  }
  // Otherwise a column that is NULL in every row would be lost.
  return withDefaults(standard(to), { ignoreNullFields: to.engine === 'json' ? false : undefined });
}

/** Whether the rows go into the columns of a table that is there, if one is. */
const keepsColumns = (to: End) =>
  modeOf(to) === 'append' ||
  modeOf(to) === 'upsert' ||
  isOn(to, 'truncate') ||
  isOn(to, 'keepDefinition') ||
  has(to, 'replaceWhere');

const declared = ({ name, type }: Pick<Column, 'name' | 'type'>) =>
  `${/^[a-z_]\w*$/i.test(name) ? name : `\`${name.replaceAll('`', '``')}\``} ${typeName(type)}`;

/** A file's values mean what the table's columns say: `1.50` stays so in a text column, and `\x00` is a byte in a binary one. */
async function typedByTable(from: End, to: End, config: WorkerConfig): Promise<End> {
  const theirs = await targetColumnsAt(to.options, config).catch(() => []);
  const isCsv = from.engine === 'csv';
  const matters = ({ type }: Column) => type.kind === 'binary' || (isCsv && type.kind !== 'text' && !isNested(type));
  // With a schema, a further file's header would not be held to the first one's.
  if (!theirs.some(matters) || (isCsv && from.kind !== 'file'))
    return withDefaults(from, { inferSchema: isCsv && has(from, ...SPELLINGS) ? true : undefined });
  const columns = (await columnsAt(from.options, config)).map((own, at) => {
    const match = isOn(to, 'byPosition') ? theirs[at] : matchColumn(theirs, own.name);
    return match && matters(match) ? { name: own.name, type: match.type } : own;
  });
  return withDefaults(from, { schema: columns.map(declared).join(', ') });
}

/** A first row that was taken for the header would be lost. */
async function refuseHeadless(from: End, config: WorkerConfig): Promise<void> {
  const plain = splitOptions(from.options, ['schema'])[1];
  const columns = await columnsAt(merged(plain, { inferSchema: false }), config).catch(() => []);
  if (columns.some(({ name }) => /^-?\d[\d.:T -]*$/.test(name)))
    throw invalidJob(
      'the first line has a number or a date, so it may be a row. Give --read header=false, or header=true.',
    );
}

export async function fileSource(given: End, to: End, config: WorkerConfig): Promise<End> {
  // A mode that passes over bad records must not let one stray quote swallow the lines after it.
  const ofCsv = { emptyValue: '', multiLine: has(given, 'mode') ? undefined : true };
  const from = withDefaults(standard(given), given.engine === 'csv' ? ofCsv : {});
  if (from.engine === 'csv' && !has(given, 'header')) await refuseHeadless(from, config);
  if (!['csv', 'json'].includes(String(from.engine)) || has(from, 'schema', 'inferSchema')) return from;
  const present =
    to.kind === 'database' && keepsColumns(to) && (await presentColumnsAt(to.options, config).catch(() => []));
  if (present && present.length > 0) return typedByTable(from, to, config);
  const staysText = to.engine === 'csv' && !has(from, ...SPELLINGS, 'filter') && !has(to, ...SPELLINGS, 'sortBy');
  return withDefaults(from, { inferSchema: from.engine === 'csv' && !staysText ? true : undefined });
}
