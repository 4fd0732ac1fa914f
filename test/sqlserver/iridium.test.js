// The parts of the connector that iridium_server can serve. It has no lock hints, application locks or bulk options,
// takes few types in a bulk load, and misdescribes a result of no rows, so no whole job runs on it.
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { decodeRows, encodeRows } from '../../dist/connectors/rows/copy-text.js';
import { describeTable } from '../../dist/connectors/sqlserver/catalog.js';
import { openSession } from '../../dist/connectors/sqlserver/connect.js';
import { sqlserver } from '../../dist/connectors/sqlserver/connector.js';
import { bulkLoad } from '../../dist/connectors/sqlserver/load.js';
import { sqlServerType } from '../../dist/connectors/sqlserver/types.js';
import { hasIridium, INSTALL, startIridium } from '../../scripts/services/iridium.js';
import { contextOf, loginFor } from '../support/sqlserver.js';

// It takes minutes to build, so it is never installed unasked.
const server = hasIridium() ? await startIridium() : undefined;
afterAll(() => server?.stop());

async function open(options) {
  const session = await openSession({ queryTimeout: 20 }, loginFor(server.url, options), contextOf(), {});
  onTestFinished(() => session.close());
  return session;
}

const columnsOf = (types) => Object.entries(types).map(([name, type]) => ({ name, ...sqlServerType(type) }));

async function read(dbtable, selection, range = null) {
  const source = sqlserver.source({ url: server.url, dbtable }, contextOf());
  onTestFinished(() => source.close());
  const rows = [];
  for await (const batch of source.read(selection, range)) rows.push(...decodeRows(batch));
  return rows;
}

describe.skipIf(!server)(`iridium_server (${INSTALL})`, () => {
  test('takes our bulk rows, and gives them back by filter, partition and limit', async () => {
    const session = await open();
    const columns = columnsOf({ id: 'int', big: 'bigint', ok: 'bit', note: 'nvarchar(20)', code: 'varchar(9)' });
    await session.batch('CREATE TABLE loaded (id int, big bigint, ok bit, note nvarchar(20), code varchar(9))');
    const rows = Array.from({ length: 300 }, (_, id) => [
      `${id}`,
      `${-(2 ** 40) - id}`,
      `${id % 2}`,
      id % 7 ? `주문\t😀${id}` : null,
      'a_b',
    ]);
    await bulkLoad(session, { table: '[dbo].[loaded]', columns, hints: [], batchsize: 128 }, [encodeRows(rows)]);
    expect(await read('loaded', { columns })).toEqual(rows);
    const filter = { op: 'in', column: columns[0], values: ['3', '8', '200'] };
    expect(await read('loaded', { columns, filter }, '[id] < 100')).toEqual([rows[3], rows[8]]);
    expect(await read('loaded', { columns, limit: 2 })).toHaveLength(2);
  });

  test('spells decimals and dates as the source asks', async () => {
    await (await open()).batch(`CREATE TABLE spelled (n decimal(38,20), d date);
      INSERT INTO spelled VALUES ('123456789012345678.00000000000000000001', '2024-02-29')`);
    const columns = columnsOf({ n: 'decimal(38,20)', d: 'date' });
    expect(await read('spelled', { columns })).toEqual([['123456789012345678.00000000000000000001', '2024-02-29']]);
  });

  test('answers the catalog query', async () => {
    const session = await open();
    await session.batch('CREATE TABLE described (id int IDENTITY(1,1), price decimal(12,2) NOT NULL, note varchar(9))');
    expect((await describeTable(session, ['dbo', 'described'])).columns).toMatchObject([
      { name: 'id', type: { kind: 'integer', bits: 32 }, isIdentity: true, required: false },
      { name: 'price', type: { kind: 'decimal', precision: 12, scale: 2 }, nullable: false, required: true },
      { name: 'note', type: { kind: 'text', length: 9 }, nullable: true },
    ]);
    expect(await describeTable(session, ['dbo', 'missing'])).toBeUndefined();
  });

  test('a wrong password and a missing table are final errors', async () => {
    await expect(open({ password: 'wrong' })).rejects.toMatchObject({ type: 'LoginFailed' });
    await expect(read('missing', { columns: columnsOf({ id: 'int' }) })).rejects.toMatchObject({ type: 'NotFound' });
  });
});
