// The servers that all test files share. A file that needs a server of other settings, or one to crash, starts its own.
import { keepTemporaryFilesInMemory } from './memory-folder.js';
import { needs } from './needs.js';

export default async function setup(project) {
  await import('../../scripts/build.js');
  keepTemporaryFilesInMemory();
  const service = async (name) => import(`../../scripts/services/${name}.js`);
  const own = (engine) =>
    process.env[`ROWFERRY_TEST_${engine}_URL`] && { url: process.env[`ROWFERRY_TEST_${engine}_URL`] };
  // A low threshold, so that a job of a hundred partitions already continues as new.
  const extraArgs = ['--dynamic-config-value', 'limit.historyCount.suggestContinueAsNew=250'];
  // A zone other than UTC, so that no test passes by the luck of one.
  const flags = ['--innodb-flush-log-at-trx-commit=0', '--default-time-zone=-08:00'];
  const started = await Promise.all([
    (await service('temporal')).startTemporal({ extraArgs }),
    own('POSTGRES') || (await service('postgres')).startPostgres({ settings: { fsync: 'off', scram_iterations: 16 } }),
    own('MYSQL') || needs('MariaDB (mariadbd)', async () => (await service('mariadb')).startMariaDb({ flags })),
    own('MYSQL8') ||
      needs('MySQL 8 (micromamba)', async () =>
        (await service('mysql8')).startMysql8({
          flags: [...flags, '--sync-binlog=0', '--local-infile=ON', '--performance-schema=OFF'],
        }),
      ),
    own('CLICKHOUSE') || needs('chdb', async () => (await service('clickhouse')).startClickHouse()),
  ]);
  const [temporal, postgres, mysql, mysql8, clickhouse] = started;
  project.provide('temporalAddress', temporal.address);
  project.provide('postgresUrl', postgres.url);
  project.provide('mysqlUrl', mysql?.url);
  project.provide('mysql8Url', mysql8?.url);
  project.provide('clickhouseUrl', clickhouse?.url);
  project.provide('released', await needs('the released commit', (await service('released')).buildReleased));
  return () => Promise.all(started.map((server) => server?.stop?.()));
}
