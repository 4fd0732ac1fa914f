import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { inRepo } from '../paths.js';
import { freePort, keepServer, scratchFolder, until } from './local.js';

/** Java takes the shell's place, and a watcher ends it when the pipe from this process closes. */
const WITH_PARENT = 'exec 3<&0; (read -r _ <&3; kill -9 $$) & exec "$@"';

/** Starts one ZooKeeper on a loopback port. */
export async function startZooKeeper({ parent } = {}) {
  await promisify(execFile)('bash', [inRepo('.ci/install/zookeeper.sh')]);
  const [folder, port] = [scratchFolder('zookeeper', parent), await freePort()];
  const config = {
    dataDir: folder,
    clientPortAddress: '127.0.0.1',
    clientPort: port,
    'admin.enableServer': false,
    forceSync: 'no',
    preAllocSize: 1024,
  };
  const lines = Object.entries(config).map(([name, value]) => `${name}=${value}\n`);
  writeFileSync(`${folder}/zoo.cfg`, lines.join(''));
  const java = [
    ...['java', '-Xmx256m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Dzookeeper.jmx.log4j.disable=true'],
    // Handing each request from thread to thread costs more than serving it.
    ...['-Dzookeeper.nio.numWorkerThreads=0', '-Dzookeeper.digest.enabled=false'],
    ...['-cp', inRepo('.cache/zookeeper-3.9.6/*'), 'org.apache.zookeeper.server.ZooKeeperServerMain', 'zoo.cfg'],
  ];
  const spawnServer = () =>
    spawn('sh', ['-c', WITH_PARENT, 'sh', ...java], { cwd: folder, stdio: ['pipe', 'ignore', 'ignore'] });
  async function serves() {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect');
    socket.setTimeout(1000, () => socket.destroy()).write('srvr');
    return (await text(socket)).includes('Mode: standalone');
  }
  return { port, ...(await keepServer({ folder, spawnServer, ready: () => until(serves, 'ZooKeeper') })) };
}
