// Writes the declarations behind `defineJob` from the options' own definitions. A mapped type would lose the descriptions.
import { writeFileSync } from 'node:fs';
import { z } from 'zod';
import { metaOf, shapesOf } from '../dist/client/job-schema.js';
import { retrySettings, timeoutSettings } from '../dist/job/policy-settings.js';
import { inRepo } from './paths.js';

const BY_LABEL = {
  boolean: ['boolean', "'true'", "'false'"],
  // biome-ignore lint/suspicious/noTemplateCurlyInString: it is a type
  integer: ['number', '`${bigint}`'],
  'text or secret': ['string', 'SecretRef'],
};

/** The members of a union, for a JSON Schema of plain values and lists of them. Nothing for any other. */
function plainTypes({ anyOf, type, items, enum: words }) {
  if (words) return words.map((word) => JSON.stringify(word));
  if (anyOf) return anyOf.every(plainTypes) ? anyOf.flatMap(plainTypes) : undefined;
  if (type === 'array') return items && plainTypes(items)?.map((item) => `readonly ${item}[]`);
  const types = [type].flat().map((one) => (one === 'integer' ? 'number' : one));
  return types.every((one) => ['string', 'number', 'boolean'].includes(one)) ? types : undefined;
}

/** `declared` is the option's type in `Job`, which serves for those that have a structure. */
function typesOf(field, declared) {
  const { label, choices, synonyms = [] } = metaOf(field);
  if (!choices)
    return BY_LABEL[label] ?? plainTypes(z.toJSONSchema(field, { io: 'input', unrepresentable: 'any' })) ?? [declared];
  return [...choices, ...synonyms].flatMap((word) => [`'${word}'`, ...(/^(true|false)$/.test(word) ? [word] : [])]);
}

function withDefault(description = '', value) {
  return value === undefined || /Default:/.test(description)
    ? description
    : `${description} Default: \`${JSON.stringify(value)}\`.`;
}

function member(key, types, paragraphs) {
  const comment = paragraphs.join('\n   *\n   * ').replaceAll('*/', '*\\/');
  return `  /** ${comment} */\n  readonly ${JSON.stringify(key)}?: ${[...new Set(types)].join(' | ')};\n`;
}

/** An option that several connectors have takes the values of all, and says what it means to each. */
function optionMembers(side, bag) {
  const options = new Map();
  for (const { owner, shape } of shapesOf(side)) {
    for (const [key, field] of Object.entries(shape)) {
      const { types, owners } = options.get(key) ?? options.set(key, { types: [], owners: new Map() }).get(key);
      const meaning = withDefault(field.description, field.safeParse(undefined).data);
      types.push(...typesOf(field, `${bag}[${JSON.stringify(key)}]`));
      owners.set(meaning, [...(owners.get(meaning) ?? []), owner]);
    }
  }
  const said = ([meaning, owners]) => (owners.includes(undefined) ? meaning : `${meaning} (${owners.join(', ')})`);
  return [...options].map(([key, { types, owners }]) => member(key, types, [...owners].map(said)));
}

function settingMembers(settings) {
  return Object.entries(settings).map(([key, { expected, description, default: value }]) =>
    expected.includes('duration')
      ? member(key, ['Duration'], [withDefault(description, `${value / 1000}s`)])
      : member(key, [typeof value], [withDefault(description, value)]),
  );
}

const interfaces = {
  ReadFields: optionMembers('read', 'ReadOptions'),
  WriteFields: optionMembers('write', 'WriteOptions'),
  RetryFields: settingMembers(retrySettings),
  TimeoutFields: settingMembers(timeoutSettings),
};
writeFileSync(
  inRepo('dist/job/options/fields-by-name.d.ts'),
  [
    "import type { Duration } from '@temporalio/common';",
    "import type { ReadOptions, SecretRef, WriteOptions } from '../job.js';",
    ...Object.entries(interfaces).map(([name, members]) => `export interface ${name} {\n${members.join('')}}\n`),
  ].join('\n'),
);
