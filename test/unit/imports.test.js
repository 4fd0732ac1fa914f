import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { inRepo } from '../../scripts/paths.js';

test.each([
  ['job/a.ts', "import { b } from '../connectors/b.js';", 'job/ may not import connectors/'],
  ['job/a.ts', "import { readFile } from 'node:fs';", 'job/ does no I/O'],
  ['workflows/a.ts', "import {\n  b,\n} from '../activities/b.js';", 'workflows/ may not import activities/'],
  ['activities/a.ts', "await import('../connectors/postgres/sink.js');", 'only the registry names an engine'],
  ['connectors/postgres/a.ts', "import pg from 'pg';", 'drivers load on first use'],
])('the import check refuses %s with %s', (file, source, problem) => {
  const root = mkdtempSync(join(tmpdir(), 'rowferry-imports-'));
  mkdirSync(dirname(join(root, file)), { recursive: true });
  writeFileSync(join(root, file), source);
  const { status, stdout } = spawnSync(process.execPath, [inRepo('scripts/check-imports.js'), root], {
    encoding: 'utf8',
  });
  rmSync(root, { recursive: true });
  expect({ status, stdout }).toEqual({ status: 1, stdout: expect.stringContaining(problem) });
});
