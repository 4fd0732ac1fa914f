// The servers that all test files share. A file that needs another engine, or a server to crash, starts its own.
import { startPostgres } from '../../scripts/services/postgres.js';

export default async function setup(project) {
  await import('../../scripts/build.js');
  const { startTemporal } = await import('../../scripts/services/temporal.js');
  const ownPostgres = process.env.ROWFERRY_TEST_POSTGRES_URL;
  const [temporal, postgres] = await Promise.all([
    // A low threshold, so that a job of a hundred partitions already continues as new.
    startTemporal({ extraArgs: ['--dynamic-config-value', 'limit.historyCount.suggestContinueAsNew=250'] }),
    ownPostgres ? { url: ownPostgres, stop() {} } : startPostgres({ settings: { fsync: 'off', scram_iterations: 16 } }),
  ]);
  project.provide('temporalAddress', temporal.address);
  project.provide('postgresUrl', postgres.url);
  return () => Promise.all([temporal.stop(), postgres.stop()]);
}
