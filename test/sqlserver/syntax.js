import { execFile, execFileSync } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { inRepo } from '../../scripts/paths.js';
import { needs } from '../support/needs.js';

/**
 * teesql's INSERT BULK lacks COLLATE and the type `time`, both of which the manual allows. So the column list is read
 * as CREATE TABLE's, whose grammar includes it, and the rest around a plain one.
 */
function readable(sql) {
  const [, table, list, options] = /^INSERT BULK (\[.*?\]) (\(\[.*?\))( WITH .*|)$/s.exec(sql) ?? [];
  return list ? `CREATE TABLE ${table} ${list}; INSERT BULK ${table} ([a] int)${options}` : sql;
}

/** As `sqlParser`, with teesql. */
export const teesql = await needs('Go, to build teesql', async () => {
  await promisify(execFile)('bash', [inRepo('.ci/install/tsql-parser.sh')]);
  return async (statements) => {
    const problems = JSON.parse(
      execFileSync(inRepo('.cache/tsql-parser'), { input: JSON.stringify(statements.map(readable)) }),
    );
    return statements.flatMap((sql, at) => (problems[at] ? { sql, problem: problems[at] } : []));
  };
});

/** One of each kind: statements that differ only in names, literals and numbers count as one. */
function kinds(statements) {
  const shape = (sql) => sql.replace(/\[(?:[^\]]|\]\])*\]|N?'(?:[^']|'')*'|\d+/g, '?');
  return [...new Map(statements.map((sql) => [shape(sql), sql])).values()];
}

const BROKEN = [
  'SELECT [a] FROM [t] WHERE',
  'SELECT [a] FROM [t] LIMIT 5',
  'SELECT `a` FROM [t]',
  'SELECT CONVERT(nvarchar(41) [a]) FROM [t]',
  'CREATE TABLE IF NOT EXISTS [t] ([a] int)',
  'INSERT INTO [t] ([a] SELECT 1',
  'INSERT BULK [t] ([a] int) WITH',
  'KILL',
];

/** A file's last test: all that its server was sent, but for the statements that the parser has no grammar for. */
export function testSyntax(name, parse, server, unknown = /^$/) {
  test.skipIf(!parse)(`${name} accepts every statement that was sent, and rejects broken ones`, async ({ skip }) => {
    const sent = kinds(server.statements).filter((sql) => !unknown.test(sql));
    skip(sent.length === 0, 'no other test of this file has run');
    const rejected = await parse([...sent, ...BROKEN]);
    expect(rejected.map(({ sql, problem }) => (BROKEN.includes(sql) ? sql : { sql, problem }))).toEqual(BROKEN);
  });
}
