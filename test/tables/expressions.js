// Seeded definitions and rows. Values are few, so that they often meet each other and the literals.

/** Each column's kind, and the values that it takes beside those of its kind. */
const COLUMNS = {
  i: ['integer'],
  j: ['integer', 3_000_000_000],
  n: ['decimal'],
  wide: ['decimal', '0.10000000000000000001', '9.99999999999999999999'],
  f: ['float', 0.30000000000000004],
  single: ['float'],
  b: ['boolean'],
  s: ['text', 'a_b%c', 'a*b?', '[a]!'],
  v: ['text', 'abcd'],
  padded: ['text'],
  loose: ['text'],
  label: ['text'],
  d: ['date'],
  ts: ['timestamp'],
  instant: ['instant'],
  tm: ['time'],
};

/** MySQL also takes a label in another case, with a space after it, or by its number, and stores the label itself. */
const LABELS = ['a', 'B', 'ab', 'none'];
const MOMENTS = ['2024-01-01 00:00:00', '2024-01-01 00:00:00.5', '2024-01-01 10:00:00', '2023-12-31 23:59:59.25'];
const VALUES = {
  integer: [0, 1, -1, 2, 3, 10, -7, 100_000],
  decimal: ['0', '0.1', '0.2', '0.3', '1.5', '-1.5', '9', '10'],
  float: [0, 0.1, 0.3, 0.5, 1.5, -2, 10],
  boolean: [0, 1],
  text: ['', 'a', 'A', 'B', 'ab', 'aB', 'a ', ' a', '1', 'é', 'É', '日本'],
  date: ['2024-01-01', '2023-12-31', '2024-02-29'],
  timestamp: MOMENTS,
  instant: MOMENTS,
  time: ['00:00:00', '10:00:00', '10:00:00.5', '09:59:59'],
};
const LITERALS = {
  boolean: ['TRUE', 'FALSE'],
  decimal: [...VALUES.decimal, '1.50'],
  float: [...VALUES.float, '1e1'],
  timestamp: [...MOMENTS, '2024-01-01', '2024-01-01 10:00'].map((value) => `'${value}'`),
  pattern: ['a%', '%b', '_', 'A_', '%', 'é%', 'a\\_%', 'a*%', '[a]!', '%?', '__', '% '].map((value) => `'${value}'`),
};

const ORDERED = ['integer', 'integer', 'decimal', 'decimal', 'float', 'date', 'timestamp', 'instant', 'time'];
const choices = (kind) => [
  `coalesce({${kind}}, {${kind}})`,
  `nullif({${kind}}, {${kind}})`,
  `CASE WHEN {boolean} THEN {${kind}} ELSE {${kind}} END`,
];
const sums = (kind) => [`{${kind}} {sum} {${kind}}`, `{${kind}} {sum} {integer}`, `abs({${kind}})`, `- {${kind}}`];

/** `{kind}` is any expression, `{kind!}` a column and `{kind=}` a literal. */
const FORMS = {
  boolean: [
    ...ORDERED.flatMap((kind) => [`{${kind}!} {order} {${kind}}`, `{${kind}} {order} {${kind}=}`]),
    ...['{integer!} {order} {decimal}', '{decimal!} {order} {float}', '{decimal!} {order} 0', '{text!} < {text}'],
    ...[
      '{integer} BETWEEN {integer} AND {integer}',
      '{integer} NOT IN ({integer=}, {integer=}, NULL)',
      '{decimal} IN (0.1, 10)',
    ],
    ...[
      '{text!} = {text}',
      '{text} <> {text}',
      '{text} = {text=}',
      '{text} IN ({text=}, {text=})',
      '{text=} IN ({text!}, {text=})',
    ],
    ...[
      '{text!} LIKE {pattern=}',
      '{text} LIKE {pattern=}',
      '{text} NOT LIKE {pattern=}',
      'length({text}) {order} {integer=}',
    ],
    ...[
      '{boolean} AND {boolean}',
      '{boolean} OR {boolean}',
      'NOT {boolean}',
      '{boolean} = {boolean}',
      '{boolean} IS NOT FALSE',
    ],
    ...['{text} IS NULL', '{decimal} IS NOT NULL', ...choices('boolean')],
  ],
  integer: [
    ...sums('integer'),
    ...choices('integer'),
    '{integer} % 3',
    '{integer} / 2',
    'length({text})',
    'CASE {text} WHEN {text=} THEN 1 END',
  ],
  decimal: [...sums('decimal'), ...choices('decimal')],
  float: [...sums('float'), ...choices('float')],
  text: ['{text} || {text}', 'lower({text})', 'upper({text})', 'trim({text})', ...choices('text')],
  ...Object.fromEntries(['date', 'timestamp', 'instant', 'time'].map((kind) => [kind, choices(kind)])),
};
const SIGNS = { order: ['=', '<>', '<', '<=', '>', '>='], sum: ['+', '-', '*'] };
/** The column whose type a default or a formula has. */
const RESULTS = ['j', 'j', 'n', 'f', 'b', 's', 's', 'd', 'ts', 'instant', 'tm'];

export class Generator {
  #used = new Set();

  /** `engine` has the `types` of its columns, and perhaps `forms` of its own. */
  constructor(seed, engine) {
    [this.state, this.engine] = [seed, engine];
  }

  /** Statements that make a table `$t` with this check. */
  check(condition) {
    this.#used = new Set(Object.keys(COLUMNS).filter((name) => new RegExp(`(?<!')\\b${name}\\b`).test(condition)));
    return this.#table(`CHECK (${condition})`);
  }

  /** Statements that make a table `$t` with one thing to carry. If it has a `result`, column r is of that kind. */
  definition() {
    this.#used = new Set();
    const { types } = this.engine;
    const [what, like] = [
      this.#pick(['check', 'check', 'check', 'formula', 'formula', 'index', 'default']),
      this.#pick(RESULTS),
    ];
    const [kind] = COLUMNS[like];
    const own = {
      check: () => `CHECK (${this.#form('boolean', 2)})`,
      formula: () => `r ${types[like]} GENERATED ALWAYS AS (${this.#form(kind, 2)}) STORED`,
      default: () =>
        `r ${types[like]} DEFAULT (${this.#pick([0, 0, 1]) ? this.#form(kind, 0, true) : this.#literal(kind)})`,
      index: () => 'k int DEFAULT 0',
    }[what]();
    const key = () => this.#pick([() => 'k', () => `(${this.#form(this.#pick(['integer', 'text']), 0)})`])();
    const index =
      what === 'index' ? [`CREATE UNIQUE INDEX $t_own ON $t (${key()}) WHERE ${this.#form('boolean', 1)}`] : [];
    return this.#table(own, index, what === 'formula' || what === 'default' ? kind : undefined);
  }

  #table(own, index = [], result = undefined) {
    const columns = [...this.#used].map((name) => ({ name, kind: COLUMNS[name][0] }));
    const items = ['id int', ...columns.map(({ name }) => `${name} ${this.engine.types[name]}`), own];
    return { statements: [`CREATE TABLE $t (${items.join(', ')})`, ...index], columns, result };
  }

  rows(columns, onlyAscii) {
    const valuesOf = (name) => {
      const [kind, ...more] = COLUMNS[name];
      return [null, ...(name === 'label' ? LABELS : VALUES[kind]), ...more].filter(
        (value) => !onlyAscii || !/é/i.test(value),
      );
    };
    const row = () => Object.fromEntries(columns.map(({ name }) => [name, this.#pick(valuesOf(name))]));
    return Array.from({ length: columns.length > 0 ? 25 : 2 }, row);
  }

  #pick(all) {
    this.state = (Math.imul(this.state, 1_664_525) + 1_013_904_223) >>> 0;
    return all[Math.floor((this.state / 2 ** 32) * all.length)];
  }

  #literal(kind) {
    const value = this.#pick(LITERALS[kind] ?? VALUES[kind]);
    return LITERALS[kind] || kind === 'integer' ? String(value).replace(/^-.*/, '($&)') : `'${value}'`;
  }

  #column(kind) {
    const name = this.#pick(Object.keys(this.engine.types).filter((one) => COLUMNS[one][0] === kind));
    this.#used.add(name);
    return name;
  }

  #form(kind, depth, constant = false) {
    const form = this.#pick([...FORMS[kind], ...(this.engine.forms?.[kind] ?? [])]);
    return form.replace(/\{(\w+)([!=]?)\}/g, (_, wanted, how) => {
      if (SIGNS[wanted]) return this.#pick(SIGNS[wanted]);
      const way = constant ? '=' : how || this.#pick(depth > 0 ? ['!', '!', '=', '(', '('] : ['!', '!', '=']);
      if (way === '(') return `(${this.#form(wanted, depth - 1)})`;
      return way === '!' ? this.#column(wanted) : this.#literal(wanted);
    });
  }
}
