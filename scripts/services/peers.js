// DuckDB and Spark, for the benchmark and for comparing answers. They are installed under .cache/ on first use.
import { execFileSync, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { inRepo } from '../paths.js';
import { pythonWith } from './python.js';

const JAR_FOLDER = inRepo('.cache/peer-jars');
const PACKAGES = [
  'pyspark==4.3.0',
  'duckdb==1.5.5',
  'duckdb-extension-postgres-scanner==1.5.5',
  'duckdb-extension-mysql-scanner==1.5.5',
  'tpchgen-cli',
];
const JARS = ['org.postgresql:postgresql:42.7.15', 'com.mysql:mysql-connector-j:9.7.0'];

/** The path of a program in the peers' Python environment. */
export const peerTool = (name) => join(dirname(pythonWith('peers', PACKAGES)), name);

export function startPeers() {
  for (const jar of JARS) {
    if (existsSync(`${JAR_FOLDER}/${jar.split(':').slice(1).join('-')}.jar`)) continue;
    execFileSync('mvn', ['-q', 'dependency:copy', `-Dartifact=${jar}`, `-DoutputDirectory=${JAR_FOLDER}`]);
  }
  const env = { ...process.env, SPARK_LOCAL_IP: '127.0.0.1', TZ: 'UTC' };
  const child = spawn(peerTool('python'), [inRepo('scripts/services/peers.py'), JAR_FOLDER], {
    env,
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const replies = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const ask = async (request) => {
    child.stdin.write(`${JSON.stringify(request)}\n`);
    const { value, error } = JSON.parse((await replies.next()).value ?? '{"error": "the peers\' process ended"}');
    if (error) throw new Error(error);
    return value;
  };
  return {
    /** Runs SQL on a new DuckDB connection, with its postgres and mysql extensions loaded. */
    duckdb: (sql) => ask({ duckdb: sql }),
    /** Copies with Spark. `read` and `write` are option bags with a `format`; `write` has a `mode` too. */
    spark: (read, write) => ask({ spark: { read, write } }),
    /** The ids that Spark reads in each partition. */
    sparkPartitions: (read) => ask({ partitions: read }),
    /** Starts a peer ahead of the timings. */
    warm: (name) => ask({ warm: name }),
    stop: () => child.stdin.end(),
  };
}
