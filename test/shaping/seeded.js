import { hash } from 'node:crypto';

/** Picks the same choices for the same seed. */
export function seeded(seed) {
  let count = 0;
  return { pick: (choices) => choices[hash('md5', `${seed} ${count++}`, 'buffer').readUInt32BE() % choices.length] };
}
