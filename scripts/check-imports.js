// Holds the direction of imports in src/, forbids circles, and keeps drivers out of the eager module graph.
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
const SHARED_CONNECTOR_FOLDERS = ['rows', 'shaping', 'schema', 'sql', 'storage', 'clickhouse-sql'];
/** The engines whose wire protocol an engine speaks. */
const SPEAKS = { redshift: ['postgres'] };
const DRIVERS = /^(pg|mysql2|libsql|better-sqlite3|tedious|oracledb|chdb|@clickhouse|@duckdb|@aws-sdk|@azure)(\/|$)/;
const IMPORT = /(?:^(?:import|export)\s+(type\s+)?(?:[^'";]*?\sfrom\s+)?|\b(typeof )?(import\())'([^']+)'/gm;

/** The engine whose folder holds a file, if any does. */
function engineOf(path) {
  const [layer, folder, rest] = path.split('/');
  return layer === 'connectors' && rest && !SHARED_CONNECTOR_FOLDERS.includes(folder) ? folder : undefined;
}

function problemWith(file, { specifier, target, typeOnly, lazy }) {
  const layer = file.split('/')[0];
  if (!target) {
    if (specifier.startsWith('node:') && ['job', 'workflows'].includes(layer)) return `${layer}/ does no I/O`;
    return DRIVERS.test(specifier) && !typeOnly && !lazy ? 'drivers load on first use' : undefined;
  }
  const other = target.split('/')[0];
  const allowed = [layer, ...(MAY_IMPORT[layer] ?? []), ...((typeOnly && MAY_IMPORT_TYPES[layer]) || [])];
  if (!allowed.includes(other)) return `${layer}/ may not import ${other}/`;
  const [own, engine] = [engineOf(file), engineOf(target)];
  if (!engine || engine === own || SPEAKS[own]?.includes(engine) || file === 'connectors/registry.ts') return undefined;
  return own
    ? `${own}/ does not speak the protocol of ${engine}/; move what both need into a shared folder`
    : 'only the registry names an engine';
}

function importsOf(source, file) {
  return [...source.matchAll(IMPORT)].map(([, type, typeOf, lazy, specifier]) => ({
    specifier,
    target: specifier.startsWith('.') ? join(dirname(file), specifier).replace(/js$/, 'ts') : undefined,
    typeOnly: Boolean(type || typeOf),
    lazy: Boolean(lazy),
  }));
}

/** A path for each import that leads back to a file on the way to it. Types and lazy imports count. */
function circlesIn(imports) {
  const [circles, seen] = [[], new Set()];
  const visit = (file, path) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file]);
    if (seen.has(file)) return;
    seen.add(file);
    for (const target of new Set(imports.get(file)?.flatMap(({ target }) => target ?? [])))
      visit(target, [...path, file]);
  };
  for (const file of imports.keys()) visit(file, []);
  return circles;
}

const root = process.argv[2] ?? inRepo('src');
const files = readdirSync(root, { recursive: true }).filter((file) => /\.c?ts$/.test(file));
const imports = new Map(files.sort().map((file) => [file, importsOf(readFileSync(join(root, file), 'utf8'), file)]));
const problems = [
  ...files.flatMap((file) =>
    imports.get(file).flatMap((found) => {
      const problem = problemWith(file, found);
      return problem ? [`${file} imports ${found.specifier}, but ${problem}`] : [];
    }),
  ),
  ...circlesIn(imports).map((circle) => `a circle of imports: ${circle.join(' -> ')}`),
];
console.log(problems.join('\n') || `Imports run one way in ${files.length} files.`);
process.exitCode = problems.length > 0 ? 1 : 0;
