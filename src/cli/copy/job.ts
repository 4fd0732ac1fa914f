// The job that a person would have written.
import { basename } from 'node:path';
import { withoutCodec } from '../../connectors/registry.js';
import { spelledParts } from '../../connectors/sql/names.js';
import { invalidJob, TransferError } from '../../job/errors.js';
import { failureOf } from '../../job/failure.js';
import type { Job } from '../../job/job.js';
import { matcher } from '../../job/patterns.js';
import { suggestion } from '../../job/suggest.js';
import { nameOf } from '../../job/survey.js';
import { type ListedTable, selectTables, type TablesJob } from '../../job/tables.js';
import { unquoted } from '../../job/types/columns.js';
import type { WorkerConfig } from '../../worker/config.js';
import { columnsAt, tablesAt } from '../../worker/look.js';
import { type End, has, isOn, withDefaults, withOptions } from './end.js';
import { fileSource, fileTarget, pathOf } from './files.js';
import type { Request } from './request.js';

const MIB = 2 ** 20;
const MOST_IN_SNAPSHOT = 2000;
/** Engines whose schemas lie within a database. In the others a schema is the database, which the URL names. */
const HAVE_SCHEMAS = ['postgres', 'redshift', 'sqlserver'];
const COPY_SCHEMAS = ['postgres', 'mysql', 'sqlite'];

const both = ({ from, to }: Request, engines: readonly string[]) =>
  [from, to].every(({ engine = '' }) => engines.includes(engine));

const quoted = (name: string) => `"${name.replaceAll('"', '""')}"`;
const asName = (text: string) => (spelledParts(text) ? text : text.split('.').map(quoted).join('.'));

function partitioned(from: End, to: End, bytes = 0): End {
  const cut = has(from, 'partitionColumn', 'predicates', 'hashfield', 'hashexpression', 'limit', 'sampleQuery');
  if (cut || to.kind === 'file' || bytes < 16 * MIB) return from;
  return withDefaults(from, { numPartitions: bytes < 64 * MIB ? 2 : bytes < 1024 * MIB ? 4 : 8 });
}

/** The table that a name means, in whatever case it was typed. */
function find(typed: string, all: readonly ListedTable[]): ListedTable | undefined {
  const name = spelledParts(typed)?.map(unquoted).join('.') ?? typed;
  const matches = matcher([name]);
  const alike = all.filter((table) => matches(table).length > 0);
  const exact = alike.filter((table) => table.name === name || nameOf(table) === name);
  return [exact, alike].find(({ length }) => length === 1)?.[0];
}

/** A name that is not among the tables may be that of a view, or a slip. */
async function refuseMisspelt({ from }: Request, dbtable: string, all: readonly ListedTable[], config: WorkerConfig) {
  const names = all.map((table) => (table.current ? table.name : nameOf(table)));
  const [elsewhere] = all.filter(({ name }) => name === dbtable).map(nameOf);
  const hint = elsewhere ? ` Did you mean "${elsewhere}"?` : suggestion(dbtable, names);
  if (!hint) return;
  await columnsAt(withOptions(from, { dbtable }).options, config).catch((error) => {
    const { type, message } = failureOf(error);
    if (type === 'NotFound')
      throw new TransferError(
        type,
        message.replace(/\.?$/, () => `.${hint}`),
      );
  });
}

function targetOfTable(request: Request, typed: string, found: ListedTable | undefined): string {
  const [name, schema] = spelledParts(asName(typed))?.toReversed() ?? [];
  if (!name || typed.startsWith('(')) throw invalidJob('name the target with --to-table');
  // Within an engine the name stays as it is. Another engine folds it as it would its own.
  const kept = (own: string | undefined, spelled: string) => {
    if (own === undefined || request.from.engine !== request.to.engine) return spelled;
    return /^[a-z_][a-z\d_]*$/.test(own) && own === spelled ? own : quoted(own);
  };
  return [
    ...(schema && both(request, HAVE_SCHEMAS) ? [kept(found?.schema, schema)] : []),
    kept(found?.name, name),
  ].join('.');
}

function targetOfFile(from: End): string {
  const stem = basename(withoutCodec(pathOf(from))).replace(/\.\w+$/, '');
  const name = stem.replace(/[^\p{L}\p{M}\p{N}_]+/gu, '_').replace(/^_|_$/g, '');
  if (from.kind === 'database' || /[*?]/.test(stem) || !name) throw invalidJob('name the target with --table');
  return name;
}

function ofMany(request: Request, to: End, all: readonly ListedTable[]): TablesJob {
  const { tables: given, exclude, toTable } = request;
  const include = given.map((name) => spelledParts(name)?.map(unquoted).join('.') ?? name);
  const tables = { include, ...(exclude.length > 0 && { exclude }) };
  const selected = selectTables(all, tables).tables;
  let from = partitioned(request.from, to, selected[0]?.bytes);
  if (to.kind !== 'database') {
    const several = new Set(selected.map(({ schema }) => schema)).size > 1 && !pathOf(request.to).includes('{{');
    const named = several ? withOptions(to, { path: pathOf(to).replace('{{table}}', '{{schema}}.{{table}}') }) : to;
    return { tables, read: from.options, write: named.options };
  }
  if (toTable !== undefined && !/\{\{\s*table\s*\}\}/i.test(toTable))
    throw invalidJob("for many tables, --to-table is a pattern such as 'backup.{{table}}' or '{{schema}}_{{table}}'");
  const keepsSchemas = both(request, HAVE_SCHEMAS) && include.some((name) => name.includes('.'));
  // Some of the rows need not satisfy the foreign keys.
  const whole = !has(from, 'filter', 'limit') && !has(to, 'copyIndexes', 'createTableOptions', 'reliabilityLevel');
  const target = withDefaults(to, { copySchema: (whole && both(request, COPY_SCHEMAS)) || undefined });
  // The foreign keys of a busy database hold only at one moment, which PostgreSQL shares without a lock or a right.
  if (isOn(target, 'copySchema') && from.engine === 'postgres' && selected.length <= MOST_IN_SNAPSHOT)
    from = withDefaults(from, { snapshot: true });
  const dbtable = toTable ?? (keepsSchemas ? '{{schema}}.{{table}}' : '{{table}}');
  return { tables, read: from.options, write: withOptions(target, { dbtable }).options };
}

/** A job can be printed without its source, and run without the right to list tables. */
async function sourceTables({ from }: Request, config: WorkerConfig, onlyPrints: boolean): Promise<ListedTable[]> {
  return tablesAt(from.options, config).catch((error) => {
    const { type, message } = failureOf(error);
    if (type === 'InvalidJob' || (!onlyPrints && ['LoginFailed', 'Unreachable', 'NotFound'].includes(type)))
      throw error;
    console.error(`warning: the sizes of the tables are not known: ${message}`);
    return [];
  });
}

export async function jobFor(request: Request, config: WorkerConfig, onlyPrints = false): Promise<Job> {
  const { from, many, toTable } = request;
  const [typed] = request.tables;
  let to = request.to.kind === 'database' ? request.to : fileTarget(request.to, many);
  const all = typed === undefined ? [] : await sourceTables(request, config, onlyPrints);
  if (many) return ofMany(request, to, all);

  const found = typed === undefined ? undefined : find(typed, all);
  if (typed !== undefined && !found && !onlyPrints) await refuseMisspelt(request, typed, all, config);
  if (to.kind === 'database') {
    const dbtable = toTable ?? (typed === undefined ? targetOfFile(from) : targetOfTable(request, typed, found));
    to = withOptions(to, { dbtable: asName(dbtable) });
  }
  if (from.kind !== 'database') return { read: (await fileSource(from, to, config)).options, write: to.options };
  const named = typed === undefined ? from : withOptions(from, { dbtable: found?.dbtable ?? typed });
  return { read: partitioned(named, to, found?.bytes).options, write: to.options };
}
