import { badData } from '../../../job/errors.js';
import type { DataFile, Span } from '../format.js';
import { linesOfFile } from '../lines.js';
import { AtLine, type RecordOptions } from '../malformed.js';
import { parsed, requireUtf8, utf8Of } from '../text-stream.js';
import { JsonParser, type Liberties, type Node, Unfinished } from './parser.js';

export interface JsonRecord {
  readonly line: number;
  readonly text: string;
  /** Its fields, or what is wrong with it. */
  readonly fields: Map<string, Node> | Error;
}

type Options = RecordOptions & Liberties;

const asRecord = (node: Node) => (node instanceof Map ? node : badData('a record must be a JSON object'));

/** A line holds an object, several, or an array of them. */
async function* byLine(file: DataFile, span: Span | undefined, options: Options): AsyncIterable<JsonRecord[]> {
  for await (const { first, lines } of linesOfFile(file, span, options)) {
    yield lines.flatMap((text, at): JsonRecord[] => {
      const [parser, nodes, line] = [new JsonParser(text, options), [] as Node[], first + at];
      try {
        while (parser.peek() !== '') nodes.push(parser.value());
      } catch (error) {
        return [{ line, text, fields: error as Error }];
      }
      return nodes.flat().map((node) => ({ line, text, fields: asRecord(node) }));
    });
  }
}

/** Objects one after another, or the elements of an array, one at a time so that the file need not fit in memory. */
function acrossLines(file: DataFile, options: Options): AsyncIterable<JsonRecord[]> {
  let line = 1;
  let state: 'outside' | 'first' | 'after' | 'next' = 'outside';
  return parsed(utf8Of(file, undefined, options), (bytes, final) => {
    // Cut after a delimiter, so that no word, escape or character is cut.
    const whole = final ? bytes : bytes.subarray(0, Math.max(bytes.lastIndexOf('\n'), bytes.lastIndexOf('}')) + 1);
    const parser = new JsonParser(whole.toString(), options);
    const records: JsonRecord[] = [];
    let done = 0;
    const advance = (to: number) => {
      for (; done < to; done++) if (parser.text.charCodeAt(done) === 10) line++;
    };
    try {
      requireUtf8(whole);
      for (let next = parser.peek(); next !== ''; next = parser.peek()) {
        advance(parser.at);
        const step =
          next === '[' && state === 'outside' ? 'first' : next === ',' && state === 'after' ? 'next' : undefined;
        const closes = next === ']' && (state === 'first' || state === 'after');
        if (step || closes) parser.at++;
        else if (state === 'after') throw badData('an array has no comma between two records');
        else {
          const fields = asRecord(parser.value());
          records.push({ line, fields, text: parser.text.slice(done, parser.at) });
        }
        state = step ?? (closes || state === 'outside' ? 'outside' : 'after');
        advance(parser.at);
      }
      if (final && state !== 'outside') throw badData('it ends within an array');
    } catch (error) {
      // Past a syntax error nothing says where the next record starts, so no read mode can go on.
      if (final || !(error instanceof Unfinished)) {
        advance(parser.at);
        throw new AtLine(line, error instanceof Unfinished ? badData('it ends within a value') : error);
      }
    }
    return [Buffer.byteLength(parser.text.slice(0, done)), records];
  });
}

/** Whether a file starts with an array, or with an object whose first line has no more than its brace. */
export async function spansLines(file: DataFile, options: Options): Promise<boolean> {
  if (options.multiLine !== undefined) return options.multiLine;
  for await (const head of utf8Of(file, undefined, options))
    if (head.length > 0) return /^\s*(\[|\{\s*\n)/.test(head.toString('utf8', 0, 4096));
  return false;
}

export async function* jsonRecords(
  file: DataFile,
  span: Span | undefined,
  options: Options,
): AsyncIterable<JsonRecord[]> {
  yield* !span && (await spansLines(file, options)) ? acrossLines(file, options) : byLine(file, span, options);
}
