// DuckDB and Spark, installed under .cache/ on first use and kept running between timings.
import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { inRepo } from '../../scripts/paths.js';
import { quoted, sh } from './shell.js';

const HOME = inRepo('.cache/peers');
const PACKAGES = [
  'pyspark==4.3.0',
  'duckdb==1.5.5',
  'duckdb-extension-postgres-scanner==1.5.5',
  'duckdb-extension-mysql-scanner==1.5.5',
  'tpchgen-cli',
];
const JARS = ['org.postgresql:postgresql:42.7.15', 'com.mysql:mysql-connector-j:9.7.0'];

/** The path of a program in the peers' Python environment. */
export async function peerTool(name) {
  if (!existsSync(`${HOME}/venv/bin/tpchgen-cli`)) {
    console.error('Installing the peers.');
    await sh(
      `python3 -m venv ${quoted(`${HOME}/venv`)} && ${quoted(`${HOME}/venv/bin/pip`)} install -q ${PACKAGES.join(' ')}`,
    );
  }
  return `${HOME}/venv/bin/${name}`;
}

export async function startPeers() {
  const python = await peerTool('python');
  for (const jar of existsSync(`${HOME}/jars`) ? [] : JARS) {
    await sh(`mvn -q dependency:copy -Dartifact=${jar} -DoutputDirectory=${quoted(`${HOME}/jars`)}`);
  }
  const env = { ...process.env, SPARK_LOCAL_IP: '127.0.0.1', TZ: 'UTC' };
  const child = spawn(python, [inRepo('bench/harness/peers.py'), `${HOME}/jars`], {
    env,
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const replies = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const ask = async (request) => {
    child.stdin.write(`${JSON.stringify(request)}\n`);
    const { error } = JSON.parse((await replies.next()).value ?? '{"error": "the peers\' process ended"}');
    if (error) throw new Error(error);
  };
  return {
    /** Runs SQL on a new DuckDB connection, with its postgres and mysql extensions loaded. */
    duckdb: (sql) => ask({ duckdb: sql }),
    /** Copies with Spark. `read` and `write` are option bags with a `format`; `write` has a `mode` too. */
    spark: (read, write) => ask({ spark: { read, write } }),
    /** Starts a peer ahead of the timings. */
    warm: (name) => ask({ warm: name }),
    stop: () => child.stdin.end(),
  };
}
