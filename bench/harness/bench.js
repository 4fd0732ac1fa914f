import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { startPeers } from '../../scripts/services/peers.js';
import { startPostgres } from '../../scripts/services/postgres.js';
import { startTemporal } from '../../scripts/services/temporal.js';
import { SHAPES } from './shapes.js';
import { SourceTable } from './source-table.js';
import { startWorker } from './worker.js';

/** Rows per CPU second, for the engines of which only our own encoding and decoding can be measured. */
const CODEC_GOAL = 300_000;

const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

export async function timed(work) {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

export const against = (value, goal) =>
  `${value.toFixed(2)}${goal === undefined ? '' : ` (goal ${goal}${value > goal ? ', MISSED' : ''})`}`;

/** What suites share. Servers start on first use and stop at the end. */
export class Bench {
  #resources = new Map();
  #closers = [];
  /** Of each comparison. */
  results = [];

  constructor(settings) {
    Object.assign(this, settings);
  }

  /** Starts something once for all suites. Its `stop` method, if it has one, is called at the end. */
  once(name, start) {
    if (!this.#resources.has(name)) {
      const resource = Promise.resolve(start());
      this.#resources.set(name, resource);
      this.#closers.unshift(() =>
        resource.then(
          (started) => started?.stop?.(),
          () => {},
        ),
      );
    }
    return this.#resources.get(name);
  }

  async scratch() {
    const path = () => mkdtempSync(join(tmpdir(), 'rowferry-bench-'));
    const made = await this.once('scratch', (folder = path()) => ({
      folder,
      stop: () => rmSync(folder, { recursive: true }),
    }));
    return made.folder;
  }

  /** The table of the chosen shape, in a PostgreSQL with its default, durable settings. */
  async source(rows = this.rows) {
    const { url } = await this.once('postgres', () => startPostgres({ settings: { max_wal_size: '4GB' } }));
    return this.once(`source ${rows}`, () => SourceTable.create(url, this.shape, rows));
  }

  async client() {
    const { address } = await this.once('temporal', () => startTemporal());
    const { connection } = await this.once('connection', async () => {
      const connection = await Connection.connect({ address });
      return { connection, stop: () => connection.close() };
    });
    return new Client({ connection });
  }

  async newWorker(name) {
    const client = await this.client();
    return this.once(`worker ${name}`, () => startWorker(client, client.connection.options.address));
  }

  /** Runs a job on the warm worker. */
  async transfer(job) {
    return (await this.newWorker('warm')).run(job);
  }

  /** Throws unless what these write options made has the source's rows, when they are copied back to its server. */
  async expectSame(source, { mode: _, ...options }) {
    await source.emptyCopy('back');
    const schema = options.format === 'csv' ? await source.schema() : undefined;
    const write = { url: source.url, dbtable: 'back', mode: 'append', reliabilityLevel: 'BEST_EFFORT' };
    await this.transfer({ read: { ...options, schema }, write });
    await source.expectCopy('back');
  }

  wants(name) {
    return name.toLowerCase().includes(this.only.toLowerCase());
  }

  /**
   * Times a job beside its baselines, in turns, after one untimed run of the job.
   *
   * `reset` runs before each timing, and `check` after each contender's first, with its name and result. A baseline has
   * `run`, and may have the `goal` for our time divided by its own. One that is `optional`, or names a `peer` ("duckdb"
   * or "spark"), runs only with --peers, unless it is `always` wanted. A peer's `run` gets the peers.
   */
  async compare({ name, job, reset = () => {}, check, baselines }) {
    if (this.memory || !this.wants(name)) return;
    const chosen = Object.entries(baselines).filter(
      ([name, { peer, optional, always }]) =>
        always || !(peer || optional) || (this.peers && !this.without.includes(name)),
    );
    const peers = chosen.some(([, { peer }]) => peer) ? await this.once('peers', startPeers) : undefined;
    for (const [, { peer }] of chosen) if (peer) await peers.warm(peer);
    const contenders = [['rowferry', { run: () => this.transfer(job) }], ...chosen];
    const times = contenders.map(() => []);
    await reset('rowferry');
    await this.transfer(job);
    for (let turn = 0; turn < this.runs; turn++) {
      for (const [index, [contender, { run }]] of contenders.entries()) {
        await reset(contender);
        let result;
        times[index].push(
          await timed(async () => {
            result = await run(peers);
          }),
        );
        if (turn === 0) await check(contender, result);
      }
    }
    const medians = contenders.map(([contender], index) => [contender, median(times[index])]);
    this.results.push({ name, medians: Object.fromEntries(medians) });
    console.log(name);
    for (const [index, [contender, { goal }]] of contenders.entries()) {
      const all = times[index].map((seconds) => seconds.toFixed(2)).join(' ');
      const ratio = index > 0 ? `  ratio ${against(median(times[0]) / median(times[index]), goal)}` : '';
      console.log(`  ${contender.padEnd(14)} ${median(times[index]).toFixed(2)} s  [${all}]${ratio}`);
    }
  }

  /** Prints the median of something that has no baseline. `goal` is in seconds. */
  async time({ name, run, goal, runs = this.runs, warm = run }) {
    if (this.memory || !this.wants(name)) return;
    await warm();
    const times = [];
    for (let turn = 0; turn < runs; turn++) times.push(await timed(run));
    console.log(`${name}\n  seconds ${against(median(times), goal)}`);
  }

  /** Prints how many rows `pass` gets through in a second of CPU time. It is repeated until there have been enough. */
  async rate({ name, rowsPerPass, pass, goal = this.shape === SHAPES.reference ? CODEC_GOAL : undefined }) {
    if (this.memory || !this.wants(name)) return;
    const passes = Math.ceil(this.rows / rowsPerPass);
    const rates = [];
    for (let turn = 0; turn < this.runs; turn++) {
      const before = process.cpuUsage();
      for (let done = 0; done < passes; done++) await pass();
      const { user, system } = process.cpuUsage(before);
      rates.push(Math.round((passes * rowsPerPass * 1e6) / (user + system)));
    }
    const verdict = goal ? ` (goal ${goal}${median(rates) < goal ? ', MISSED' : ''})` : '';
    console.log(`${name}\n  rows per CPU second ${median(rates)}${verdict}  [${rates.join(' ')}]`);
  }

  /** With --memory: the time and peak memory of jobs on a new worker, for a table and for one ten times its size. */
  async scaling({ name, jobsFor }) {
    if (!this.memory || !this.wants(name)) return;
    const measured = [];
    for (const rows of [this.rows / 10, this.rows]) {
      const jobs = await jobsFor(await this.source(rows));
      const worker = await this.newWorker(`${name} ${rows}`);
      const run = async (list) => {
        for (const job of list) await worker.run(job);
      };
      await run(await jobsFor(await this.source(30_000)));
      measured.push({ rows, seconds: await timed(() => run(jobs)), megabytes: worker.peakMegabytes() });
      await worker.stop();
    }
    const [small, large] = measured;
    console.log(name);
    for (const { rows, seconds, megabytes } of measured) {
      console.log(`  ${String(rows).padEnd(12)} ${seconds.toFixed(2)} s  ${Math.round(megabytes)} MiB`);
    }
    const [time, memory] = [large.seconds / small.seconds, large.megabytes / small.megabytes];
    console.log(`  time ${against(time, 11)}, memory ${against(memory, 1.2)}`);
  }

  async close() {
    for (const close of this.#closers.splice(0)) await close();
  }
}
