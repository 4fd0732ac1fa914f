import { beforeAll, describe, expect, test } from 'vitest';
import { Stepper } from '../../dist/testing/index.js';
import { useClickHouse, useClickHouseServer } from '../support/clickhouse.js';
import { collect, copy } from '../support/steps.js';

const server = await useClickHouseServer({ replicating: true });
const db = server && (await useClickHouse(server.url, { name: 'shop' }));
if (db) await useClickHouse(server.url, { name: 'stage' });

const lenient = await useClickHouseServer({
  config: { access_control_improvements: { table_engines_require_grant: false } },
  accounts: {
    users: { etl: { grants: { query: 'GRANT CREATE TABLE, DROP TABLE, SELECT, INSERT, ALTER DELETE ON shop.*' } } },
  },
});
const lenientDb = lenient && (await useClickHouse(lenient.url, { name: 'shop' }));

const granting = (statements) => ({ grants: { query: ['GRANT USAGE ON *.*', ...statements] } });
const on = (object, ...rights) => rights.map((right) => `${right} ON ${object}`);
const source = { schema: 'id INT NOT NULL, note STRING', rows: [[1, 'new']] };

// What docs/engines/clickhouse.md says, with $t for the target.
const STAGED = [
  ...on('stage.*', 'CREATE TABLE', 'DROP TABLE', 'SELECT', 'INSERT', 'ALTER DELETE'),
  'TABLE ENGINE ON MergeTree',
];
const EXCHANGE = [...STAGED, ...on('$t', 'SELECT', 'INSERT', 'CREATE TABLE', 'DROP TABLE')];
const REPLACE = [...STAGED, ...on('$t', 'SELECT', 'INSERT', 'ALTER DELETE', 'SYSTEM SYNC REPLICA')];
const REPLICATED = 'TABLE ENGINE ON ReplicatedMergeTree';
const NEW = on('$t', 'CREATE TABLE', 'INSERT');
const [direct, upsert] = [{ reliabilityLevel: 'BEST_EFFORT' }, { mode: 'upsert', upsertKeyColumns: 'id' }];
const [append, overwrite, truncate] = [
  { mode: 'append' },
  { mode: 'overwrite' },
  { mode: 'overwrite', truncate: true },
];
const swap = { mode: 'overwrite', keepDefinition: true };
const mirror = { ...upsert, deleteMissing: true };
const slice = { mode: 'overwrite', replaceWhere: { column: 'id', op: '<', value: 5 } };
const MUTATIONS = 'SELECT ON system.mutations';
const [plain, replicated] = ['MergeTree', "ReplicatedMergeTree('/tables/$t', 'r1')"];

const MODES = [
  ['a new table', undefined, { verify: true }, [...STAGED, ...NEW], [1]],
  ['append', plain, append, [...STAGED, 'INSERT ON $t'], [1, 7]],
  ['overwrite', plain, overwrite, EXCHANGE, [1]],
  ['truncate', plain, truncate, EXCHANGE, [1]],
  ['upsert', plain, upsert, EXCHANGE, [1, 7]],
  ['keepDefinition', plain, swap, EXCHANGE, [1]],
  ['deleteMissing', plain, mirror, [...EXCHANGE, MUTATIONS], [1]],
  ['replaceWhere', plain, slice, [...EXCHANGE, MUTATIONS], [1, 7]],
  [
    'addColumns',
    plain,
    { ...append, addColumns: true },
    [...STAGED, 'ALTER ADD COLUMN ON stage.*', ...on('$t', 'INSERT', 'ALTER ADD COLUMN')],
    [1, 7],
  ],
  [
    'a new replicated table',
    undefined,
    { createTableOptions: "ENGINE = ReplicatedMergeTree('/tables/{table}', 'r1')" },
    [...STAGED, ...NEW, REPLICATED, 'SELECT ON system.replicas'],
    [1],
  ],
  [
    'a replicated append',
    replicated,
    append,
    [...STAGED, ...on('$t', 'INSERT', 'SELECT', 'SYSTEM SYNC REPLICA'), REPLICATED],
    [1, 7],
  ],
  ['a replicated overwrite', replicated, overwrite, [...REPLACE, REPLICATED], [1]],
  ['a replicated upsert', replicated, upsert, REPLACE, [1, 7]],
  ['a replicated keepDefinition', replicated, swap, [...REPLACE, REPLICATED], [1]],
  ['a replicated deleteMissing', replicated, mirror, [...REPLACE, MUTATIONS], [1]],
  ['a replicated replaceWhere', replicated, slice, [...REPLACE, REPLICATED, MUTATIONS], [1, 7]],
  ['a new table by BEST_EFFORT', undefined, direct, [...NEW, 'TABLE ENGINE ON MergeTree'], [1]],
  ['append by BEST_EFFORT', plain, { ...direct, ...append }, ['INSERT ON $t'], [1, 7]],
  ['truncate by BEST_EFFORT', plain, { ...direct, ...truncate }, on('$t', 'INSERT', 'TRUNCATE'), [1]],
  [
    'overwrite by BEST_EFFORT',
    plain,
    { ...direct, ...overwrite },
    [...on('shop.*', 'SELECT', 'INSERT', 'CREATE TABLE', 'DROP TABLE'), 'TABLE ENGINE ON MergeTree'],
    [1],
  ],
];

/** For each mode, an account and a table with all its rights, and one without each. */
const TRIALS = MODES.map(([, engine, options, rights], mode) =>
  [undefined, ...rights].map((missing, at) => {
    const user = `u${mode}_${at}`;
    const grants = rights
      .filter((right) => right !== missing)
      .map((right) => `GRANT ${right}`.replace('$t', `shop.${user}`));
    const write = db?.side(user, { user, ...(!options.reliabilityLevel && { stagingSchema: 'stage' }), ...options });
    return { user, missing, grants, write, engine };
  }),
);

async function createTarget({ user, engine, write }) {
  if (!engine) return;
  const columns = write.addColumns ? 'id Int32' : 'id Int32, note Nullable(String)';
  await db.rows(`CREATE TABLE ${user} (${columns}) ENGINE = ${engine.replace('$t', user)} ORDER BY id`);
  await db.rows(`INSERT INTO ${user} (id) VALUES (7)`);
}

// A change of accounts restarts the server, so all modes share two, and no table has to outlast one.
describe.skipIf(!db)('the least rights to write', () => {
  const refusals = new Map();

  beforeAll(async () => {
    const trials = TRIALS.flat();
    const apply = () =>
      server.setAccounts({ users: Object.fromEntries(trials.map(({ user, grants }) => [user, granting(grants)])) });
    await apply();
    for (const trial of trials.filter(({ missing }) => missing)) {
      const { user, grants, write } = trial;
      await createTarget(trial);
      const { type, message = '' } = await new Stepper(source, write).plan().catch((error) => error);
      refusals.set(user, [type, message]);
      for (const [, grant] of message.matchAll(new RegExp(`(GRANT .*?) TO \`${user}\`;`, 'g'))) grants.push(grant);
      await db.rows(`DROP TABLE IF EXISTS ${user} SYNC`);
    }
    await apply();
  }, 600_000);

  test.for(MODES)('for %s suffice, and the plan names each that is missing', async (mode) => {
    const [trials, ids] = [TRIALS[MODES.indexOf(mode)], mode.at(-1)];
    for (const { user, missing } of trials.slice(1)) {
      expect([missing, ...refusals.get(user)]).toEqual([
        missing,
        'PermissionDenied',
        expect.stringContaining(missing.split(' ON ')[0]),
      ]);
    }
    for (const trial of trials) {
      await createTarget(trial);
      expect((await copy(source, trial.write)).warnings.join()).not.toContain('may be lost');
      expect(await db.ids(trial.user)).toEqual(ids);
      await db.rows(`DROP TABLE ${trial.user} SYNC`);
    }
    expect(await db.rows("SELECT name FROM system.tables WHERE name LIKE 'rf\\_%'")).toEqual([]);
  });
});

describe.skipIf(!db)('the least rights', () => {
  test('for reading are SELECT, on the table or on the columns that the job names', async () => {
    const table = await db.table(
      '(id Int32, pay Int32) ENGINE = MergeTree ORDER BY id',
      'INSERT INTO $t VALUES (1, 2)',
    );
    const users = { none: granting([]), some: granting([`GRANT SELECT(id) ON shop.${table}`]) };
    await server.setAccounts({ users });
    const read = (user, options) => collect(db.side(table, { user, ...options }));
    expect((await read('some', { columns: ['id'] })).rows).toEqual([['1']]);
    await expect(read('some')).rejects.toThrow(/list in columns what it may read: id\./);
    for (const [user, options] of [['none'], ['some', { columns: ['id', 'pay'] }]]) {
      const { message } = await read(user, options).catch((error) => error);
      users[user].grants.query.push(/GRANT .*?(?= TO `)/.exec(message)[0]);
      await server.setAccounts({ users });
      expect((await read(user, options)).rows).toEqual([['1', '2']]);
    }
  });
});

test.skipIf(!db)('keepDefinition leaves the grants and row policies of other accounts in force', async () => {
  const table = await db.table('(id Int32, note String) ENGINE = MergeTree ORDER BY id');
  const guest = {
    ...granting([`GRANT SELECT(id) ON shop.${table}`]),
    databases: { shop: { [table]: { filter: 'id > 1' } } },
  };
  await server.setAccounts({ users: { guest } });
  await copy({ schema: 'id INT NOT NULL', rows: [[1], [2]] }, db.side(table, swap));
  const ask = async (body) =>
    (await fetch(`http://127.0.0.1:${server.port}/?user=guest`, { method: 'POST', body })).text();
  expect(await ask(`SELECT id FROM shop.${table}`)).toBe('2\n');
  expect(await ask(`SELECT note FROM shop.${table}`)).toContain('ACCESS_DENIED');
});

test.skipIf(!db)(
  'a profile that fixes max_threads fails the plan of a rebuild that must keep rows in order',
  async () => {
    const table = await db.table('(id Int32, note Nullable(String)) ENGINE = ReplacingMergeTree ORDER BY id');
    const profiles = { fixed: { max_threads: 2, constraints: { max_threads: { const: '' } } } };
    await server.setAccounts({ profiles, users: { fixed: { profile: 'fixed' } } });
    await expect(new Stepper(source, db.side(table, { user: 'fixed', ...mirror })).plan()).rejects.toThrow(
      /max_threads/,
    );
  },
);

test.skipIf(!lenient)('a server that needs no grant for an engine is not asked for one', async () => {
  await copy(source, lenientDb.side('made', { user: 'etl' }));
  expect(await lenientDb.ids('made')).toEqual([1]);
});

describe.skipIf(!db)('a row policy', () => {
  async function guarded(engine) {
    const table = await db.table(`(id Int32) ENGINE = ${engine}`, 'INSERT INTO $t VALUES (1), (2)');
    await db.rows(`CREATE VIEW ${table}_view AS SELECT * FROM ${table} WHERE id > 0`);
    await db.rows(`CREATE TABLE ${table}_merge (id Int32) ENGINE = Merge(shop, '^${table}$')`);
    const seeing = (filter) => ({ databases: { shop: { [table]: { filter } } } });
    return { table, users: { none: seeing('0'), some: seeing('id > 1'), all: seeing('1') } };
  }

  test.for(['MergeTree ORDER BY id', 'Log'])(
    'on a %s source is refused if it shows no row, or warned of',
    async (engine) => {
      const { table, users } = await guarded(engine);
      await server.setAccounts({ users });
      const queries = [table, `merge('shop', '^${table}$')`].map((from) => ({
        query: `SELECT id FROM ${from} WHERE id > 0`,
      }));
      for (const from of [
        { dbtable: table },
        { dbtable: `${table}_view` },
        { dbtable: `${table}_merge` },
        ...queries,
      ]) {
        const read = (user) => collect({ url: db.url, user, ...from });
        await expect(read('none')).rejects.toMatchObject({
          type: 'PermissionDenied',
          message: expect.stringContaining('CREATE ROW POLICY'),
        });
        expect(await read('some')).toMatchObject({ rows: [['2']], warnings: [expect.stringContaining('row policy')] });
        expect(await read('all')).toMatchObject({ rows: [['1'], ['2']], warnings: [] });
      }
    },
  );

  test('on a target keeps the rows that it hides, also when it comes after the plan', async () => {
    const { table, users } = await guarded('MergeTree ORDER BY id');
    const job = (options) =>
      new Stepper({ schema: 'id INT', rows: [[3]] }, db.side(table, { user: 'some', ...options }));
    await server.setAccounts({ users: { some: {} } });
    const early = await job(upsert).upToPublish();
    await server.setAccounts({ users });
    await expect(early.publish().finally(() => early.cleanUp())).rejects.toThrow(/row policy hides/);
    for (const options of [upsert, overwrite, truncate, { ...direct, ...truncate }])
      await expect(job(options).plan()).rejects.toThrow(/row policy hides/);
    await job(append).all();
    expect(await db.ids(table)).toEqual([1, 2, 3]);
  });

  test('on the ledger stops a job before it loads', async () => {
    await server.setAccounts({ users: { blind: { databases: { shop: { rowferry_ledger: { filter: '0' } } } } } });
    await expect(copy(source, db.side('unmade', { user: 'blind' }))).rejects.toThrow(/row policy.*stagingSchema/);
    expect([await db.exists('unmade'), await db.staging()]).toEqual([false, []]);
  });
});
