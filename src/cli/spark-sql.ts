// A Spark SQL script that does nothing but copy: views over JDBC tables or files, and one INSERT between two of them.
import { invalidJob } from '../job/errors.js';
import type { Filter } from '../job/filter.js';
import { type Job, optionOf, splitOptions } from '../job/job.js';

const TOKEN =
  /\s+|--[^\n]*|\/\*.*?\*\/|('(?:[^'\\]|\\.|'')*'|"(?:[^"\\]|\\.|"")*"|`(?:[^`]|``)*`|-?\d+(?:\.\d+)?(?![\w.])|[\p{L}\p{N}_.]+|<=|>=|<>|!=|==|.)/gsu;
const ESCAPES: Readonly<Record<string, string>> = {
  n: '\n',
  t: '\t',
  r: '\r',
  '0': '\0',
  b: '\b',
  '%': '\\%',
  _: '\\_',
};
const SUPPORTED =
  'rowferry runs CREATE TEMPORARY VIEW … USING … OPTIONS (…) and one INSERT INTO or INSERT OVERWRITE … SELECT columns ' +
  "FROM one view, with a simple WHERE and a LIMIT. Put other SQL in the source view's query option.";

const isString = (token: string) => /^['"].*['"]$/s.test(token);

class Script {
  readonly #tokens: RegExpExecArray[];
  readonly #views = new Map<string, Record<string, unknown>>();
  #at = 0;

  constructor(private readonly text: string) {
    this.#tokens = [...text.matchAll(TOKEN)].filter(([, token]) => token !== undefined);
  }

  job(onlyReads: boolean): Job {
    let job: Job | undefined;
    while (this.#next !== '') {
      if (this.#takes('CREATE')) this.#view();
      else if (!job && this.#takes('INSERT')) job = this.#insert();
      else if (!job && this.#takes('SELECT')) job = this.#query(onlyReads);
      else if (this.#next !== ';') this.#refuse();
      if (this.#next !== '') this.#expect(';');
    }
    if (!job) throw invalidJob(`it has no ${onlyReads ? 'SELECT or ' : ''}INSERT. ${SUPPORTED}`);
    return job;
  }

  get #next(): string {
    return this.#tokens[this.#at]?.[0] ?? '';
  }

  #takes(...words: string[]): boolean {
    const found = words.every((word, ahead) => this.#tokens[this.#at + ahead]?.[0].toUpperCase() === word);
    if (found) this.#at += words.length;
    return found;
  }

  #expect(...words: string[]): void {
    if (!this.#takes(...words)) this.#refuse();
  }

  /** A string is not quoted back, since it may be a password. */
  #refuse(): never {
    const line = this.text.slice(0, this.#tokens[this.#at]?.index).split('\n').length;
    const found =
      this.#next === '' ? 'the end' : isString(this.#next) || /^\d/.test(this.#next) ? 'a value' : `"${this.#next}"`;
    throw invalidJob(`line ${line}: ${found} is not supported here. ${SUPPORTED}`);
  }

  #name(): string {
    const token = this.#next;
    if (!/^[`\p{L}_]./su.test(`${token} `) || token === '`') this.#refuse();
    this.#at++;
    return token.startsWith('`') ? token.slice(1, -1).replaceAll('``', '`') : token;
  }

  #value(): string {
    const token = this.#next;
    if (!isString(token) && !/^(-?[\d.]+|true|false)$/i.test(token)) this.#refuse();
    this.#at++;
    if (!isString(token)) return token;
    const pairs = new RegExp(String.raw`\\(?:u([\da-fA-F]{4})|(.))|${token[0]}{2}`, 'gs');
    return token
      .slice(1, -1)
      .replace(pairs, (pair, code, letter) =>
        code ? String.fromCharCode(Number.parseInt(code, 16)) : (ESCAPES[letter] ?? pair.charAt(1)),
      );
  }

  #list<Item>(item: () => Item): Item[] {
    const items = [item()];
    while (this.#takes(',')) items.push(item());
    return items;
  }

  #view(): void {
    this.#takes('OR', 'REPLACE');
    if (!this.#takes('TEMP')) this.#expect('TEMPORARY');
    this.#expect('VIEW');
    const name = this.#name().toLowerCase();
    const options: Record<string, unknown> = {};
    if (this.#next === '(') {
      const start = this.#tokens[this.#at]?.index ?? 0;
      while (!/^(USING)?$/i.test(this.#next)) this.#at++;
      options.schema = this.text.slice(start + 1, this.#tokens[this.#at - 1]?.index);
    }
    this.#expect('USING');
    options.format = this.#name().replace(/^org\.apache\.spark\.sql\./i, '');
    this.#expect('OPTIONS', '(');
    this.#list(() => {
      const key = isString(this.#next) ? this.#value() : this.#name();
      this.#takes('=');
      options[key] = this.#value();
    });
    this.#expect(')');
    this.#views.set(name, options);
  }

  #viewNamed(): Record<string, unknown> {
    const name = this.#name();
    const view = this.#views.get(name.toLowerCase());
    if (!view) throw invalidJob(`no view "${name}" has been created`);
    return view;
  }

  #insert(): Job {
    const overwrite = this.#takes('OVERWRITE');
    if (!overwrite) this.#expect('INTO');
    this.#takes('TABLE');
    const target = this.#viewNamed();
    const byName = this.#takes('BY', 'NAME');
    this.#expect('SELECT');
    const read = this.#select();
    // Spark inserts by position, and an overwrite keeps the view's columns.
    const table = optionOf(target, 'path') === undefined && {
      byPosition: !byName,
      ...(overwrite && optionOf(target, 'truncate') === undefined && { truncate: true }),
    };
    const write = { ...splitOptions(target, ['schema'])[1], ...table, mode: overwrite ? 'overwrite' : 'append' };
    return { read, write };
  }

  #query(onlyReads: boolean): Job {
    if (onlyReads) return { read: this.#select(), write: {} };
    throw invalidJob('its SELECT has no INSERT before it, so there is no target. rowferry preview shows its rows.');
  }

  #select(): Job['read'] {
    const columns = this.#takes('*') ? undefined : this.#list(() => this.#name());
    this.#expect('FROM');
    const source = this.#viewNamed();
    const filter = this.#takes('WHERE') ? this.#any() : undefined;
    const limit = this.#takes('LIMIT') ? this.#value() : undefined;
    return { ...source, ...(columns && { columns }), ...(filter && { filter }), ...(limit && { limit }) };
  }

  #any(): Filter {
    const or = [this.#all()];
    while (this.#takes('OR')) or.push(this.#all());
    return or.length > 1 ? { or } : (or[0] as Filter);
  }

  #all(): Filter {
    const and = [this.#test()];
    while (this.#takes('AND')) and.push(this.#test());
    return and.length > 1 ? { and } : (and[0] as Filter);
  }

  #operand(): string {
    if (!this.#takes('DATE')) this.#takes('TIMESTAMP');
    return this.#value();
  }

  #test(): Filter {
    if (this.#takes('NOT')) return { not: this.#test() };
    if (this.#takes('(')) {
      const inner = this.#any();
      this.#expect(')');
      return inner;
    }
    const column = this.#name();
    if (this.#takes('IS', 'NULL')) return { column, op: 'isNull' };
    if (this.#takes('IS', 'NOT', 'NULL')) return { column, op: 'isNotNull' };
    const negated = this.#takes('NOT', 'IN', '(');
    if (negated || this.#takes('IN', '(')) {
      const test: Filter = { column, op: 'in', value: this.#list(() => this.#operand()) };
      this.#expect(')');
      return negated ? { not: test } : test;
    }
    const op = ({ '=': '=', '==': '=', '<>': '!=', '!=': '!=', '<': '<', '<=': '<=', '>': '>', '>=': '>=' } as const)[
      this.#next
    ];
    if (!op) this.#refuse();
    this.#at++;
    return { column, op, value: this.#operand() };
  }
}

/** For a command that `onlyReads`, the script may end in a SELECT. */
export function jobFromSparkSql(text: string, onlyReads = false): Job {
  return new Script(text).job(onlyReads);
}
