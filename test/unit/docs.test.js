import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { inRepo } from '../../scripts/paths.js';

test('the option tables in the docs are current', () => {
  const check = spawnSync(process.execPath, [inRepo('scripts/write-docs.js'), '--check'], { encoding: 'utf8' });
  expect(check).toMatchObject({ status: 0, stderr: '' });
});

test('links between pages lead somewhere', () => {
  const pages = readdirSync(inRepo('docs'), { recursive: true }).filter((file) => file.endsWith('.md'));
  const broken = ['README.md', ...pages.map((page) => `docs/${page}`)].flatMap((page) =>
    [...readFileSync(inRepo(page), 'utf8').matchAll(/\]\((?!https?:|#)([^)#]+)/g)]
      .filter(([, link]) => !existsSync(inRepo(join(dirname(page), link))))
      .map(([, link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});
