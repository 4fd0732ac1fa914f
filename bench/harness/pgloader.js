import { writeFileSync } from 'node:fs';
import { quoted, sh } from './shell.js';

/** Fewer than four workers stall it: each table takes a reader and its writers. */
const TUNED = 'data only, create no tables, workers = 4, concurrency = 2, batch rows = 25000, prefetch rows = 25000';

/**
 * pgloader as a baseline. `command` gets the options that suit every source, and returns its command file, which must
 * load the table dst.
 */
export const pgloader = (bench, command) => ({
  optional: true,
  async run() {
    const file = `${await bench.scratch()}/command.load`;
    writeFileSync(file, `${command(TUNED)};\n`);
    await sh(
      `pgloader --dynamic-space-size 8192 --quiet --on-error-stop --root-dir ${quoted(`${file}.logs`)} ${quoted(file)}`,
    );
  },
});
