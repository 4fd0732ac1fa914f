import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { LongestFirst } from './test/support/sequencer.js';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    globalSetup: ['test/support/servers.js'],
    // Tests run the built package, as users do, so Node loads it rather than Vite.
    server: { deps: { external: [/\/dist\//] } },
    sequence: { sequencer: LongestFirst },
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Many tests wait for a timeout or a server, so one more than there are cores.
    maxWorkers: Math.min(availableParallelism() + 1, 6),
  },
});
