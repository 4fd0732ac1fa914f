// Reads JSON, with the liberties that Spark's options allow, keeping every number as its text.
import { badData } from '../../../job/errors.js';
import type { Parsed } from '../../../job/options/bag.js';
import { type jsonReadOptions, MAX_NESTING } from '../../../job/options/files.js';

export type Liberties = Parsed<typeof jsonReadOptions>;

export class JsonNumber {
  constructor(readonly text: string) {}
}

export type Node = string | boolean | null | JsonNumber | Node[] | Map<string, Node>;

/** The text ended within a value. */
export class Unfinished extends Error {}

const ESCAPES: Readonly<Record<string, string>> = {
  '"': '"',
  '\\': '\\',
  '/': '/',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
};
const WORD = /true|false|null|NaN|[+-]?Infinity|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const NAME = /[\p{L}\p{N}_$]+/uy;
const WORDS: Readonly<Record<string, Node>> = { true: true, false: false, null: null };

export class JsonParser {
  at = 0;

  constructor(
    readonly text: string,
    private readonly liberties: Liberties,
  ) {}

  /** The next character that is not white space or a comment, or "" at the end. */
  peek(): string {
    const { text } = this;
    for (;;) {
      while (text.charCodeAt(this.at) <= 32) this.at++;
      if (text[this.at] !== '/') return text.charAt(this.at);
      if (!this.liberties.allowComments) this.#fail('a comment; set allowComments');
      const close = text[this.at + 1] === '*' ? '*/' : '\n';
      const end = text.indexOf(close, this.at + 2);
      if (end < 0 && close === '*/') throw new Unfinished('a comment is not closed');
      if (end < 0) return '';
      this.at = end + close.length;
    }
  }

  value(depth = 0): Node {
    const first = this.peek();
    if (depth > MAX_NESTING) throw badData(`it nests deeper than the limit of ${MAX_NESTING} levels`);
    if (first === '"' || first === "'") return this.#string();
    if (first === '[') {
      const items: Node[] = [];
      for (let more = this.#opens(']'); more; more = this.#goesOn(']')) items.push(this.value(depth + 1));
      return items;
    }
    if (first === '{') {
      const fields = new Map<string, Node>();
      for (let more = this.#opens('}'); more; more = this.#goesOn('}')) {
        const name = this.#name();
        if (fields.has(name)) throw badData(`an object has the field "${name}" twice`);
        fields.set(name, this.value(depth + 1));
      }
      return fields;
    }
    const word = this.#match(WORD) ?? this.#fail('something that is not a value');
    if (word in WORDS) return WORDS[word] as Node;
    if (!/^-?0\d/.test(word)) return new JsonNumber(word.replace(/^\+/, ''));
    return this.liberties.allowNumericLeadingZeros
      ? new JsonNumber(word.replace(/(?<=^-?)0+(?=\d)/, ''))
      : this.#fail('a number with leading zeros; set allowNumericLeadingZeros');
  }

  #opens(close: string): boolean {
    this.at++;
    if (this.peek() !== close) return true;
    this.at++;
    return false;
  }

  #goesOn(close: string): boolean {
    const next = this.peek();
    if (next !== ',' && next !== close) this.#fail(`no comma or ${close}`);
    this.at++;
    return next === ',';
  }

  #name(): string {
    if (this.peek() === '}') this.#fail('a comma before its closing brace');
    const quoted = ['"', "'"].includes(this.peek());
    const name = quoted
      ? this.#string()
      : (this.liberties.allowUnquotedFieldNames && this.#match(NAME)) ||
        this.#fail('a name without quotes; see allowUnquotedFieldNames');
    if (this.peek() !== ':') this.#fail('no colon');
    this.at++;
    return name;
  }

  #string(): string {
    const { text, liberties } = this;
    const quote = text[this.at];
    if (quote === "'" && !liberties.allowSingleQuotes) this.#fail('a single quote; set allowSingleQuotes');
    let [value, from] = ['', ++this.at];
    for (; text[this.at] !== quote; this.at++) {
      if (!(text.charCodeAt(this.at) >= 32)) this.#fail('a line break or control character in a string');
      if (text[this.at] !== '\\') continue;
      value += text.slice(from, this.at++);
      const letter = text.charAt(this.at);
      const digits = letter === 'u' ? /^[\da-f]{4}/i.exec(text.slice(this.at + 1, this.at + 5))?.[0] : undefined;
      const allowed = letter === quote || (liberties.allowBackslashEscapingAnyCharacter && letter !== 'u');
      value += digits
        ? String.fromCharCode(Number.parseInt(digits, 16))
        : (ESCAPES[letter] ??
          (allowed ? letter : this.#fail('an unknown escape; see allowBackslashEscapingAnyCharacter')));
      this.at += digits ? 4 : 0;
      from = this.at + 1;
    }
    if (value !== '' && /\p{Surrogate}/u.test(value)) throw badData('a string holds half of a surrogate pair');
    return value + text.slice(from, this.at++);
  }

  #match(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text)?.[0];
    this.at += found?.length ?? 0;
    return found;
  }

  #fail(found: string): never {
    if (this.at >= this.text.length)
      throw new Unfinished('it ends within a value; if records span lines, set multiLine');
    throw badData(`column ${this.at - this.text.lastIndexOf('\n', this.at - 1)} has ${found}`);
  }
}

export function jsonOf(node: Node): string {
  if (node instanceof JsonNumber) return /\d/.test(node.text) ? node.text : JSON.stringify(node.text);
  if (node instanceof Map) return `{${[...node].map(([name, value]) => `${JSON.stringify(name)}:${jsonOf(value)}`)}}`;
  return Array.isArray(node) ? `[${node.map(jsonOf)}]` : JSON.stringify(node);
}
