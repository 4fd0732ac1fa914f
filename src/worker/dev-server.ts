import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

export interface DevServerOptions {
  /** Where to keep workflows, so that a later server resumes them. Default: in memory. */
  readonly dbFile?: string;
  /** Default: a free one. */
  readonly port?: number;
  /** Also serves the web UI. */
  readonly ui?: boolean;
  /** Further arguments for `temporal server start-dev`. */
  readonly extraArgs?: readonly string[];
}

export interface DevServer {
  readonly address: string;
  readonly uiUrl?: string;
  stop(): Promise<void>;
}

export type HostReply = Pick<DevServer, 'address' | 'uiUrl'> | { readonly error: string };

/**
 * Starts a Temporal dev server on a loopback port, from `ROWFERRY_TEMPORAL_BIN`, else `temporal` on the PATH,
 * else the SDK's download. It prints nothing, and stops when this process ends, however that happens.
 */
export async function startDevServer(options: DevServerOptions = {}): Promise<DevServer> {
  const host = fork(fileURLToPath(new URL('./dev-server-host.js', import.meta.url)), [JSON.stringify(options)], {
    execArgv: [],
    // In a process group of its own, it outlives a Ctrl-C for long enough to clean up.
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  const exited = once(host, 'exit');
  const [reply] = (await Promise.race([once(host, 'message'), exited.then(() => [{ error: 'it exited' }])])) as [
    HostReply,
  ];
  const stop = async () => {
    if (host.connected) host.disconnect();
    await exited;
  };
  if (!('error' in reply)) return { ...reply, stop };
  await stop();
  throw new Error(
    `cannot start a Temporal dev server: ${reply.error}. Install the Temporal CLI and put it on the PATH or in ` +
      'ROWFERRY_TEMPORAL_BIN, or set TEMPORAL_ADDRESS to a server that runs.',
  );
}
