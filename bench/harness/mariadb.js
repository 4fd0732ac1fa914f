import { startMariaDb } from '../../scripts/services/mariadb.js';
import { quoted, sh } from './shell.js';

/** A MariaDB that holds a copy of the source table, with what each contender needs to reach it. */
export async function useMariaDb(bench, source) {
  const server = await bench.once('mariadb', () =>
    startMariaDb({ flags: ['--innodb-buffer-pool-size=1G', '--innodb-log-file-size=1G'] }),
  );
  const { port, password } = new URL(server.url);
  const client = (sql, flags = '') =>
    `mariadb --no-defaults -h127.0.0.1 -P${port} -uadmin -p${password} --default-character-set=utf8mb4 --local-infile -N ${flags} -e ${quoted(sql)}`;
  const url = `${server.url}bench`;
  await sh(client('CREATE DATABASE IF NOT EXISTS bench'));
  await bench.once(`mariadb ${source.name}`, async () => {
    await bench.transfer({ read: source.read, write: { url, dbtable: source.name, copyIndexes: true } });
    await sh(client(`ANALYZE TABLE bench.${source.name}`));
  });
  const spark = (dbtable) => ({
    format: 'jdbc',
    url: `jdbc:mysql://127.0.0.1:${port}/bench?rewriteBatchedStatements=true&useCursorFetch=true`,
    ...{ user: 'admin', password, dbtable, fetchsize: 10_000, batchsize: 10_000, preferTimestampNTZ: true },
  });
  const attach = `ATTACH 'host=127.0.0.1 port=${port} user=admin password=${password} database=bench' AS m (TYPE mysql)`;
  return {
    client,
    sql: (statement) => sh(client(statement)),
    url,
    spark,
    attach,
    read: { url, dbtable: source.name, ...source.cut },
  };
}
