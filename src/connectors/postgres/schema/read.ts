// Reads a table's definition for `copySchema`. One query answers for all the tables of a batch.
import type { NativeSchema, TableSchema } from '../../schema/model.js';
import type { Shared } from '../../shared.js';
import type { TableName } from '../../sql/dialect.js';
import { nameParts } from '../../sql/names.js';
import { comment, list, object, tableName } from '../definition/json.js';
import { parseDefinition } from '../definition/read.js';
import { relationFields } from '../definition/relations.js';
import { dialect } from '../dialect.js';
import type { PostgresSession } from '../session.js';
import type { Copied, Key, Position } from './model.js';
import { USED } from './needs-query.js';
import { bareSequence } from './spelling.js';

const names = (table: string, numbers: string) =>
  list(
    'attname',
    `unnest(${numbers}) WITH ORDINALITY AS n (attnum, position) JOIN pg_attribute USING (attnum) WHERE attrelid = ${table}`,
    'position',
  );

const KEYS = list(
  {
    name: 'conname',
    comment: comment('pg_constraint', 'k.oid'),
    table: tableName('conrelid'),
    columns: names('conrelid', 'conkey'),
    referenced: tableName('confrelid'),
    referencedColumns: names('confrelid', 'confkey'),
    sql: 'pg_get_constraintdef(k.oid)',
    late: "EXISTS (SELECT FROM pg_class WHERE oid IN (conrelid, confrelid) AND relkind = 'p')",
  },
  "family JOIN pg_constraint k ON conrelid = family.oid WHERE contype = 'f' AND (conparentid = 0 OR level = 0 AND conrelid <> (SELECT conrelid FROM pg_constraint above WHERE above.oid = k.conparentid))",
  'conname',
);

const READABLE = list(
  { schema: 'nspname', name: 'relname' },
  `pg_class s JOIN pg_namespace n ON n.oid = relnamespace WHERE s.oid = ANY (ARRAY(
    SELECT objid FROM used WHERE classid = 'pg_class'::regclass
    UNION SELECT objid FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = root.oid AND deptype = 'i'))
    AND CASE relkind WHEN 'S' THEN has_sequence_privilege(s.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE') END`,
  'relname',
);

interface Found extends Omit<Copied, 'version' | 'positions'> {
  /** The sequences whose position the account may read. */
  readonly readable: readonly TableName[];
  /** It may read all columns. */
  readonly whole: boolean;
}

function query(which: string, version: number): string {
  const found = object({
    relations: list(relationFields(version), 'family JOIN pg_class c USING (oid)', 'level, c.relname, c.relnamespace'),
    keys: KEYS,
    parents: list(
      tableName('inhparent'),
      'pg_inherits WHERE inhrelid = root.oid AND NOT root.relispartition',
      'inhseqno',
    ),
    needs: list('need', 'used WHERE need IS NOT NULL', 'depth DESC, objid'),
    doubtful: "EXISTS (SELECT FROM used WHERE classid NOT IN ('pg_class'::regclass, 'pg_type'::regclass))",
    readable: READABLE,
    whole: "has_table_privilege(root.oid, 'SELECT')",
  });
  return `SAVEPOINT rowferry_schema; SET LOCAL search_path = ''; SET LOCAL jit = off; SET LOCAL lc_monetary = 'C';
    SELECT root.oid, (WITH RECURSIVE family (oid, level) AS (
        SELECT relid::oid, level FROM pg_partition_tree(root.oid) UNION SELECT root.oid, 0), ${USED}
      SELECT json_strip_nulls(${found}))
    FROM pg_class root WHERE root.relkind IN ('r', 'p') AND ${which}`;
}

async function definitions(session: PostgresSession, which: string): Promise<Map<number, string>> {
  const rows = await session.query(query(which, session.version));
  await session.query('ROLLBACK TO rowferry_schema; RELEASE rowferry_schema');
  return new Map(rows.map(([oid, text]) => [Number(oid), String(text)]));
}

function ofBatch({ tables }: Shared): string {
  const named = tables.map((table) => nameParts(table, dialect) ?? []).filter(({ length }) => length === 2);
  const pairs = [['', ''], ...named].map((parts) => `(${parts.map((part) => dialect.string(part))})`);
  return `root.oid = ANY (ARRAY(SELECT c.oid FROM (VALUES ${pairs}) given (schema, name)
    JOIN pg_namespace n ON nspname = schema::name JOIN pg_class c ON relname = name::name AND relnamespace = n.oid))`;
}

/** The statement's snapshot is older than its look at a sequence, so a key beyond the position is not the sequence's. */
async function positionsOf(session: PostgresSession, { relations: [root], needs, readable, whole }: Found) {
  if (!root || readable.length === 0) return {};
  const selects = readable.map((sequence) => {
    const name = dialect.table(sequence);
    const spelled = needs.find((need) => need.kind === 'SEQUENCE' && dialect.table(need) === name)?.spelled;
    const column = root.columns.find(
      (one) =>
        /^(smallint|integer|bigint)$/.test(one.type) &&
        (one.sequences.some((own) => own.identity && dialect.table(own) === name) ||
          (spelled && bareSequence(one.default) === spelled)),
    );
    const key = whole && column && `t.${dialect.quote(column.name)}`;
    const ceiling = key ? `(SELECT min(${key}) FROM ${dialect.table(root)} t WHERE ${key} > s.last_value)` : 'NULL';
    return `SELECT ${dialect.string(name)}, s.last_value, s.is_called, ${ceiling}::int8 FROM ${name} s`;
  });
  const rows = await session.query(selects.join(' UNION ALL '));
  return Object.fromEntries(
    rows.map(([name, last, called, ceiling]): [string, Position] => {
      // A sequence that is about to collide was never moved, and is of no use where it stands.
      const apart = ceiling && BigInt(ceiling) > BigInt(String(last)) + 1n;
      return [String(name), { last: String(last), called: called === 't', ceiling: apart ? ceiling : undefined }];
    }),
  );
}

const QUOTED = '(?:"(?:[^"]|"")*"|[^"()])*';
const KEY_HEAD = new RegExp(String.raw`^FOREIGN KEY \(${QUOTED}\) REFERENCES ${QUOTED}\(${QUOTED}\)`);

function withoutHead(key: Key): Key {
  const [head = ''] = KEY_HEAD.exec(key.sql) ?? [];
  return { ...key, sql: key.sql.slice(head.length).trim(), period: head.includes(', PERIOD ') || undefined };
}

/** The session must be in a transaction. */
export async function readCopied(
  session: PostgresSession,
  oid: number,
  shared: Shared | undefined,
): Promise<(TableSchema & NativeSchema & { readonly native: Copied }) | undefined> {
  const batch = await (shared && shared.tables.length > 1
    ? shared.once('definitions', () => definitions(session, ofBatch(shared)))
    : undefined);
  const text = batch?.get(oid) ?? (await definitions(session, `root.oid = ${oid}`)).get(oid);
  const found = text === undefined ? undefined : parseDefinition<Found>(text);
  const [root] = found?.relations ?? [];
  if (!found || !root) return undefined;
  const { relations, parents, doubtful } = found;
  const positions = await positionsOf(session, found);
  const all = [...new Map(found.needs.map((need) => [`${need.kind} ${dialect.table(need)}`, need])).values()];
  const isValid = ({ sql }: { sql: string }) => !sql.endsWith(' NOT VALID');
  const needs = all.map((need) => ({ ...need, parts: need.parts?.filter(isValid) }));
  const unproven = all.flatMap(({ name, parts = [] }) =>
    parts.filter((part) => !isValid(part)).map(({ title }) => `${title} of domain ${name} (it is NOT VALID)`),
  );
  const sequences = [
    ...needs.filter(({ kind }) => kind === 'SEQUENCE'),
    ...root.columns.flatMap((column) => column.sequences),
  ];
  const unread = sequences.filter((sequence) => !positions[dialect.table(sequence)]);
  return {
    table: { schema: root.schema, name: root.name },
    behind: [
      ...unproven,
      ...unread.map(({ name }) => `the position of sequence ${name} (the account lacks SELECT on it)`),
    ],
    native: {
      version: session.version,
      relations,
      keys: found.keys.map(withoutHead),
      parents,
      needs,
      doubtful,
      positions,
    },
  };
}
