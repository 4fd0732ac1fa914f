import { badData, invalidJob } from '../../../job/errors.js';
import { encodingOptions, textReadOptions } from '../../../job/options/files.js';
import type { Column } from '../../../job/types/logical.js';
import { decodeRows, encodeRows } from '../../rows/copy-text.js';
import type { Format } from '../format.js';
import { linesOfFile } from '../lines.js';
import { Malformed } from '../malformed.js';
import { checkEncoding, parsed, requireUtf8, textOutput, textPieces, utf8Of } from '../text-stream.js';

const read = { ...textReadOptions, ...encodingOptions };
const VALUE: Column = { name: 'value', type: { kind: 'text' }, nullable: false };

export const text: Format<typeof read, typeof encodingOptions> = {
  name: 'text',
  extensions: ['txt', 'log'],
  read,
  write: encodingOptions,
  readBack: {},
  reader(options) {
    checkEncoding(options);
    return {
      async describe(_files, schema = [VALUE]) {
        if (schema.length !== 1 || schema[0]?.type.kind !== 'text')
          throw invalidJob('a text file has one column, of type STRING');
        return { columns: schema };
      },
      pieces: (file, bytes) => textPieces(file, bytes, options, !options.wholetext),
      async *read(file, span, _wanted, _layout, _packed, numbered) {
        if (options.wholetext) {
          return yield* parsed(utf8Of(file, span, options), (bytes, final) => {
            if (final) requireUtf8(bytes);
            return final ? [bytes.length, encodeRows([[bytes.toString()]])] : [0, encodeRows([])];
          });
        }
        const strict = {
          ...options,
          mode: 'failFast',
          columnNameOfCorruptRecord: '',
          maxMalformedLogPerPartition: 0,
        } as const;
        const malformed = new Malformed(strict, file, span);
        for await (const { first, lines } of malformed.watch(linesOfFile(file, span, options))) {
          const origin = numbered ? malformed.origin(lines.map((_, at) => first + at)) : undefined;
          yield { ...encodeRows(lines.map((line) => [line])), origin };
        }
      },
    };
  },
  writer(options, _context, path) {
    checkEncoding(options);
    const output = textOutput(options, path);
    const { lineSep } = options;
    return {
      extension: `.txt${output.extension}`,
      typeFor: () => VALUE.type,
      check(columns) {
        if (columns.length !== 1)
          throw invalidJob(`a text file takes one column, but the source has ${columns.length}; pick one with columns`);
      },
      write([column], batches) {
        const line = ([value = null]: readonly (string | null)[]) => {
          if (value !== null && !(lineSep ? value.includes(lineSep) : /[\r\n]/.test(value)))
            return value + (lineSep ?? '\n');
          throw badData(
            `column "${column?.name}": a text file cannot hold ${value === null ? 'NULL' : 'a line break within a value'}`,
          );
        };
        async function* lines() {
          for await (const batch of batches) yield Buffer.from(decodeRows(batch).map(line).join(''));
        }
        return output.bytes(lines());
      },
    };
  },
};
