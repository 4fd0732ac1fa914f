import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { inRepo } from '../../scripts/paths.js';

/** A user's project, in which the built package is installed. */
export function projectIn(folder) {
  mkdirSync(`${folder}/node_modules`, { recursive: true });
  symlinkSync(inRepo(), `${folder}/node_modules/rowferry`);
  for (const other of ['@types', '@temporalio', 'pg'])
    symlinkSync(inRepo(`node_modules/${other}`), `${folder}/node_modules/${other}`);
  writeFileSync(`${folder}/package.json`, '{ "type": "module" }');
  return folder;
}
