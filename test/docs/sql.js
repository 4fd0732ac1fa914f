// SQL is parsed, and not run, by the engine of its page: by the server where the tests have one, else by SQLFluff.
import { basename } from 'node:path';
import { escape as quoted } from 'mysql2';
import { useClickHouse } from '../support/clickhouse.js';
import { useMysql } from '../support/mysql.js';
import { usePostgres } from '../support/postgres.js';
import { sqlParser } from '../support/sql-parser.js';

const [postgres, mysql, clickhouse] = [await usePostgres(), await useMysql(), await useClickHouse()];
const ER_PARSE_ERROR = 1064;

const oneByOne = (parse) => async (statements) => {
  for (const sql of statements) await parse(sql);
};

const fluff = (dialect) => async (statements) => {
  const [rejected] = (await (await sqlParser(dialect))?.(statements)) ?? [];
  if (rejected) throw new Error(rejected.problem);
};

const PARSERS = {
  postgres: oneByOne((sql) => postgres.rows(`DO $parse$ BEGIN RETURN; ${sql}; END $parse$`)),
  mysql: oneByOne((sql) =>
    mysql?.rows(`PREPARE parsed FROM ${quoted(sql)}`).catch((error) => {
      if (error.errno === ER_PARSE_ERROR) throw error;
    }),
  ),
  clickhouse: oneByOne((sql) => clickhouse?.rows(`SELECT formatQuery(${quoted(sql)})`)),
  sqlite: fluff('sqlite'),
  sqlserver: fluff('tsql'),
  // SQLFluff lacks ALTER USER, whose clauses are those of CREATE USER.
  oracle: (statements) =>
    fluff('oracle')(statements.map((sql) => sql.replace(/ALTER USER (\w+)/, 'CREATE USER $1 IDENTIFIED BY secret'))),
  redshift: fluff('redshift'),
};

export function checkSql({ page, text }) {
  const statements = text.replace(/--.*/g, '').split(/;\s*$/m);
  return (PARSERS[basename(page, '.md')] ?? PARSERS.postgres)(statements.filter((sql) => sql.trim()));
}
