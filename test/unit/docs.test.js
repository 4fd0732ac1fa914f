import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { inRepo } from '../../scripts/paths.js';

test('the option tables in the docs are current', () => {
  const check = spawnSync(process.execPath, [inRepo('scripts/write-docs.js'), '--check'], { encoding: 'utf8' });
  expect(check).toMatchObject({ status: 0, stderr: '' });
});
