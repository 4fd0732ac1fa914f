// Hive's key=value folders, as Spark writes and reads them.
import { invalidJob } from '../../job/errors.js';
import type { Column, LogicalType } from '../../job/types/logical.js';
import { percentDecode } from '../../job/url.js';

const NULL_FOLDER = '__HIVE_DEFAULT_PARTITION__';

const needsEscape = (character: string) => character < ' ' || '"#%\'*/:=?\\\x7f{[]^'.includes(character);
const escaped = (text: string) =>
  [...text]
    .map((c) => (needsEscape(c) ? `%${c.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}` : c))
    .join('');

export function folderFor(name: string, value: string | null): string {
  // Escaping its first character keeps the text apart from NULL.
  return `${escaped(name)}=${value === null ? NULL_FOLDER : value === NULL_FOLDER ? `%5F${value.slice(1)}` : escaped(value)}`;
}

export type FolderValues = readonly (readonly [name: string, value: string | null])[];

/** The values in the folders of a path that is relative to its data set. */
export function folderValues(path: string): FolderValues {
  const decode = (text: string) => text.replace(/(%[\da-f]{2})+/gi, percentDecode);
  return path
    .split('/')
    .slice(0, -1)
    .flatMap((folder) => {
      const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
      return name === undefined ? [] : [[decode(name), value === NULL_FOLDER ? null : decode(value)] as const];
    });
}

/** Only spellings that read back the same, so that `007` stays text. */
const INFERRED: readonly (readonly [RegExp, LogicalType])[] = [
  [/^(0|-?[1-9]\d{0,8})$/, { kind: 'integer', bits: 32 }],
  [/^(0|-?[1-9]\d{0,17})$/, { kind: 'integer', bits: 64 }],
  [/^\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])$/, { kind: 'date' }],
];

export function folderColumns(files: readonly { readonly path: string; readonly values: FolderValues }[]): Column[] {
  const namesOf = (values: FolderValues = []) => values.map(([name]) => name);
  const names = namesOf(files[0]?.values);
  const odd = files.find(({ values }) => namesOf(values).join('/') !== names.join('/'));
  if (odd) throw invalidJob(`${odd.path} and ${files[0]?.path} lie in different kinds of key=value folders`);
  return names.map((name, at) => {
    const values = files.flatMap((file) => file.values[at]?.[1] ?? []);
    const found =
      values.length > 0 ? INFERRED.find(([pattern]) => values.every((value) => pattern.test(value))) : undefined;
    return { name, type: found?.[1] ?? { kind: 'text' }, nullable: true };
  });
}
