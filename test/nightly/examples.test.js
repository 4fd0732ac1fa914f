import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { countdown } from '../../examples/countdown-connector.js';
import { inRepo } from '../../scripts/paths.js';
import { collect } from '../support/steps.js';

const run = async (example) => (await promisify(execFile)(process.execPath, [inRepo(`examples/${example}`)])).stdout;

test('the demo ends with source and target in agreement', { timeout: 300_000 }, async () => {
  expect(await run('demo.js')).toMatch(/flights_copy +3000000 rows.*Source and target agree\./s);
});

test('the nightly examples run', async () => {
  expect((await run('nightly/main.js')).match(/✓/g)).toHaveLength(5);
});

test('a worker registers the example connector, and a job picks it with driver', async () => {
  const read = { driver: 'countdown', countdown: 5, filter: { column: 'id', op: '<', value: 4 } };
  expect((await collect(read, { connectors: [countdown] })).rows.flat().sort()).toEqual(['1', '2', '3']);
});
