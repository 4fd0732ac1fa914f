import { AsyncLocalStorage } from 'node:async_hooks';
import { buffer } from 'node:stream/consumers';
import { vi } from 'vitest';
import { localStore } from '../../dist/connectors/storage/local-store.js';

// One for all, since Node visits each that has ever been used whenever it makes a promise.
const late = new AsyncLocalStorage();

/** Holds the next publish before its nth call to the store. Once it is woken, `watch` runs after each of its calls. */
export function freezeAt(calls, copies, watch) {
  const [frozen, woken] = [0, 1].map(() => {
    let resolve;
    return Object.assign(new Promise((done) => (resolve = done)), { resolve: () => resolve() });
  });
  if (copies) vi.spyOn(localStore, 'renames', 'get').mockReturnValue(false);
  for (const name of ['list', 'children', 'move', 'write', 'claim', 'remove', 'removeFolder']) {
    const copyFile = async (from, to) => localStore.write(to, [await buffer(localStore.read(from))]);
    const real = copies && name === 'move' ? copyFile : localStore[name];
    vi.spyOn(localStore, name).mockImplementation(async (...args) => {
      if (late.getStore() !== frozen) return real(...args);
      if (calls-- === 0) await Promise.all([frozen.resolve(), woken]);
      const result = await late.run(undefined, real, ...args);
      if (calls < 0) await late.run(undefined, watch);
      return result;
    });
  }
  return (publish) => {
    const ended = late.run(frozen, publish).catch(() => {});
    const wake = () => Promise.all([woken.resolve(), ended]);
    return Promise.race([frozen.then(() => wake), ended.then(() => undefined)]);
  };
}
