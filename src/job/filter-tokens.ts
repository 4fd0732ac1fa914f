import { invalidJob, shown, type TransferError } from './errors.js';
import { unquoted } from './types/columns.js';

export interface Token {
  readonly kind: 'moment' | 'number' | 'bytes' | 'word' | 'name' | 'string' | 'symbol' | 'end';
  /** Without its quotes. */
  readonly value: string;
  readonly at: number;
}

/** A date or time may stand bare, since that is what {{scheduledDate}} leaves. */
const PATTERNS: readonly (readonly [Token['kind'], RegExp])[] = [
  ['moment', /\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d(?::?\d\d)?)?)?(?![\w.])/y],
  ['number', /[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?(?![\w.])/iy],
  ['bytes', /x'(?:[\da-f]{2})*'/iy],
  ['word', /[\p{L}_][\p{L}\p{M}\p{N}_$]*/uy],
  ['name', /(?:"[^"]*")+|(?:`[^`]*`)+|\[[^\]]*\](?:\][^\]]*\])*/y],
  ['string', /(?:'[^']*')+/y],
  ['symbol', /<=|>=|<>|!=|==|[^'"`[]/uy],
];
const SPACE = /\s*/y;

function contentOf(kind: Token['kind'], text: string): string {
  if (kind === 'string') return text.slice(1, -1).replaceAll("''", "'");
  if (kind === 'bytes') return `\\x${text.slice(2, -1)}`;
  return kind === 'name' ? unquoted(text) : text;
}

/** The tokens of a filter's text, one at a time. */
export class FilterTokens {
  next: Token;
  #end = 0;

  constructor(private readonly text: string) {
    this.next = this.#scan();
  }

  shift(): Token {
    const token = this.next;
    this.next = this.#scan();
    return token;
  }

  /** Takes the next token if it is this keyword or symbol. */
  take(wanted: string): boolean {
    const { kind, value } = this.next;
    const found = (kind === 'word' || kind === 'symbol') && value.toUpperCase() === wanted;
    if (found) this.shift();
    return found;
  }

  expect(wanted: string): void {
    if (!this.take(wanted)) throw this.problem(`expected ${wanted}`);
  }

  problem(message: string, at = this.next.at): TransferError {
    const place = at < this.text.length ? `before ${shown(this.text.slice(at, at + 20))}` : 'the end';
    return invalidJob(`at position ${[...this.text.slice(0, at)].length + 1}, ${place}: ${message}`);
  }

  #match(pattern: RegExp): string {
    pattern.lastIndex = this.#end;
    const [found = ''] = pattern.exec(this.text) ?? [];
    this.#end += found.length;
    return found;
  }

  #scan(): Token {
    this.#match(SPACE);
    const at = this.#end;
    if (at === this.text.length) return { kind: 'end', value: '', at };
    for (const [kind, pattern] of PATTERNS) {
      const found = this.#match(pattern);
      if (found) return { kind, value: contentOf(kind, found), at };
    }
    throw this.problem('this quote is never closed', at);
  }
}
