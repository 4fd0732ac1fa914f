import { readdirSync, readFileSync } from 'node:fs';
import { inRepo } from '../../scripts/paths.js';

const FENCED = /^([ >]*)(`{3,}|~{3,})(.*)\n((?:.*\n)*?)\1\2 *$/gm;

/** A block has a `file` when the text before it ends with a file's name and a colon. */
export function pageOf(name, markdown) {
  const blocks = [...markdown.matchAll(FENCED)].map(({ 1: indent, 3: language, 4: text, index }) => {
    const before = markdown.slice(0, index);
    return {
      page: name,
      at: `${name}:${before.split('\n').length}`,
      language: language.trim(),
      text: text.replace(new RegExp(`^${indent}`, 'gm'), ''),
      file: /`([\w.-]+\.(?:ya?ml|json|m?js|ts|csv|sql))`:\s*$/.exec(before.slice(-200))?.[1],
    };
  });
  return { name, blocks, prose: markdown.replace(FENCED, '') };
}

const names = readdirSync(inRepo('docs'), { recursive: true }).filter((file) => file.endsWith('.md'));

export const pages = ['README.md', ...names.map((name) => `docs/${name}`)].map((name) =>
  pageOf(name, readFileSync(inRepo(name), 'utf8')),
);

/** The commands of a `console` block, each with the output that the page shows for it. */
export const sessionOf = (text) =>
  text
    .split(/^\$ /m)
    .slice(1)
    .map((part) => /^((?:.*\\\n)*.*)\n(.*(?:\n.*)*)/.exec(part))
    .map(([, command, shown]) => ({ command, shown }));
