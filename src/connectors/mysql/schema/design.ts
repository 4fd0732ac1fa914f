// Plans a new table after the source's: what the target can take of it, and under which names.
import type { TargetColumn } from '../../contract.js';
import type { Index } from '../../roles.js';
import type { Design } from '../../sql/design.js';
import type { NewColumn } from '../../sql/publish/parts.js';
import { missingDatabases } from '../catalog.js';
import { collationsOf, newColumns } from '../new-columns.js';
import { fitRow } from '../row-size.js';
import type { MysqlSession } from '../session.js';
import { setIfAllowed } from '../settings.js';
import type { MysqlLink } from '../state.js';
import { Adaptation } from './from-native.js';
import { Conversion } from './from-portable.js';
import { type Built, type Copied, indexTitle, type Shape } from './model.js';
import { named } from './naming.js';
import { portableColumns } from './portable-columns.js';
import { withParents } from './references.js';
import { rehearsed } from './rehearsal.js';
import { insistsOnKey, supported } from './supports.js';

interface Draft {
  readonly shape: Shape;
  readonly columns: readonly TargetColumn[];
  readonly overflows: boolean;
  /** No server like the target is known to have taken it. */
  readonly doubtful: boolean;
  readonly databaseCollation?: string;
}

const isNewer = (version: string, other = '') => version.localeCompare(other, 'en', { numeric: true }) > 0;

async function draftOf(link: MysqlLink, design: Design, given: readonly NewColumn[]): Promise<Draft> {
  const [session, { schema }] = [await link.session.get(), design];
  if ('portable' in schema) {
    const { collation, ...typed } = await portableColumns(link, design, schema.portable, given);
    const shape = new Conversion(design, schema.portable, typed.columns, collation).shape();
    const dynamic = /compact|redundant/.test(session.variables.innodb_default_row_format ?? '');
    return { ...typed, shape: { ...shape, options: dynamic ? ['ROW_FORMAT=DYNAMIC'] : [] }, doubtful: true };
  }
  const copied = schema.native as Copied;
  const adaptation = new Adaptation(design, copied, session.mariadb, await collationsOf(session));
  const columns = await newColumns(session, adaptation.wanted(given), link.context.warn);
  const shape = adaptation.shape(given, columns, link.options.mode === 'upsert');
  const changed = columns.length < copied.columns.length || columns.some(({ keepNative }) => !keepNative);
  const other = copied.mariadb !== session.mariadb || isNewer(copied.version, session.variables.version);
  const names = columns.map(({ name }) => name);
  return {
    shape,
    columns,
    overflows: fitRow(columns, names, session.variables).overflows,
    doubtful: changed || other || shape.engine !== undefined,
    databaseCollation: adaptation.collation(copied.databaseCollation),
  };
}

/** Settles which columns take NULL, and keeps to the comments that the catalog can hold. */
function settled(design: Design, shape: Shape, given: readonly NewColumn[], mariadb: boolean): Shape {
  const kept = (comment: string | undefined, on: string, most = 1024) => {
    if (!comment || (comment.length <= most && !/[\u{10000}-\u{10ffff}]/u.test(comment))) return comment;
    return void design.leave(`the comment on ${on}`, `MySQL takes ${most} characters, and no emoji`);
  };
  const primary = shape.indexes.find(({ kind }) => kind === 'PRIMARY')?.parts.map(({ column }) => column) ?? [];
  const columns = shape.columns.map((own) => {
    const { column, declaration } = given.find((one) => one.column.name === own.name) as NewColumn;
    const notNull = own.notNull || !column.nullable || declaration?.notNull || primary.includes(own.name) || undefined;
    if (notNull && own.formula && mariadb) design.leave(`NOT NULL of ${own.name}`, 'the column is generated');
    // MySQL prints the table's collation with each column, and would take that as the column's own.
    const type = own.type.replace(new RegExp(`(?<!CHARACTER SET \\w+) COLLATE ${shape.collation}$`), '');
    return { ...own, type, notNull, comment: kept(own.comment, own.name) };
  });
  const indexes = shape.indexes.map((index) => ({ ...index, comment: kept(index.comment, indexTitle(index)) }));
  return { ...shape, columns, indexes, comment: kept(shape.comment, 'the table', 2048) };
}

/** MySQL wants even a temporary table to be in a database that exists. */
async function anyDatabase(session: MysqlSession): Promise<string> {
  const [[name] = []] = await session.query(`
    SELECT schema_name FROM information_schema.schemata WHERE schema_name NOT IN ('information_schema', 'performance_schema')
    ORDER BY schema_name = DATABASE() DESC, schema_name IN ('mysql', 'sys') LIMIT 1`);
  return name ?? 'mysql';
}

/** Those on whole columns, which an upsert can use. */
function plainIndexes({ indexes }: Shape): Index[] {
  return indexes.flatMap(({ kind, parts }) => {
    const columns = parts.flatMap(({ column, prefix }) => (column && !prefix ? column : []));
    const plain = columns.length === parts.length && /^(PRIMARY|UNIQUE|)$/.test(kind);
    return plain ? { columns, unique: kind !== '', primary: kind === 'PRIMARY' } : [];
  });
}

export async function designTable(link: MysqlLink, design: Design, given: readonly NewColumn[]) {
  const [session, { schema, names }] = [await link.session.get(), design];
  const { mariadb } = session;
  const { columns, overflows, doubtful, databaseCollation, ...draft } = await draftOf(link, design, given);
  const comment = link.options.tableComment ?? draft.shape.comment;
  const wanted = await withParents(design, settled(design, { ...draft.shape, comment }, given, mariadb), mariadb);
  const homes = [names.target, ...wanted.sequences].map((name) => name.schema);
  const databases = await link.once(`missing ${JSON.stringify(homes)}`, () => missingDatabases(session, homes));

  if (doubtful && overflows) {
    await setIfAllowed(session, 'innodb_strict_mode = 0');
    session.spent = true;
  }
  const { schema: staging } = names.staging;
  const room = databases.includes(staging) ? await link.once('any database', () => anyDatabase(session)) : staging;
  const tried = doubtful ? await rehearsed(session, design, wanted, room) : wanted;
  const taken = tried ?? wanted;
  const shape = supported(session, taken);
  if (insistsOnKey(session) && !taken.indexes.some(({ kind }) => kind === 'PRIMARY')) {
    const key = shape.indexes.find(({ kind }) => kind === 'PRIMARY')?.parts.map(({ column }) => column);
    link.context.warn(
      `the server requires a primary key, and the source has none, so the table gets ${key?.join(', ')}`,
    );
  }
  const native = 'native' in schema ? (schema.native as Copied) : undefined;
  const unique = { keys: native !== undefined, checks: native?.mariadb === false };
  const built: Built = {
    ...shape,
    ...(await named(link, design, shape, unique)),
    ...{ mariadb, databases, databaseCollation, overflows: overflows || undefined, untried: !tried || undefined },
  };
  const computed = new Set(shape.columns.filter(({ formula }) => formula).map(({ name }) => name));
  return { columns: columns.filter(({ name }) => !computed.has(name)), built, keys: plainIndexes(taken) };
}
