// npm start: loads real US flight data and copies it between two PostgreSQL tables, on servers that it starts and stops itself.
import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, makeTelemetryFilterString, NativeConnection, Runtime } from '@temporalio/worker';
import pg from 'pg';
import { startTransfer } from 'rowferry';
import { createWorker } from 'rowferry/worker';
import { follow } from '../dist/cli/follow.js';
import { resultLine } from '../dist/cli/format.js';
import { inRepo } from '../scripts/paths.js';
import { startPostgres } from '../scripts/services/postgres.js';
import { startTemporal } from '../scripts/services/temporal.js';

/** The US Bureau of Transportation Statistics' on-time records, as the vega-datasets package ships them. */
const FLIGHTS = inRepo('node_modules/vega-datasets/data/flights-3m.parquet');

async function showAgreement(sql) {
  const summary = async (table) => {
    const hash = 'sum(hash_record_extended(t, 0)::numeric)';
    const { rows } = await sql.query(`SELECT count(*), ${hash} AS checksum FROM ${table} t`);
    console.log(`   ${table.padEnd(13)} ${rows[0].count} rows, checksum ${rows[0].checksum}`);
    return JSON.stringify(rows);
  };
  if ((await summary('flights')) !== (await summary('flights_copy'))) throw new Error('Source and target differ.');
  console.log('\nSource and target agree.');
}

async function demo(client, sql) {
  const transfer = async (job) => {
    const result = await follow(client, await startTransfer(client, job), 'rowferry');
    console.log(`   ${resultLine(result)}`);
  };
  console.log('\n1. Load three million flights from a Parquet file.');
  await transfer({ read: { path: FLIGHTS }, write: { connectionName: 'demo', dbtable: 'flights' } });
  await sql.query('ANALYZE flights');

  const read = { connectionName: 'demo', dbtable: 'flights', partitionColumn: 'distance', numPartitions: 4 };
  const write = { connectionName: 'demo', dbtable: 'flights_copy' };
  console.log('\n2. Copy them to a new table, in partitions.');
  await transfer({ read, write });
  console.log('\n3. Overwrite the copy. Its readers see the old rows until the new ones are all there.');
  await transfer({ read, write: { ...write, mode: 'overwrite' } });
  console.log('\n4. Compare.');
  await showAgreement(sql);
}

console.log('Starting Temporal, PostgreSQL and a worker.');
// Without this, the SDK's native core prints its own warnings.
const logging = { filter: makeTelemetryFilterString({ core: 'ERROR', other: 'ERROR' }), forward: {} };
Runtime.install({ logger: new DefaultLogger('ERROR'), shutdownSignals: [], telemetryOptions: { logging } });
const [temporal, postgres] = await Promise.all([startTemporal(), startPostgres()]);
const { address } = temporal;
const [connection, native] = await Promise.all([
  Connection.connect({ address }),
  NativeConnection.connect({ address }),
]);
const sql = new pg.Client(postgres.url);
try {
  await sql.connect();
  const worker = await createWorker({ connections: { demo: { url: postgres.url } } }, { connection: native });
  await worker.runUntil(() => demo(new Client({ connection }), sql));
} finally {
  await Promise.all([sql.end(), connection.close(), native.close()]);
  await Promise.all([temporal.stop(), postgres.stop()]);
}
