import oracledb from 'oracledb';
import { describe, expect, test } from 'vitest';
import { RowEncoder } from '../../dist/connectors/oracle/binds.js';
import { dialect } from '../../dist/connectors/oracle/dialect.js';
import { RowDecoder } from '../../dist/connectors/oracle/fetch.js';
import { oracleType } from '../../dist/connectors/oracle/types.js';
import { parseSchema } from '../../dist/job/types/ddl.js';
import { Stepper } from '../../dist/testing/index.js';
import { useH2 } from '../support/oracle.js';
import { sqlParser } from '../support/sql-parser.js';
import { collect, copy } from '../support/steps.js';

const [db, parse] = await Promise.all([useH2(), sqlParser('oracle')]);

const SCHEMA = 'id INT NOT NULL, day DATE, at TIMESTAMP, note STRING, raw BINARY, code VARCHAR(3), score DOUBLE';
const ROW = ['1', '2024-01-01', '2024-01-01 00:00:00+00', '', '\\x', 'a', '1'];

/** The grammar lacks these, although Oracle's manual has them. */
const UNKNOWN_TO_PARSER =
  /^(LOCK TABLE "\w+"\."\w+" IN (ROW SHARE|(ROW )?EXCLUSIVE) MODE( WAIT \d+)?|SET TRANSACTION ISOLATION LEVEL SERIALIZABLE|TRUNCATE TABLE \S+ CASCADE)(?=;?$)/gm;

/** Takes the connector through each of its paths. */
async function tour() {
  const source = (extra = '') => ({
    memory: { columns: parseSchema(SCHEMA + extra, 'schema'), partitions: [extra ? [] : [ROW]] },
  });
  const write = (options, from = source(), table = 't_tour') => copy(from, db.side(table, options), db.config);
  const read = (options) => collect(db.side('t_tour', options), db.config);
  const direct = { reliabilityLevel: 'BEST_EFFORT', mode: 'overwrite' };
  await write({ ...direct, tableComment: 'new', isolationLevel: 'SERIALIZABLE' });
  await write(direct);
  await write({ ...direct, truncate: true });
  await write({ mode: 'overwrite', verify: true });
  await write({ mode: 'overwrite', truncate: true, preactions: 'DELETE FROM %s' });
  await write(
    { mode: 'upsert', upsertKeyColumns: 'id', upsertOrderColumn: 'day', addColumns: true },
    source(', more INT'),
  );
  await db.rows('CREATE UNIQUE INDEX t_tour_code ON t_tour ("code")');
  await write(
    { mode: 'upsert', upsertKeyColumns: 'id', copyIndexes: true },
    db.side('t_tour', { jobBookmarkKeys: 'id' }),
    't_copy',
  );
  const abandoned = await new Stepper(source(), db.side('t_tour', { mode: 'overwrite' }), db.config).upToPublish();
  db.standIn.onCall = (sql) => sql.startsWith('BEGIN') && Promise.reject(new Error('ORA-00054: busy'));
  await expect(abandoned.publish()).rejects.toThrow('busy');
  db.standIn.onCall = undefined;
  await db.rows("UPDATE rowferry_ledger SET created_at = DATE '2000-01-01'");
  await abandoned.cleanUp();
  await read({ partitionColumn: 'score', numPartitions: 2, snapshot: true, hint: '/*+ FULL(t) */' });
  await read({ hashfield: 'note', hashpartitions: 3, filter: { column: 'note', op: 'startsWith', value: 'a' } });
  await read({ limit: 1 });
}

/** Statements for types and options that H2 cannot run. */
function beyondH2() {
  const types = ['NCLOB', 'NVARCHAR2(9)', 'JSON', 'BOOLEAN', 'BINARY_FLOAT', 'FLOAT(126)', 'NUMBER(5,-2)', 'RAW(9)'];
  types.push(
    'TIMESTAMP(9)',
    'TIMESTAMP(6) WITH LOCAL TIME ZONE',
    'INTERVAL YEAR(9) TO MONTH',
    'INTERVAL DAY(9) TO SECOND(9)',
  );
  const columns = [...types, 'XMLTYPE'].map((name, at) => ({ ...oracleType(name), name: `c${at}`, native: { name } }));
  const encoder = new RowEncoder(oracledb, columns.slice(0, -1), { emptyStrings: 'error', unicode: true });
  const [{ columns: names, values }] = encoder.insertions([types.map(() => null)]);
  const literals = [
    ['1', 'BOOLEAN'],
    ['-Infinity', 'DOUBLE'],
    ['0.5', 'FLOAT'],
    ['\\x00', 'BINARY'],
    ['P1Y', 'INTERVAL'],
    ['PT1S', 'INTERVAL'],
  ];
  const where = literals.map(
    ([value, type]) => `${dialect.operand(columns[0])} = ${dialect.literal(value, parseSchema(`c ${type}`)[0].type)}`,
  );
  return [
    ...types.map((type) => `CREATE TABLE t (c ${type})`),
    dialect.insert('t', names, `VALUES (${values})`),
    ...columns.map((column) => dialect.select({ list: new RowDecoder([column]).selectList, from: 't' })),
    dialect.select({ list: '*', from: 't', where: where.join(' OR ') }),
    dialect.tablesQuery,
    `SELECT ${dialect.string('a'.repeat(4001))} FROM dual`,
    'TRUNCATE TABLE "ETL"."T" CASCADE',
  ];
}

/** One statement of each form, and those that blocks hold as text. */
function forms(statements) {
  const inner = statements.flatMap((sql) => [...sql.matchAll(/EXECUTE IMMEDIATE '((?:[^']|'')*)'/g)]);
  const all = [...statements, ...inner.map(([, sql]) => sql.replaceAll("''", "'"))];
  return [...new Map(all.map((sql) => [sql.replace(/"[^"]*"|'[^']*'(, '[^']*')*|\d+/g, '?'), sql])).values()];
}

describe.skipIf(!db || !parse)("SQLFluff's grammar for Oracle", () => {
  test('accepts every form of statement that the connector sends, and rejects broken ones', async () => {
    await tour();
    const statements = forms([...db.standIn.sent, ...beyondH2()]).map((sql) =>
      sql.replace(UNKNOWN_TO_PARSER, 'COMMIT'),
    );
    const broken = [
      'SELECT a FROM t FETCH FIRST ROWS 1',
      'MERGE INTO t USING s ON (t.a = s.a) WHEN MATCHED UPDATE SET t.b = s.b',
      'ALTER TABLE t RENAME TO',
      'CREATE TABLE t (a NUMBER(1), b VARCHAR2(3 CHAR)',
      'INSERT INTO t (a) VALUES (TO_NUMBER(:v1)',
      'BEGIN\nDELETE FROM t;\nEXCEPTION WHEN OTHERS ROLLBACK; RAISE;\nEND;',
    ];
    const rejected = await parse([...statements, ...broken]);
    expect(statements.length).toBeGreaterThan(80);
    expect(rejected.map(({ sql }) => sql)).toEqual(broken);
  });
});
