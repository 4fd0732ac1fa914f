import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll } from 'vitest';
import { uniqueName } from './database.js';

/** A folder of its own for a test file. Call it at the top level. */
export function useFolder() {
  const root = mkdtempSync(join(tmpdir(), 'rowferry-files-'));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  const path = (name = uniqueName('data')) => join(root, name);
  const list = (folder) =>
    existsSync(folder)
      ? readdirSync(folder, { recursive: true })
          .filter((name) => statSync(join(folder, name)).isFile())
          .sort()
      : [];
  return {
    path,
    list,
    /** Writes a file, and returns its path. A name that is only an extension gets a new stem. */
    file(name, content) {
      const file = path(name.startsWith('.') ? uniqueName('file') + name : name);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, content);
      return file;
    },
    /** The text of a data set's part files. */
    text: (folder) =>
      list(folder)
        .filter((name) => name.includes('part-'))
        .map((name) => readFileSync(join(folder, name), 'utf8'))
        .join(''),
    staging: async () =>
      existsSync(path('.rowferry')) ? readdirSync(path('.rowferry')).filter((name) => name.startsWith('rf_')) : [],
  };
}
