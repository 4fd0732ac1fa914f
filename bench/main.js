// npm run bench -- [suite...] [--rows N] [--runs N] [--shape NAME] [--only TEXT] [--memory]
//   [--peers [--without NAME]...] [--chart FILE]
// Every other file in this folder is a suite: its default export gets a Bench. docs/performance.md has the method.
import { readdirSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { inRepo } from '../scripts/paths.js';
import { Bench } from './harness/bench.js';
import { chartOf } from './harness/chart.js';
import { SHAPES } from './harness/shapes.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rows: { type: 'string' },
    runs: { type: 'string', default: '3' },
    shape: { type: 'string', default: 'reference' },
    only: { type: 'string', default: '' },
    peers: { type: 'boolean', default: false },
    without: { type: 'string', multiple: true, default: [] },
    chart: { type: 'string' },
    memory: { type: 'boolean', default: false },
  },
});
const all = readdirSync(inRepo('bench')).flatMap((file) => (/^(?!main\.)(.*)\.js$/.exec(file) ?? []).slice(1));
const unknown = positionals.find((name) => !all.includes(name));
if (unknown || !SHAPES[values.shape]) {
  console.error(`The suites are ${all.join(', ')}, and the shapes ${Object.keys(SHAPES).join(', ')}.`);
  process.exit(2);
}

const shape = SHAPES[values.shape];
const bench = new Bench({ ...values, shape, rows: Number(values.rows ?? shape.rows), runs: Number(values.runs) });
console.log(`${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`);
const title = `${values.shape}, ${bench.rows.toLocaleString('en-US')} rows, median of ${bench.runs}`;
console.log(`${title}\n`);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => bench.close().finally(() => process.exit(130)));
try {
  for (const name of positionals.length > 0 ? positionals : all) await (await import(`./${name}.js`)).default(bench);
  if (values.chart) writeFileSync(values.chart, chartOf(title, bench.results));
} finally {
  await bench.close();
}
