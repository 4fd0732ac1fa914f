// The README and the guides, run as they are written. Their results are read through PostgreSQL's own client.
import { readFileSync } from 'node:fs';
import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, Runtime } from '@temporalio/worker';
import { expect, inject, test, vi } from 'vitest';
import { createTestEnvironment } from '../../dist/testing/index.js';
import { useFolder } from '../support/files.js';
import { usePostgres } from '../support/postgres.js';
import { pageOf, pages } from './pages.js';
import { isWalkedThrough, walk } from './walk.js';

Runtime.install({ logger: new DefaultLogger('ERROR') });
const folder = useFolder();
const lines = async (db, sql) => (await db.rows(sql)).map((row) => row.join(' '));

const RESULTS = {
  async 'README.md'({ shop, warehouse }, follow) {
    await shop.rows(`CREATE TABLE orders (id int PRIMARY KEY, total numeric(8,2));
      INSERT INTO orders VALUES (1, 10), (2, 20.5);
      CREATE TABLE customers (id int PRIMARY KEY); INSERT INTO customers VALUES (7), (8), (9)`);
    const { cwd } = await follow();
    expect(readFileSync(`${cwd}/orders.csv`, 'utf8')).toBe('id,total\n1,10.00\n2,20.50\n');
    expect(await lines(warehouse, 'TABLE orders ORDER BY id')).toEqual(['1 10.00', '2 20.50']);

    const config = { connections: { shop: { url: shop.url }, warehouse: { url: warehouse.url } } };
    const workflowsPath = `${cwd}/workflows.ts`;
    const temporal = await createTestEnvironment({ workflowsPath, config, address: inject('temporalAddress') });
    expect(await temporal.execute('refreshCustomers').finally(temporal.teardown)).toBe(3);
    expect(await warehouse.ids('customers')).toEqual([7, 8, 9]);
  },

  async 'docs/guides/refresh-a-live-table.md'({ warehouse }, follow) {
    await follow();
    expect(await lines(warehouse, 'TABLE cheap ORDER BY sku')).toEqual(['jam 4.20', 'tea 3.50']);
    const indexes = await warehouse.column("SELECT indexname FROM pg_indexes WHERE tablename = 'prices' ORDER BY 1");
    expect(indexes).toEqual(['prices_by_price', 'prices_pkey']);
  },

  async 'docs/guides/move-a-database.md'({ warehouse }, follow) {
    await follow();
    const joined = 'SELECT email, total FROM orders JOIN customers ON customers.id = customer_id ORDER BY total';
    expect(await lines(warehouse, joined)).toEqual(['bob@example.com 5.00', 'ann@example.com 20.50']);
    expect(await warehouse.value("INSERT INTO customers (email) VALUES ('new') RETURNING id")).toBe('3');
    await expect(warehouse.rows('INSERT INTO orders (customer_id) VALUES (99)')).rejects.toThrow('foreign key');
  },

  async 'docs/guides/load-a-file.md'({ warehouse }, follow) {
    await follow();
    expect(await lines(warehouse, 'TABLE orders ORDER BY id')).toEqual([
      '1 01234 2 2024-01-30',
      '2 98101 5 2024-01-30',
      '3 10001 1 2024-01-31',
    ]);
    expect(await lines(warehouse, 'SELECT origin, reason, row_values FROM orders_rejected')).toEqual([
      expect.stringMatching(/more.csv, line 3 .*"ten" is not a number.*60601/),
    ]);
  },

  async 'docs/guides/nightly-incremental-load.md'({ warehouse }, follow) {
    const { env } = await follow();
    const connection = await Connection.connect({ address: env.TEMPORAL_ADDRESS });
    const client = new Client({ connection });
    const described = () => client.schedule.getHandle('orders').describe();
    await vi.waitUntil(async () => (await described()).info.recentActions.length > 0, { timeout: 60_000 });
    const { spec, info } = await described();
    const night = await client.workflow.result(info.recentActions[0].action.workflow.workflowId);
    await connection.close();
    expect(night).toMatchObject({ rowsRead: 2, rowsInserted: 1, rowsUpdated: 1 });
    expect(await lines(warehouse, 'SELECT id, status FROM orders ORDER BY id')).toEqual(['1 sent', '2 sent', '3 new']);
    expect(spec).toMatchObject({ timezone: 'Europe/Berlin', calendars: [{ hour: [{ start: 2 }] }] });
  },

  async 'docs/guides/when-a-job-fails.md'({ warehouse }, follow) {
    await follow();
    expect(await lines(warehouse, 'TABLE customers ORDER BY id')).toEqual(['1 Ann', '2 Bartholomew']);
  },
};

const twoDatabases = async () => ({ shop: await usePostgres(), warehouse: await usePostgres() });

for (const page of pages.filter(({ name }) => isWalkedThrough(name))) {
  const databases = await twoDatabases();
  test.concurrent(page.name, async ({ onTestFinished }) => {
    expect(Object.keys(RESULTS)).toContain(page.name);
    await RESULTS[page.name](databases, () => walk(page, { databases, folder: folder.path(), onTestFinished }));
    expect(await databases.warehouse.staging()).toEqual([]);
  });
}

const databases = await twoDatabases();
test.for([
  ['sh', 'rowferry plan missing.yaml', 'it exited with 2'],
  ['console', '$ rowferry --version\n9.9.9', 'the page shows "9.9.9"'],
  ['console', '$ rowferry --version\nrowferry: …', 'it exited with 0'],
  ['sql', '-- In shop\nTABLE missing;', 'does not exist'],
  ['yaml', 'read: {}', 'a block here is'],
])('a guide that is wrong fails: %s, %j', async ([language, text, problem], { onTestFinished }) => {
  const page = pageOf('docs/guides/wrong.md', `\`\`\`${language}\n${text}\n\`\`\`\n`);
  await expect(walk(page, { databases, folder: folder.path(), onTestFinished })).rejects.toThrow(problem);
});
