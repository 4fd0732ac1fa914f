// Reads a filter that is written like SQL's WHERE. Only names and values are kept of the text.
import { type Comparison, type Condition, MAX_DEPTH, type Test } from './condition.js';
import { FilterTokens, type Token } from './filter-tokens.js';

type Parsed = Condition<string>;

interface Operand {
  readonly kind: 'column' | 'number' | 'boolean' | 'text';
  readonly value: string;
  readonly at: number;
}

const COMPARISONS = new Map<string, readonly [as: Comparison, mirrored: Comparison]>([
  ['=', ['=', '=']],
  ['==', ['=', '=']],
  ['!=', ['!=', '!=']],
  ['<>', ['!=', '!=']],
  ['<', ['<', '>']],
  ['<=', ['<=', '>=']],
  ['>', ['>', '<']],
  ['>=', ['>=', '<=']],
]);
const RESERVED = /^(and|or|not|in|is|like|between|select|where|case)$/i;
const TYPED = /^(date|time|timestamp(tz|_ntz|_ltz)?)$/i;
const NOW = /^(current_(date|time|timestamp)|now|sysdate|getdate)$/i;
const USE_QUERY = 'for other SQL, use query';

const not = (operand: Parsed): Parsed => ({ op: 'not', of: [operand] });

class Parser {
  constructor(private readonly tokens: FilterTokens) {}

  whole(depth: number): Parsed {
    const filter = this.#joined('or', depth);
    if (this.tokens.next.kind !== 'end') throw this.tokens.problem(`expected AND, OR or the end; ${USE_QUERY}`);
    return filter;
  }

  #joined(op: 'and' | 'or', depth: number): Parsed {
    const of: Parsed[] = [];
    do of.push(op === 'or' ? this.#joined('and', depth) : this.#single(depth));
    while (this.tokens.take(op.toUpperCase()));
    return of.length > 1 ? { op, of } : (of[0] as Parsed);
  }

  #single(depth: number): Parsed {
    const { tokens } = this;
    if (depth > MAX_DEPTH) throw tokens.problem(`it nests deeper than ${MAX_DEPTH} levels`);
    if (tokens.take('NOT')) return not(this.#single(depth + 1));
    if (!tokens.take('(')) return this.#test(this.#operand());
    const inner = this.#joined('or', depth + 1);
    tokens.expect(')');
    return inner;
  }

  #test(left: Operand): Parsed {
    const { tokens } = this;
    const [op] = (tokens.next.kind === 'symbol' && COMPARISONS.get(tokens.next.value)) || [];
    if (op) {
      tokens.shift();
      return this.#compared(left, op, this.#operand());
    }
    if (tokens.take('IS')) return this.#is(this.#column(left));
    const negated = tokens.take('NOT');
    const test = this.#negatable(left);
    if (test) return negated ? not(test) : test;
    if (negated) throw tokens.problem('expected IN, BETWEEN or LIKE');
    if (left.kind === 'column' && (tokens.next.kind === 'end' || /^(and|or|\))$/i.test(tokens.next.value)))
      return { op: '=', column: left.value, values: ['true'], expects: 'boolean' };
    throw tokens.problem(`expected =, <>, <, <=, >, >=, IN, BETWEEN, LIKE or IS; ${USE_QUERY}`);
  }

  #negatable(left: Operand): Parsed | undefined {
    const { tokens } = this;
    if (tokens.take('IN')) return this.#among(this.#column(left));
    if (tokens.take('LIKE')) return this.#like(this.#column(left));
    if (!tokens.take('BETWEEN')) return undefined;
    const from = this.#compared(left, '>=', this.#operand());
    tokens.expect('AND');
    return { op: 'and', of: [from, this.#compared(left, '<=', this.#operand())] };
  }

  #compared(left: Operand, op: Comparison, right: Operand): Test<string> {
    if (left.kind !== 'column' && right.kind === 'column')
      return this.#compared(right, COMPARISONS.get(op)?.[1] ?? op, left);
    const ordersNumbers = right.kind === 'number' && /^[<>]/.test(op);
    return {
      op,
      column: this.#column(left),
      values: [this.#value(right)],
      ...(ordersNumbers && { expects: 'number' }),
    };
  }

  #is(column: string): Parsed {
    const { tokens } = this;
    const negated = tokens.take('NOT');
    if (tokens.take('NULL')) return { op: negated ? 'isNotNull' : 'isNull', column, values: [] };
    const truth = ['true', 'false'].find((word) => tokens.take(word.toUpperCase()));
    if (!truth) throw tokens.problem('expected NULL, TRUE or FALSE');
    const known: Parsed = { op: 'isNotNull', column, values: [] };
    const test: Parsed = { op: 'and', of: [known, { op: '=', column, values: [truth], expects: 'boolean' }] };
    return negated ? not(test) : test;
  }

  #among(column: string): Parsed {
    const values: string[] = [];
    this.tokens.expect('(');
    do values.push(this.#value(this.#operand()));
    while (this.tokens.take(','));
    this.tokens.expect(')');
    return { op: 'in', column, values };
  }

  #like(column: string): Parsed {
    const { tokens } = this;
    const pattern = this.#string();
    const mark = tokens.take('ESCAPE') ? this.#string() : { value: '\\', at: 0 };
    if ([...mark.value].length > 1) throw tokens.problem('ESCAPE takes one character', mark.at);
    let [prefix, open, escaped] = ['', false, false];
    for (const character of pattern.value) {
      if (!escaped && character === mark.value) escaped = true;
      else if (!escaped && character === '%') open = true;
      else if (open || (!escaped && character === '_'))
        throw tokens.problem(`LIKE takes only a prefix, as in 'abc%', with \\_ for _; ${USE_QUERY}`, pattern.at);
      else [prefix, escaped] = [prefix + character, false];
    }
    if (escaped) throw tokens.problem('the pattern ends in its escape character', pattern.at);
    return { op: open ? 'startsWith' : '=', column, values: [prefix] };
  }

  #string(): Token {
    if (this.tokens.next.kind !== 'string') throw this.tokens.problem('expected text in single quotes');
    return this.tokens.shift();
  }

  #column({ kind, value, at }: Operand): string {
    if (kind !== 'column') throw this.tokens.problem('expected a column', at);
    return value;
  }

  #value({ kind, value, at }: Operand): string {
    if (kind !== 'column') return value;
    throw this.tokens.problem(`expected a value. Put text in single quotes; to compare two columns, use query`, at);
  }

  #operand(): Operand {
    const { tokens } = this;
    const { kind, value, at } = tokens.next;
    if (kind === 'symbol' || kind === 'end' || (kind === 'word' && RESERVED.test(value)))
      throw tokens.problem('expected a column or a value');
    tokens.shift();
    if (kind === 'name') return { kind: 'column', value, at };
    if (kind !== 'word') return { kind: kind === 'number' ? kind : 'text', value, at };
    if (/^null$/i.test(value)) throw tokens.problem('nothing equals NULL; write IS NULL or IS NOT NULL', at);
    if (/^(true|false)$/i.test(value)) return { kind: 'boolean', value: value.toLowerCase(), at };
    if (TYPED.test(value) && (tokens.next.kind === 'string' || tokens.next.kind === 'moment'))
      return { kind: 'text', value: tokens.shift().value, at };
    const calls = tokens.next.kind === 'symbol' && tokens.next.value === '(';
    if (NOW.test(value) && (calls || value.includes('_')))
      throw tokens.problem('the present would move during a job; write {{scheduledTime}} or {{scheduledDate}}', at);
    if (calls) throw tokens.problem(`a filter has no functions; ${USE_QUERY}`, at);
    return { kind: 'column', value, at };
  }
}

export const parseFilterText = (text: string, depth: number): Parsed => new Parser(new FilterTokens(text)).whole(depth);
