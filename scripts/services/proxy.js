import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Transform } from 'node:stream';

/** Bytes in flight on a slow link. Past this the sender waits, as it would for TCP's window. */
const WINDOW_BYTES = 16 * 1024 * 1024;

function delayed(milliseconds) {
  let [inFlight, resume] = [0, undefined];
  return new Transform({
    highWaterMark: WINDOW_BYTES,
    transform(chunk, _, done) {
      inFlight += chunk.length;
      setTimeout(() => {
        inFlight -= chunk.length;
        this.push(chunk);
        const waiting = resume;
        resume = undefined;
        waiting?.();
      }, milliseconds);
      if (inFlight + this.readableLength < WINDOW_BYTES) done();
      else resume = done;
    },
    flush: (done) => void setTimeout(done, milliseconds),
  });
}

/** A link to a server on a loopback port, which can be slow, stall or break. `through` points a URL at it. */
export async function startProxy(serverPort, { roundTripMs = 0 } = {}) {
  const links = new Set();
  const proxy = { peak: 0, open: () => links.size };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: serverPort, host: '127.0.0.1', noDelay: true });
    const link = [near, far];
    proxy.peak = Math.max(proxy.peak, links.add(link).size);
    for (const [from, to] of [link, link.toReversed()]) {
      (roundTripMs ? from.pipe(delayed(roundTripMs / 2)) : from).pipe(to);
      from.on('error', () => to.destroy()).on('close', () => setTimeout(() => to.destroySoon(), roundTripMs));
    }
    near.on('close', () => links.delete(link));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const sockets = () => [...links].flat();
  const cut = () => sockets().map((socket) => socket.destroy());
  return Object.assign(proxy, {
    through: (url) => url.replace(`:${serverPort}`, `:${server.address().port}`),
    cut,
    /** Holds back what the open connections send, until the function that it returns is called. */
    stall() {
      const held = sockets();
      for (const socket of held) socket.cork();
      return () => held.map((socket) => socket.uncork());
    },
    stop: () => Promise.all([once(server.close(), 'close'), cut()]),
  });
}
