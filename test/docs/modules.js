import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { inRepo } from '../../scripts/paths.js';
import { projectIn } from './project.js';

const compilerOptions = {
  module: 'nodenext',
  target: 'es2023',
  types: ['node'],
  strict: true,
  checkJs: true,
  verbatimModuleSyntax: true,
  skipLibCheck: true,
  noEmit: true,
};

/** Compiles TypeScript and JavaScript blocks in one run. A block may import the named blocks of its page. */
export function compile(blocks, folder) {
  projectIn(folder);
  const files = blocks.map(({ page, file, language, text }, index) => {
    const path = `${page}/${file ?? `${index}.${language}`}`;
    mkdirSync(`${folder}/${page}`, { recursive: true });
    writeFileSync(`${folder}/${path}`, text, { flag: 'wx' });
    return path;
  });
  writeFileSync(`${folder}/tsconfig.json`, JSON.stringify({ compilerOptions, files }));
  const { status, stdout, stderr } = spawnSync(inRepo('node_modules/.bin/tsc'), { cwd: folder, encoding: 'utf8' });
  const problems = stdout.match(/^\S.*(\n .*)*/gm) ?? (status === 0 ? [] : [`tsc failed: ${stderr}`]);
  return problems.map((text) => `${blocks[files.indexOf(text.split('(')[0])]?.at ?? 'tsc'}: ${text}`);
}
