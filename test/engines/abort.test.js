import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Steps } from '../../dist/activities/steps.js';
import { resolverFor } from '../../dist/worker/resolve.js';

test.each([
  'postgres://etl@SERVER/db?connectTimeout=0',
  'redshift://etl@SERVER/db',
  'mysql://etl@SERVER/db',
  'clickhouse://SERVER/db',
  'sqlserver://etl@SERVER',
  'oracle://etl@SERVER/db',
])(
  '%s: a step that is cancelled in the middle of its login ends',
  async (form) => {
    const [controller, sockets] = [new AbortController(), []];
    const server = createServer((socket) => {
      sockets.push(socket.on('error', () => {}));
      socket.once('data', () => {
        controller.abort();
        setTimeout(() => socket.destroy(), 100);
      });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const read = {
      url: form.replace('SERVER', `127.0.0.1:${server.address().port}`),
      password: 'unused',
      dbtable: 't',
    };
    const run = { id: '0'.repeat(24), workflowId: '', lockTimeoutMs: 1 };
    const step = new Steps(resolverFor({})).readRows({ run, read }, { attempt: 1, signal: controller.signal });
    await expect(step).rejects.toMatchObject({ name: 'TransferError' });
    expect(sockets.length).toBeGreaterThan(0);
  },
  20_000,
);
