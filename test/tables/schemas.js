// Seeded schemas whose tables refer to each other in any direction, with rows, and statements that try each rule.

const IDS = [1, 2, 3];
const COLUMNS = [
  { type: 'int', values: [1, 5, 9], preset: '7', check: '# > 0', invalid: 0 },
  { type: 'bigint', values: [-4, 0, 5_000_000_000], preset: '-1', check: '# <> 3', invalid: 3 },
  { type: 'decimal(8,2)', values: [0.25, 1.5, 10], preset: '2.50', check: '# BETWEEN 0 AND 100', invalid: 100.5 },
  { type: 'varchar(12)', values: ["'a'", "'bb'", "'c''d'"], preset: "'it''s'", check: "# <> 'no'", invalid: "'no'" },
  {
    type: 'date',
    values: ["'2024-01-01'", "'2024-02-29'", "'2030-12-31'"],
    preset: "'2025-05-05'",
    check: "# >= '2020-01-01'",
    invalid: "'2019-12-31'",
  },
];

export class Schemas {
  constructor(seed) {
    this.state = seed;
  }

  /** Only a table that nothing cascades into gets a key without an action, since engines check those at different times. */
  tables(prefix) {
    const names = Array.from({ length: this.#pick([2, 3, 4]) }, (_, at) => `${prefix}_${at}`);
    const key = (at, action) => ({
      name: `ref${at}`,
      parent: this.#pick(names),
      action,
      values: IDS.map(() => this.#pick([...IDS, 'NULL'])),
    });
    const table = (name, keys) => ({
      name,
      keys,
      counts: this.#pick([true, true, false]),
      columns: Array.from({ length: this.#pick([1, 2, 3]) }, (_, at) => this.#column(`c${at}`)),
    });
    const keys = () =>
      Array.from({ length: this.#pick([0, 1, 1, 2]) }, (_, at) => key(at, this.#pick(['CASCADE', 'SET NULL'])));
    return [...names.map((name) => table(name, keys())), table(`${prefix}_guard`, [key(0)])];
  }

  #column(name) {
    const { preset, check, ...kind } = this.#pick(COLUMNS);
    const maybe = (value) => this.#pick([value, undefined]);
    const index = this.#pick(['INDEX', 'UNIQUE INDEX', undefined]);
    return { ...kind, name, index, required: maybe(true), preset: maybe(preset), check: maybe(check) };
  }

  #pick(all) {
    this.state = (Math.imul(this.state, 1_664_525) + 1_013_904_223) >>> 0;
    return all[Math.floor((this.state / 2 ** 32) * all.length)];
  }
}

const foreignKey = (table, { name, parent, action }) =>
  `CONSTRAINT ${table}_${name} FOREIGN KEY (${name}) REFERENCES ${parent} (id)${action ? ` ON DELETE ${action}` : ''}`;

/** `counter` is the engine's spelling of a key that counts, and `linksAhead` says that a key may name a missing table. */
export function statementsOf(tables, { counter, linksAhead }) {
  const made = tables.flatMap(({ name: table, counts, columns, keys }) => {
    const items = [
      `id ${counts ? counter : 'bigint NOT NULL PRIMARY KEY'}`,
      ...columns.map(({ name, type, required, preset }) =>
        [name, type, required && 'NOT NULL', preset && `DEFAULT ${preset}`].filter(Boolean).join(' '),
      ),
      ...keys.map(({ name }) => `${name} bigint`),
      ...columns.flatMap(({ name, check }) => (check ? `CHECK (${check.replace('#', name)})` : [])),
      ...(linksAhead ? keys.map((key) => foreignKey(table, key)) : []),
    ];
    const names = [...(counts ? [] : ['id']), ...columns.map(({ name }) => name)];
    const row = (at) => `(${[...(counts ? [] : [IDS[at]]), ...columns.map(({ values }) => values[at])]})`;
    return [
      `CREATE TABLE ${table} (${items.join(', ')})`,
      ...columns.flatMap(({ name, index }) => (index ? `CREATE ${index} ${table}_${name} ON ${table} (${name})` : [])),
      ...IDS.map((_, at) => `INSERT INTO ${table} (${names}) VALUES ${row(at)}`),
    ];
  });
  const linked = tables.flatMap(({ name: table, keys }) =>
    keys.flatMap((key) => [
      ...IDS.map((id, at) => `UPDATE ${table} SET ${key.name} = ${key.values[at]} WHERE id = ${id}`),
      ...(linksAhead ? [] : [`ALTER TABLE ${table} ADD ${foreignKey(table, key)}`]),
    ]),
  );
  return [...made, ...linked];
}

/** The insert that draws on the counter comes first, since the others may move that. */
export function probesOf({ name: table, counts, columns, keys }) {
  const set = (name, value) => `UPDATE ${table} SET ${name} = ${value} WHERE id = 1`;
  const [first] = columns;
  return [
    counts
      ? `INSERT INTO ${table} (${first.name}) VALUES (${first.preset ?? first.values[0]})`
      : `INSERT INTO ${table} (id) VALUES (4)`,
    `UPDATE ${table} SET id = 2 WHERE id = 3`,
    ...columns.flatMap(({ name, values, invalid }) => [set(name, 'NULL'), set(name, invalid), set(name, values[1])]),
    ...keys.map(({ name }) => set(name, 99)),
    ...IDS.map((id) => `DELETE FROM ${table} WHERE id = ${id}`),
  ];
}
