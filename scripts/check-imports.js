// Holds the direction of imports between the folders of src/, and keeps drivers out of the eager module graph.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { inRepo } from './paths.js';

const MAY_IMPORT = {
  job: [],
  connectors: ['job'],
  activities: ['job', 'connectors'],
  workflows: ['job'],
  client: ['job', 'connectors'],
  worker: ['job', 'connectors', 'activities'],
  testing: ['job', 'connectors', 'activities', 'client', 'worker'],
  cli: ['job', 'connectors', 'client', 'worker'],
};
const MAY_IMPORT_TYPES = { workflows: ['activities'] };
const SHARED_CONNECTOR_FOLDERS = ['rows', 'sql'];
const DRIVERS = /^(pg|mysql2|libsql|better-sqlite3|tedious|oracledb|chdb|@clickhouse|@duckdb|@aws-sdk|@azure)(\/|$)/;
const IMPORT = /(?:^(?:import|export)\s+(type\s+)?(?:[^'";]*?\sfrom\s+)?|\b(typeof )?(import\())'([^']+)'/gm;

/** The engine whose folder holds a file, if any does. */
function engineOf(path) {
  const [layer, folder, rest] = path.split('/');
  return layer === 'connectors' && rest && !SHARED_CONNECTOR_FOLDERS.includes(folder) ? folder : undefined;
}

function problemWith(file, specifier, typeOnly, lazy) {
  const layer = file.split('/')[0];
  if (!specifier.startsWith('.')) {
    if (specifier.startsWith('node:') && ['job', 'workflows'].includes(layer)) return `${layer}/ does no I/O`;
    return DRIVERS.test(specifier) && !typeOnly && !lazy ? 'drivers load on first use' : undefined;
  }
  const target = join(dirname(file), specifier);
  const other = target.split('/')[0];
  const allowed = [layer, ...(MAY_IMPORT[layer] ?? []), ...((typeOnly && MAY_IMPORT_TYPES[layer]) || [])];
  if (!allowed.includes(other)) return `${layer}/ may not import ${other}/`;
  const knowsEngines = engineOf(file) || file === 'connectors/registry.ts';
  return engineOf(target) && !knowsEngines ? 'only the registry names an engine' : undefined;
}

const root = process.argv[2] ?? inRepo('src');
const files = readdirSync(root, { recursive: true }).filter((file) => file.endsWith('.ts'));
const problems = files.flatMap((file) =>
  [...readFileSync(join(root, file), 'utf8').matchAll(IMPORT)].flatMap(([, type, typeOf, lazy, specifier]) => {
    const problem = problemWith(file, specifier, Boolean(type || typeOf), Boolean(lazy));
    return problem ? [`${file} imports ${specifier}, but ${problem}`] : [];
  }),
);
console.log(problems.join('\n') || `Imports run one way in ${files.length} files.`);
process.exitCode = problems.length > 0 ? 1 : 0;
