// Job and configuration files, as editors save them.
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { LineCounter, parseDocument, visit } from 'yaml';
import { about, invalidJob, messageOf } from '../job/errors.js';
import { compareNumbers } from '../job/values/numbers.js';

function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const encoding = bigEndian ? 'utf-16be' : littleEndian ? 'utf-16le' : 'utf-8';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // Reported below.
  }
  throw invalidJob('it is neither UTF-8 nor UTF-16; save it as UTF-8');
}

/** Whether a number's text says more than its value does: 007, 1.50, or digits that a double drops. */
function losesText(source: string, value: number): boolean {
  if (/^-?[1-9][\d.]*e[+-]?\d{1,3}$/i.test(source) && Number.isFinite(value))
    return compareNumbers(source, String(value)) !== 0;
  return source !== String(value) || Math.abs(value) > Number.MAX_SAFE_INTEGER;
}

const STRING_OR_COMMENT = /"(?:[^"\\\n]|\\.)*"|(?<![^\s,{}[\]"\d])(\/\/.*|\/\*[\s\S]*?\*\/)/g;

function isJson(text: string): boolean {
  try {
    return JSON.parse(text) !== undefined;
  } catch {
    return false;
  }
}

/** YAML takes a `//` comment for part of a key or a value. Unquoted paths look the same, so it must also be at fault. */
function refuseSlashComment(text: string, failsAt = -1): void {
  const comment = [...text.matchAll(STRING_OR_COMMENT)].find((match) => match[1]);
  if (!comment) return;
  const ownLine = /(^|\n)[ \t]*$/.test(text.slice(0, comment.index));
  const rest = text.replace(STRING_OR_COMMENT, (whole, found) => (found ? '' : whole));
  if (!isJson(rest) && !((ownLine || /^\s*\{/.test(rest)) && failsAt >= comment.index)) return;
  const line = text.slice(0, comment.index).split('\n').length;
  throw invalidJob(
    `line ${line}: a comment cannot start with ${comment[0].slice(0, 2)}; start it with #, or remove it`,
  );
}

/** JSON is read as YAML too, which allows comments and refuses a key given twice. */
export function parse(given: string): unknown {
  const lines = new LineCounter();
  const text = given.replace(/\r\n?/g, '\n');
  const document = parseDocument(text, { lineCounter: lines, prettyErrors: false });
  const [problem] = document.errors;
  refuseSlashComment(text, problem?.pos[0]);
  if (problem) {
    // The parser's own excerpt is left out, since the line may hold a password.
    const { line, col } = lines.linePos(problem.pos[0]);
    throw invalidJob(`line ${line}, column ${col}: ${problem.message.replace(/: .*/s, '')}`);
  }
  visit(document, {
    Scalar(_, node) {
      if (typeof node.value === 'number' && node.source && losesText(node.source, node.value)) node.value = node.source;
    },
  });
  try {
    return document.toJS();
  } catch {
    throw invalidJob('it has an alias that cannot be resolved; quote a value that starts with *');
  }
}

export async function readDocument(file: string, read: (text: string) => unknown = parse): Promise<unknown> {
  const bytes = await (file === '-' ? buffer(process.stdin) : readFile(file)).catch((error) => {
    throw invalidJob(`cannot read ${file}: ${messageOf(error).replace(/^\w+: |, \w+( '.*')?$/g, '')}`);
  });
  try {
    return read(decode(bytes));
  } catch (error) {
    throw about(file, error);
  }
}
