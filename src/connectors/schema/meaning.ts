// Works out what an engine's expression means, where other engines can say the same. All else is `Unsure`.
import { isNumeric, type LogicalType } from '../../job/types/logical.js';
import { type Collated, collatedBy, unpadded } from './collations.js';
import { type Expression, type Fresh, type IndexPart, nullWhen, type Operator } from './portable.js';
import { Parser, type Syntax } from './syntax.js';
import { type Lexicon, Tokens } from './tokens.js';
import { unsure } from './unsure.js';
import {
  BOOLEAN,
  castTo,
  familyOf,
  INTEGER,
  isTemporal,
  requireAsSpelled,
  requireUnchanged,
  TEXT,
  typedValue,
  widest,
} from './values.js';

export interface Grammar extends Lexicon {
  /** Beside the standard ones. `case` is a function of a condition and two results. */
  readonly functions: Readonly<Record<string, Operator>>;
  /** The defaults that give a new value each time, in lower case and without casts or spaces. `day` drops the time. */
  readonly fresh: readonly (readonly [spelled: RegExp, gives: Fresh, part?: 'day'])[];
  /** A backslash escapes the next character of a pattern. */
  readonly likeEscapes?: boolean;
  readonly likeIgnoresCase?: boolean;
  /** Names are found in any case, and one in double quotes that is no column's is a string. */
  readonly looseNames?: boolean;
  /** It computes decimals as floats. */
  readonly inexactDecimals?: boolean;
  /** A literal keeps its spelling, whatever it stands beside, and only a bare column lends a comparison its collation. */
  readonly looseValues?: boolean;
  /** A choice between dates or times may be text, which only a column of dates beside it converts back. */
  readonly textualChoices?: boolean;
}

const STANDARD: Readonly<Record<string, Operator>> = {
  ...Object.fromEntries('= <> < <= > >= + - * % abs coalesce nullif lower upper trim'.split(' ').map((op) => [op, op])),
  ...{ AND: 'and', OR: 'or', NOT: 'not', 'IS NULL': 'isNull', IN: 'in', CASE: 'case', NEGATIVE: 'negative' },
  '||': 'concat',
};
const ORDERED = /^(number|boolean|date|timestamp|instant|time)$/;
const EQUATED = /^(text|uuid|binary)$/;

const uncast = (syntax: Syntax): Syntax => ('cast' in syntax ? uncast(syntax.cast) : syntax);
const isWord = (syntax: Syntax, word: RegExp) => 'name' in syntax && !syntax.quoted && word.test(syntax.name);
const isPadded = ({ type }: Expression) => type.kind === 'text' && type.fixed;
const apply = (op: Operator, type: LogicalType, args: readonly Expression[]): Expression => ({ op, args, type });

function signature(given: Syntax): string {
  const syntax = uncast(given);
  if ('call' in syntax) return `${syntax.call}(${syntax.args.map(signature)})`;
  return 'name' in syntax ? syntax.name : 'literal' in syntax && syntax.kind === 'text' ? `'${syntax.literal}'` : '0';
}

/** The expressions of one table. */
export class Meanings {
  /** The target will compute values by the expression, so it must not differ even in rare cases. */
  #exact = false;
  /** The expressions that a cast has made plain text. */
  readonly #plain = new WeakSet<Expression>();

  constructor(
    private readonly grammar: Grammar,
    private readonly columns: readonly Collated[],
  ) {}

  condition(sql: string): Expression {
    return this.#condition(this.#whole(sql));
  }

  /** Nothing for NULL. */
  defaultOf(sql: string, type: LogicalType): Expression | Fresh | undefined {
    const syntax = this.#whole(sql);
    const spelled = signature(syntax).toLowerCase();
    const [, fresh, part] = this.grammar.fresh.find(([pattern]) => pattern.test(spelled)) ?? [];
    if (fresh) {
      const day = part || ('cast' in syntax && syntax.type === 'date');
      const roomy = type.kind === 'text' && (type.length ?? 36) >= 36 && (fresh === 'uuid' || !type.fixed);
      const fits =
        fresh === 'uuid' ? type.kind === 'uuid' : type.kind === 'date' || (type.kind === 'timestamp' && !day);
      // Only an engine that keeps its times as text spells them as all others can.
      if (!fits && !(roomy && (fresh === 'uuid' || (this.grammar.inexactDecimals && !day)))) unsure(`it is ${sql}`);
      return fresh === 'localNow' && familyOf(type) === 'instant' ? 'utcNow' : fresh;
    }
    const value = this.#value(syntax, type, true) ?? this.#stored(syntax, type);
    if ('column' in value || ('args' in value && value.args.some((arg) => !('value' in arg)))) unsure(`it is ${sql}`);
    return 'value' in value && value.value === null ? undefined : value;
  }

  formula(sql: string, type: LogicalType): Expression {
    return this.#stored(this.#whole(sql), type);
  }

  /** Reads a part of an index up to its direction, or to whatever else follows it. */
  key(tokens: Tokens): IndexPart['key'] {
    const key = this.#of(new Parser(tokens).expression());
    if (!('column' in key)) return this.#ignoresCase(key) ? this.#lowered(key) : key;
    return this.#plain.has(key) && this.#find(key.column)?.ignoresCase ? unsure('it converts to text') : key;
  }

  column(name: string): Expression {
    const found = this.#find(name) ?? unsure('its columns are not all copied');
    return { column: found.name, type: found.type };
  }

  #find(name: string): Collated | undefined {
    const loosely = (column: Collated) => this.grammar.looseNames && column.name.toLowerCase() === name.toLowerCase();
    return this.columns.find((column) => column.name === name) ?? this.columns.find(loosely);
  }

  #whole(sql: string): Syntax {
    const tokens = new Tokens(sql, this.grammar);
    const syntax = new Parser(tokens).expression();
    return tokens.peek() ? tokens.refuse() : syntax;
  }

  #stored(syntax: Syntax, type: LogicalType): Expression {
    this.#exact = true;
    try {
      const found = this.#of(syntax, type);
      const narrows = isNumeric(type) && widest([type, found.type]).kind !== type.kind;
      if (familyOf(found.type) !== familyOf(type) || narrows || !this.#isExact(type)) unsure('its result is converted');
      return found;
    } finally {
      this.#exact = false;
    }
  }

  #isExact(type: LogicalType): boolean {
    if (type.kind === 'decimal') return !this.grammar.inexactDecimals;
    return !(type.kind === 'float' && type.bits === 32) && !(type.kind === 'text' && type.fixed);
  }

  /** If it is a literal, whose type may depend on what it stands beside. */
  #value(given: Syntax, beside: LogicalType | undefined, stored = false): Expression | undefined {
    const syntax = uncast(given);
    if ('cast' in given && given.type.includes('(') && !isWord(syntax, /^null$/i)) return undefined;
    const counts = 'cast' in given && /^(\w*int\w*|numeric|real|double precision)$/.test(given.type);
    if ('literal' in syntax) {
      const value = typedValue(syntax, beside ?? (counts ? INTEGER : undefined), stored);
      for (let outer = given; 'cast' in outer; outer = outer.cast) requireUnchanged(value, outer.type);
      if (this.grammar.looseValues) requireAsSpelled(syntax, value, stored);
      return value;
    }
    if (!('name' in syntax) || this.#find(syntax.name)) return undefined;
    if (isWord(syntax, /^null$/i)) return { value: null, type: beside ?? TEXT };
    const truth = isWord(syntax, /^(true|false)$/i) && String(Number(/^t/i.test(syntax.name)));
    if (truth) return typedValue({ literal: truth, kind: 'number' }, beside ?? BOOLEAN, stored);
    const isText =
      this.grammar.looseNames &&
      this.grammar.brackets &&
      (syntax.quoted || (stored && !/^current_/i.test(syntax.name)));
    return isText ? this.#value({ literal: syntax.name, kind: 'text' }, beside, stored) : undefined;
  }

  #of(syntax: Syntax, beside?: LogicalType): Expression {
    const value = this.#value(syntax, beside);
    if (value) return value;
    if ('cast' in syntax) {
      const inner = this.#of(syntax.cast);
      const type = castTo(syntax.type, inner.type);
      if (/citext$/.test(syntax.type) ? !this.#ignoresCase(inner) : syntax.type === 'bpchar' && !isPadded(inner))
        unsure(`it converts to ${syntax.type}`);
      if (syntax.type === 'text') this.#plain.add(inner);
      // A sum with a zero of the wider type keeps what follows from being computed in the narrower.
      const widens = this.#exact && type.kind === 'float' && inner.type.kind !== 'float';
      return widens ? apply('+', type, [inner, { value: '0', type }]) : inner;
    }
    if ('call' in syntax) return this.#call(syntax.call, syntax.args, beside);
    if (
      'literal' in syntax ||
      (!syntax.quoted && /^(current_|local|user$)/i.test(syntax.name) && !this.#find(syntax.name))
    )
      return unsure(`it uses ${signature(syntax)}`);
    const column = this.column(syntax.name);
    return this.#exact && !this.#isExact(column.type)
      ? unsure(`engines compute with ${syntax.name} differently`)
      : column;
  }

  #condition(syntax: Syntax): Expression {
    const found = this.#of(syntax, BOOLEAN);
    if (found.type.kind === 'integer') return apply('<>', BOOLEAN, [found, { value: '0', type: INTEGER }]);
    return found.type.kind === 'boolean' ? found : unsure('it takes a value for a condition');
  }

  /** Literals take their type from the others. */
  #alike(all: readonly Syntax[], beside?: LogicalType): Expression[] {
    const isLiteral = (syntax: Syntax) => 'literal' in uncast(syntax) || this.#value(syntax, undefined);
    const typed = all.map((syntax) => (isLiteral(syntax) ? undefined : this.#of(syntax, beside)));
    const type = typed.find(Boolean)?.type ?? beside ?? this.#of(all[0] as Syntax).type;
    const found = all.map((syntax, at) => typed[at] ?? this.#of(syntax, type));
    if (found.some(isPadded) && found.some((one) => 'value' in one && one.value?.endsWith(' ')))
      unsure('engines pad text differently');
    return found.every((one) => familyOf(one.type) === familyOf(type)) ? found : unsure('it mixes types');
  }

  #ignoresCase(expression: Expression): boolean {
    if (this.#plain.has(expression)) return false;
    if ('column' in expression) return Boolean(this.#find(expression.column)?.ignoresCase);
    if (this.grammar.looseValues) return false;
    return (
      'args' in expression && expression.type.kind === 'text' && expression.args.some((arg) => this.#ignoresCase(arg))
    );
  }

  #lowered(text: Expression): Expression {
    if (this.#exact) unsure('engines differ in what has a case');
    if ('value' in text) return { ...text, value: text.value?.toLowerCase() ?? null };
    return 'op' in text && text.op === 'lower' ? text : apply('lower', TEXT, [text]);
  }

  #compare(op: Operator, all: readonly Syntax[]): Expression[] {
    const given = this.#alike(all);
    const { type } = given[0] as Expression;
    const family = familyOf(type);
    if (!ORDERED.test(family) && !(EQUATED.test(family) && !/^[<>]=?$/.test(op)))
      unsure(`engines compare ${family} values differently`);
    if (this.grammar.textualChoices && isTemporal(type) && (op === 'nullif' || given.some((arg) => 'args' in arg))) {
      const converts = family !== 'time' && op !== 'in' && op !== 'nullif' && given.some((arg) => 'column' in arg);
      if (!converts) unsure('it may compare times as text');
    }
    const pads = family === 'text' && collatedBy(given, this.columns).some((column) => column.pads);
    const args = pads ? given.map((arg) => unpadded(arg, this.columns)) : given;
    const bare = (op === 'in' ? args.slice(0, 1) : args).filter((arg) => 'column' in arg).slice(0, 1);
    const isEmpty = (arg: Expression) => 'value' in arg && arg.value === '';
    const folds =
      (this.grammar.looseValues ? bare : args).some((arg) => this.#ignoresCase(arg)) &&
      args.filter((arg) => !isEmpty(arg)).length > 1;
    return folds ? args.map((arg) => this.#lowered(arg)) : args;
  }

  #like([subject, given]: readonly Syntax[]): Expression {
    const [text, pattern] = this.#alike([subject as Syntax, given as Syntax], TEXT) as [Expression, Expression];
    if (!('value' in pattern) || pattern.value === null || familyOf(text.type) !== 'text') unsure('its pattern varies');
    if (isPadded(text) && !this.#plain.has(text)) unsure('engines pad text differently');
    collatedBy([text], this.columns);
    const escapes = this.grammar.likeEscapes ? /\\(.)|!/gs : /()!/g;
    const own = pattern.value.replace(escapes, (_, letter?: string) => (letter || '!').replace(/[!%_]/, '!$&'));
    const folds = (this.grammar.likeIgnoresCase || this.#ignoresCase(text)) && own.toLowerCase() !== own.toUpperCase();
    return { like: folds ? this.#lowered(text) : text, pattern: folds ? own.toLowerCase() : own, type: BOOLEAN };
  }

  #all(all: readonly Syntax[], beside: LogicalType, most = Infinity): Expression[] {
    const args = all.map((syntax) => this.#of(syntax, beside));
    const fit = args.length <= most && args.every(({ type }) => familyOf(type) === familyOf(beside));
    return fit ? args : unsure('it mixes types');
  }

  #call(name: string, all: readonly Syntax[], beside?: LogicalType): Expression {
    if (name === 'LIKE') return this.#like(all);
    if (name === 'TRUTH') return this.#condition(all[0] as Syntax);
    const [, op] =
      [...Object.entries(this.grammar.functions), ...Object.entries(STANDARD)].find(([own]) => own === name) ?? [];
    if (!op || all.length === 0) return unsure(`it uses ${name}()`);
    const common = (args: Expression[]) => {
      const types = args.map(({ type }) => type);
      return types.every(isNumeric) ? widest(types) : (types[0] as LogicalType);
    };
    switch (op) {
      case 'and':
      case 'or':
      case 'not':
        return apply(
          op,
          BOOLEAN,
          all.map((syntax) => this.#condition(syntax)),
        );
      case 'isNull':
        return apply(op, BOOLEAN, [this.#of(uncast(all[0] as Syntax))]);
      case 'case': {
        const isResult = (_: unknown, at: number) => at % 2 === 1 || at === all.length - 1;
        const results = this.#alike(all.filter(isResult), beside);
        const args = all.map((syntax, at) => (isResult(syntax, at) ? results[at >> 1] : this.#condition(syntax)));
        return apply(op, common(results), args as Expression[]);
      }
      case 'coalesce': {
        const args = this.#alike(all, beside);
        return apply(op, common(args), args);
      }
      case 'nullif': {
        const given = this.#alike(all);
        if (given.some((arg) => this.#ignoresCase(arg))) unsure('it ignores case');
        const [args, type] = [this.#compare(op, all), common(given)];
        const pads = type.kind === 'text' && collatedBy(given, this.columns).some((column) => column.pads);
        return pads ? nullWhen(args, given[0] as Expression) : apply(op, type, args);
      }
      case '+':
      case '-':
      case '*':
      case '%':
      case 'negative':
      case 'abs': {
        const args = this.#all(all, INTEGER);
        const [type, divisor] = [common(args), args[1] as Expression];
        if (op === '%' && !(type.kind === 'integer' && 'value' in divisor && Number(divisor.value) > 0))
          unsure('engines divide differently');
        return (this.#exact || /^[-+*]$/.test(op)) && !this.#isExact(type)
          ? unsure('it computes decimals as floats')
          : apply(op, type, args);
      }
      case 'lower':
      case 'upper':
        return this.#exact ? unsure('engines differ in what has a case') : apply(op, TEXT, this.#all(all, TEXT, 1));
      case 'concat':
      case 'trim':
        return apply(op, TEXT, this.#all(all, TEXT, op === 'trim' ? 1 : Infinity));
      case 'length':
      case 'bytes':
        if (op === 'bytes' && this.#all(all, TEXT, 1).some(isPadded)) unsure('engines pad text differently');
        return op === 'bytes' && this.#exact ? unsure('it counts bytes') : apply(op, INTEGER, this.#all(all, TEXT, 1));
      default:
        return apply(op, BOOLEAN, this.#compare(op, all));
    }
  }
}
