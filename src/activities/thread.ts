// The entry point of a copy thread.
import { parentPort } from 'node:worker_threads';
import type { Connector } from '../connectors/contract.js';
import { builtInConnectors } from '../connectors/registry.js';
import type { Endpoint } from '../connectors/route.js';
import { messageOf, TransferError } from '../job/errors.js';
import type { Counts } from '../job/steps.js';
import { copyPartition } from './copy.js';
import type { CopyRequest, PortableEndpoint, Report, ToThread } from './thread-messages.js';

const PROGRESS_MS = 200;
const running = new Map<number, AbortController>();

function endpointOf(portable: PortableEndpoint): Endpoint {
  return { ...portable, connector: builtInConnectors.find(({ name }) => name === portable.connector) as Connector };
}

async function serve(id: number, { read, write, task, run, attempt }: CopyRequest): Promise<void> {
  const report = (message: Report) => parentPort?.postMessage({ id, ...message });
  const controller = new AbortController();
  running.set(id, controller);
  let counts: Counts | undefined;
  const timer = setInterval(() => counts && report({ progress: counts }), PROGRESS_MS);
  try {
    const loaded = await copyPartition(endpointOf(read), endpointOf(write), task, {
      run,
      attempt,
      signal: controller.signal,
      warn: (warning) => report({ warning }),
      progress: (latest) => {
        counts = latest;
      },
    });
    report({ loaded });
  } catch (error) {
    const { type, side } = error instanceof TransferError ? error : { type: 'Unexpected' as const, side: undefined };
    report({ failed: { type, side, message: messageOf(error) } });
  } finally {
    clearInterval(timer);
    running.delete(id);
  }
}

parentPort?.on('message', (message: ToThread) => {
  if ('copy' in message) void serve(message.id, message.copy);
  else running.get(message.id)?.abort();
});
