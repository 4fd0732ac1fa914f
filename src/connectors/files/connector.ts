import { invalidJob } from '../../job/errors.js';
import { type OptionBag, optionOf, splitOptions, textOptionOf } from '../../job/job.js';
import { because, type OtherKeys, parseOptions } from '../../job/options/bag.js';
import { fileReadOptions, fileWriteOptions, s3Options } from '../../job/options/files.js';
import { proofOptions, rejectOptions } from '../../job/options/proof.js';
import { selectionOptions } from '../../job/options/selection.js';
import { suggestion } from '../../job/suggest.js';
import { typeName } from '../../job/types/logical.js';
import type { Connector } from '../contract.js';
import { withoutCodec } from './compression.js';
import { csv } from './csv/format.js';
import type { Format } from './format.js';
import { json } from './json/format.js';
import { orc } from './orc/format.js';
import { parquet } from './parquet/format.js';
import { FileSink } from './sink.js';
import { FileSource } from './source.js';
import { text } from './text/format.js';
import { Workspace } from './workspace.js';

const FORMATS: readonly Format[] = [csv, json, text, parquet, orc];

const ALIASES = {
  'spark.sql.sources.partitionOverwriteMode': 'partitionOverwriteMode',
  codec: 'compression',
  delimiter: 'sep',
  charset: 'encoding',
  maxCharPerColumn: 'maxCharsPerColumn',
  primitiveAsString: 'primitivesAsString',
  'fs.s3a.endpoint': 'endpoint',
  'fs.s3a.access.key': 'accessKeyId',
  'fs.s3a.secret.key': 'secretAccessKey',
  'fs.s3a.encryption.algorithm': 'serverSideEncryption',
  'fs.s3a.encryption.key': 'serverSideEncryptionKey',
  'fs.s3a.server-side-encryption-algorithm': 'serverSideEncryption',
  'fs.s3a.server-side-encryption.key': 'serverSideEncryptionKey',
};

const REPLACE_PARTITIONS = 'mode overwrite, partitionBy and partitionOverwriteMode dynamic';

const FOR_TABLES = {
  replaceWhere: `it is for tables. To replace part of a folder, filter the source and set ${REPLACE_PARTITIONS}`,
  keepDefinition: 'it is for tables; a folder has no indexes, constraints or grants to keep',
  ...because(
    `it is for an upsert into a table, and rows in files cannot be deleted by key. To replace whole partitions, set ${REPLACE_PARTITIONS}`,
    ['deleteMissing', 'deletedColumn'],
  ),
  allowEmptySource:
    'it goes with deleteMissing, which is for tables. Without rows, an overwrite empties a folder and a dynamic one ' +
    'keeps every partition; set minRows to fail instead',
};

const hasExtension = ({ extensions }: Format, path: string) =>
  extensions.includes(withoutCodec(path).split('.').slice(1).at(-1)?.toLowerCase() ?? '');

export const formatByName = (path: string): string | undefined =>
  FORMATS.find((format) => hasExtension(format, path))?.name;

function formatOf(options: OptionBag): Format {
  const [named, [path]] = [textOptionOf(options, 'format'), [optionOf(options, 'path')].flat()];
  if (named === undefined) return FORMATS.find((format) => hasExtension(format, String(path))) ?? parquet;
  const found = FORMATS.find(({ name }) => name === named.toLowerCase());
  if (found) return found;
  const names = FORMATS.map(({ name }) => name);
  throw invalidJob(`option format must be one of ${names.join(', ')}.${suggestion(named, names)}`);
}

function otherKeys(format: Format, side: 'read' | 'write', own: object): OtherKeys {
  const other = side === 'read' ? 'write' : 'read';
  const elsewhere = FORMATS.filter((each) => each !== format).flatMap((each) => Object.keys(each[side]));
  return {
    aliases: Object.fromEntries(Object.entries(ALIASES).filter(([, name]) => name in own)),
    ignored: {
      ...because(`it is a ${other} option`, Object.keys(format[other])),
      ...because('types are always found from all the data', ['samplingRatio', 'inferSchema', 'prefersDecimal']),
      'fs.s3a.path.style.access': 'an endpoint implies it',
    },
    refused: {
      ...(side === 'write' ? FOR_TABLES : because('it belongs to "write"', Object.keys(rejectOptions))),
      ...(side === 'write' && because('it belongs to "read"', Object.keys(selectionOptions))),
      ...because(
        `it is not a ${format.name} option; is format right?`,
        elsewhere.filter((key) => !(key in format[other]) && key !== 'inferSchema'),
      ),
    },
    nearby: Object.keys(side === 'read' ? selectionOptions : proofOptions),
  };
}

function connectorFor(format: Format): Connector {
  const read = { ...format.read, ...s3Options, ...fileReadOptions };
  const write = { ...format.write, ...s3Options, ...fileWriteOptions };
  return {
    name: format.name,
    aliases: ['s3'],
    options: { read, write },
    connectionKeys: [...Object.keys(s3Options), ...Object.keys(ALIASES).filter((key) => key.startsWith('fs.'))],
    mainThreadOnly: format.mainThreadOnly,
    claims: (options) => optionOf(options, 'path') !== undefined && formatOf(options) === format,
    source(given, context) {
      const options = parseOptions(read, given, otherKeys(format, 'read', read), context.warn);
      const paths = [options.path].flat();
      const workspace = new Workspace(paths, options, context);
      return new FileSource(options, workspace, format.reader(options, workspace.context, paths[0] ?? ''));
    },
    sink(given, context) {
      const options = parseOptions(write, given, otherKeys(format, 'write', write), context.warn);
      const workspace = new Workspace([options.path], options, context);
      const writer = format.writer(options, workspace.context, options.path);
      return new FileSink(options, workspace, writer, (name) => hasExtension(format, name));
    },
    readBack(given, columns, place) {
      const aliases = Object.entries(ALIASES).flatMap(([alias, name]) => (name in read ? alias : []));
      const shared = [...Object.keys(read), ...aliases].filter(
        (key) => !['mode', 'path', 'format', 'emptyValue'].includes(key),
      );
      const schema = columns.map(({ name, type }) => `\`${name.replaceAll('`', '``')}\` ${typeName(type)}`).join(', ');
      const path = place ?? optionOf(given, 'path');
      const [kept] = splitOptions(given, shared);
      const [, defaults] = splitOptions(format.readBack ?? {}, Object.keys(kept));
      return { ...defaults, ...kept, format: format.name, path, schema };
    },
  };
}

/** One for each format. */
export const fileConnectors: readonly Connector[] = FORMATS.map(connectorFor);
