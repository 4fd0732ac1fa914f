import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, inject, test } from 'vitest';
import { inRepo } from '../../scripts/paths.js';

const chaos = (...args) =>
  promisify(execFile)(process.execPath, [inRepo('test/chaos/main.js'), ...args]).catch((failure) => failure);

test('a short run of faults breaks no promise', { timeout: 400_000 }, async () => {
  const servers = [inject('mysqlUrl') && 'mariadb', inject('clickhouseUrl') && 'clickhouse'].filter(Boolean);
  const { stdout, stderr } = await chaos('postgres', 'sqlite', 'files', ...servers, '--rounds', '10');
  expect(stdout + stderr).toContain('10 rounds, 0 broken');
});

test('without its ledger row, a publish that is killed after its commit is caught', async () => {
  const round = ['postgres', '--rounds', '1', '--mode', 'append', '--fault', 'kill'];
  expect(await chaos(...round, '--without-ledger')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('BROKEN: the target has 1200 rows of 0 and 2400 rows of 1'),
  });
});
