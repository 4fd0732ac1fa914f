import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { inRepo } from '../../scripts/paths.js';

/** As GitHub makes them, with a number after a heading that repeats. */
function anchorsOf({ prose }) {
  const slugs = [...prose.matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/\]\(.*?\)|[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((other) => other === slug).length;
    return earlier ? `${slug}-${earlier}` : slug;
  });
}

export const linksOf = ({ name, prose }) =>
  [...prose.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    path: path ? join(dirname(name), path) : name,
    anchor,
  }));

export const brokenLinks = (pages) =>
  pages.flatMap((page) =>
    linksOf(page)
      .filter(({ path, anchor }) => {
        const target = pages.find(({ name }) => name === path);
        if (anchor === undefined) return !existsSync(inRepo(path));
        return !target || !anchorsOf(target).includes(anchor);
      })
      .map(({ path, anchor }) => `${page.name}: ${path}${anchor === undefined ? '' : `#${anchor}`}`),
  );
