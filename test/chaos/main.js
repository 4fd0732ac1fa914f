// npm run chaos -- [engine...] [--rounds N] [--seed N] [--fault NAME] [--mode NAME] [--without-ledger]
// docs/testing.md says what a round does and checks.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Client, Connection } from '@temporalio/client';
import { freePort } from '../../scripts/services/local.js';
import { startTemporal } from '../../scripts/services/temporal.js';
import { FAULTS } from './faults.js';
import { Lane } from './lane.js';
import { startSource } from './source.js';
import { TARGETS } from './targets.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '500' },
    seed: { type: 'string', default: '1' },
    fault: { type: 'string' },
    mode: { type: 'string' },
    'without-ledger': { type: 'boolean', default: false },
  },
});
const engines = positionals.length > 0 ? positionals : Object.keys(TARGETS);
if (engines.some((engine) => !TARGETS[engine]) || (values.fault && !FAULTS[values.fault])) {
  console.error(
    `The engines are ${Object.keys(TARGETS).join(', ')}, and the faults ${Object.keys(FAULTS).join(', ')}.`,
  );
  process.exit(2);
}

/** A server that keeps its workflows on disk. Lanes that crash it at once share one restart. */
async function startPersistentTemporal() {
  const folder = mkdtempSync(join(tmpdir(), 'rowferry-chaos-'));
  const options = { dbFile: join(folder, 'temporal.db'), port: await freePort() };
  let [server, restart] = [await startTemporal(options), undefined];
  const connection = await Connection.connect({ address: server.address });
  const restarted = async () => {
    await server.stop();
    server = await startTemporal(options);
    restart = undefined;
  };
  return {
    address: server.address,
    client: new Client({ connection }),
    crash: () => (restart ??= restarted()),
    stop: () => Promise.all([connection.close(), server.stop()]).then(() => rmSync(folder, { recursive: true })),
  };
}

process.once('SIGINT', () => process.exit(130));
const [temporal, source] = await Promise.all([startPersistentTemporal(), startSource()]);
const settings = { ...values, temporal, source, withoutLedger: values['without-ledger'] };
const lanes = engines.map((engine, at) => new Lane(engine, Number(values.seed) * 100 + at, settings));
const share = (at) => Math.ceil((Number(values.rounds) - at) / lanes.length);
const ends = await Promise.allSettled(lanes.map((lane, at) => lane.run(share(at))));
await Promise.all([temporal.stop(), source.stop()]);
for (const { reason } of ends) if (reason) throw reason;

const rounds = lanes.flatMap((lane) => lane.rounds);
const tally = (key) => {
  const names = [...new Set(rounds.map((round) => round[key]))].sort();
  return names.map((name) => `${name} ${rounds.filter((round) => round[key] === name).length}`).join(', ');
};
const broken = rounds.filter(({ problems }) => problems.length > 0);
console.log(`\nSeed ${values.seed}: ${rounds.length} rounds, ${broken.length} broken`);
for (const key of ['engine', 'mode', 'fault', 'step', 'outcome']) console.log(`${key}: ${tally(key)}`);
console.log(`points of publish: ${lanes.map((lane) => `${lane.engine} ${lane.coverage()}`).join(', ')}`);
console.log(`reads during faults: ${rounds.reduce((sum, { reads }) => sum + reads, 0)}`);
process.exit(broken.length > 0 ? 1 : 0);
