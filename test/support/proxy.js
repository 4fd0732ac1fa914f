import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/**
 * Stands between rowferry and a test server. `cutAfter(pattern)` lets the next request that matches reach the server,
 * and then drops the connection in place of its reply, as a crash at that moment would.
 */
export async function cuttingProxy(url) {
  const { hostname, port } = new URL(url);
  let pattern;
  const server = createServer((client) => {
    const upstream = connect(Number(port), hostname);
    let doomed = false;
    const end = () => [client, upstream].map((socket) => socket.destroy());
    client.on('data', (bytes) => {
      if (pattern?.test(bytes.toString())) [doomed, pattern] = [true, undefined];
      upstream.write(bytes);
    });
    upstream.on('data', (bytes) => (doomed ? end() : client.write(bytes)));
    client.on('error', end).on('close', end);
    upstream.on('error', end).on('close', () => client.end());
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return {
    url: url.replace(`:${port}/`, `:${server.address().port}/`),
    cutAfter(next) {
      pattern = next;
    },
  };
}
