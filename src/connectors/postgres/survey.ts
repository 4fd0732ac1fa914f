// The catalog queries that answer for all tables of a database at once.
const USERS_SCHEMA = "n.nspname !~ '^(pg_|information_schema$)'";

/** An extension makes its own tables, views and functions, wherever it is installed. */
const notOfExtension = (catalog: string, oid: string) =>
  `NOT EXISTS (SELECT FROM pg_depend WHERE classid = '${catalog}'::regclass AND objid = ${oid} AND deptype = 'e')`;

const rootOf = (oid: string) => `coalesce(pg_partition_root(${oid})::oid, ${oid})`;

export const TABLES = `
  SELECT n.nspname, c.relname, CASE c.relkind WHEN 'r' THEN pg_table_size(c.oid)
      ELSE (SELECT sum(pg_table_size(relid)) FROM pg_partition_tree(c.oid)) END, (n.nspname = current_schema())::int
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition AND ${USERS_SCHEMA} AND ${notOfExtension('pg_class', 'c.oid')}`;

export const REACHABLE = `
  SELECT n.nspname, c.relname, 0, pg_table_is_visible(c.oid)::int FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND ${USERS_SCHEMA}`;

/** A partition's keys count for it, and for the table that it is part of. */
export const TIES = `
  SELECT DISTINCT n.nspname, c.relname, pn.nspname, p.relname, inherits FROM (
    SELECT child, parent, 0 FROM pg_constraint, unnest(ARRAY[conrelid, ${rootOf('conrelid')}]) child,
      unnest(ARRAY[confrelid, ${rootOf('confrelid')}]) parent WHERE contype = 'f' AND conparentid = 0
    UNION ALL SELECT inhrelid, inhparent, 1 FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid
      WHERE NOT c.relispartition AND c.relkind IN ('r', 'f')) ties (child, parent, inherits)
  JOIN pg_class c ON c.oid = child JOIN pg_namespace n ON n.oid = c.relnamespace
  JOIN pg_class p ON p.oid = parent JOIN pg_namespace pn ON pn.oid = p.relnamespace`;

const EXTRAS = `
  SELECT indrelid, CASE WHEN indisprimary THEN 'primary key' WHEN indpred IS NULL AND indexprs IS NULL AND NOT indisexclusion
      AND relam = (SELECT oid FROM pg_am WHERE amname = 'btree') THEN 'plain index' ELSE 'index' END, relname::text
    FROM pg_index JOIN pg_class x ON x.oid = indexrelid
  UNION ALL SELECT attrelid, CASE WHEN attgenerated <> '' THEN 'generated column' ELSE 'default' END, attname
    FROM pg_attrdef JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum
  UNION ALL SELECT refobjid, 'sequence', '' FROM pg_sequence JOIN pg_depend ON objid = seqrelid
    WHERE classid = 'pg_class'::regclass AND refclassid = classid AND deptype IN ('a', 'i')
  UNION ALL SELECT conrelid, CASE contype WHEN 'c' THEN 'check' ELSE 'foreign key' END, conname
    FROM pg_constraint WHERE contype IN ('c', 'f') AND conparentid = 0
  UNION ALL SELECT objoid, 'comment', '' FROM pg_description WHERE classoid = 'pg_class'::regclass AND objoid >= 16384
  UNION ALL SELECT tgrelid, 'trigger', tgname FROM pg_trigger WHERE NOT tgisinternal
  UNION ALL SELECT ev_class, 'rule', rulename FROM pg_rewrite WHERE rulename <> '_RETURN'
  UNION ALL SELECT polrelid, 'policy', polname FROM pg_policy
  UNION ALL SELECT oid, 'the tie to type', reloftype::regtype::text FROM pg_class WHERE reloftype <> 0
  UNION ALL SELECT oid, 'row', 'security' FROM pg_class WHERE relrowsecurity
  UNION ALL SELECT DISTINCT oid, 'grant to', coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC')
    FROM pg_class, aclexplode(relacl) WHERE relacl IS NOT NULL AND oid >= 16384 AND grantee <> relowner
  UNION ALL SELECT DISTINCT refobjid, 'view', ev_class::regclass::text FROM pg_rewrite r JOIN pg_depend ON objid = r.oid
    WHERE classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass AND refobjid <> ev_class
      AND rulename = '_RETURN' AND r.oid >= 16384`;

/** What belongs to a schema, and to none of its tables. */
const LOOSE = `
  UNION ALL SELECT n.nspname, '', 'routine', p.oid::regprocedure::text FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
  WHERE ${USERS_SCHEMA} AND proname !~ '^rf_[0-9a-f]{24}' AND ${notOfExtension('pg_proc', 'p.oid')}
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = p.tableoid AND objid = p.oid AND deptype = 'i')
  UNION ALL SELECT n.nspname, '', 'free sequence', c.oid::regclass::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind = 'S' AND ${USERS_SCHEMA}
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype <> 'n')
    AND NOT EXISTS (SELECT FROM pg_depend WHERE refclassid = c.tableoid AND refobjid = c.oid
      AND classid IN ('pg_attrdef'::regclass, 'pg_type'::regclass))
  UNION ALL SELECT n.nspname, '', 'unused type', t.oid::regtype::text FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace
  WHERE (typtype IN ('e', 'd', 'r') OR (SELECT relkind FROM pg_class WHERE oid = typrelid) = 'c') AND ${USERS_SCHEMA}
    AND ${notOfExtension('pg_type', 't.oid')} AND NOT EXISTS (SELECT FROM pg_depend WHERE refclassid = t.tableoid
      AND refobjid IN (t.oid, typarray) AND deptype = 'n' AND classid <> 'pg_proc'::regclass)`;

/** `table` is an expression for one table's OID. */
export const extrasQuery = (table?: string): string => `
  SELECT n.nspname, c.relname, kind, name FROM (${EXTRAS}) extras (oid, kind, name)
  JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE ${table ? `extras.oid = ${table}` : `${USERS_SCHEMA} ${LOOSE}`}`;
