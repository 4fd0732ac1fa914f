import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { defineJob, jobSchema } from '../../dist/client/index.js';
import { inRepo } from '../../scripts/paths.js';
import { useFolder } from '../support/files.js';

const folder = useFolder();

test('good jobs compile, and bad ones do not', () => {
  const project = folder.path();
  mkdirSync(`${project}/node_modules`, { recursive: true });
  cpSync(inRepo('test/application/jobs.ts'), `${project}/jobs.ts`);
  symlinkSync(inRepo(), `${project}/node_modules/rowferry`);
  for (const other of ['@types', '@temporalio'])
    symlinkSync(inRepo(`node_modules/${other}`), `${project}/node_modules/${other}`);
  const compilerOptions = { module: 'nodenext', types: ['node'], strict: true, skipLibCheck: true, noEmit: true };
  writeFileSync(`${project}/tsconfig.json`, JSON.stringify({ compilerOptions }));
  writeFileSync(`${project}/package.json`, '{ "type": "module" }');
  const { status, stdout } = spawnSync(inRepo('node_modules/.bin/tsc'), { cwd: project, encoding: 'utf8' });
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});

test('every option is declared with its description', () => {
  const declared = readFileSync(inRepo('dist/job/options/fields-by-name.d.ts'), 'utf8').split('export interface');
  for (const [at, side] of ['read', 'write'].entries()) {
    for (const [key, { description }] of Object.entries(jobSchema().definitions[side].properties)) {
      expect(declared[at + 1]).toContain(`*/\n  readonly "${key}"?: `);
      expect(declared[at + 1]).toContain(description.replaceAll('*/', '*\\/'));
    }
  }
});

test('a bare list of tables becomes include', () => {
  expect(defineJob({ read: {}, write: {}, tables: 'a*' }).tables).toEqual({ include: ['a*'] });
});
