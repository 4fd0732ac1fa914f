// No SQL Server takes part. This measures the worker's side alone, in rows for each second of CPU.
import { postgres } from '../dist/connectors/postgres/connector.js';
import { decodeRows } from '../dist/connectors/rows/copy-text.js';
import { encodeRuns, wireColumn } from '../dist/connectors/sqlserver/bulk-rows.js';
import { sqlserver } from '../dist/connectors/sqlserver/connector.js';
import { RowText } from '../dist/connectors/sqlserver/row-text.js';
import { sqlServerType, typeNameFor } from '../dist/connectors/sqlserver/types.js';
import { startTdsServer } from '../test/sqlserver/tds-server.js';
import * as tds from '../test/sqlserver/tds-tokens.js';

/** This many rows are held in memory, and repeated up to the benchmark's count. */
const SAMPLE_ROWS = 50_000;

const context = { signal: new AbortController().signal, warn() {}, loadDriver: (name) => import(name) };

async function sample(bench) {
  const { url, name } = await bench.source(Math.min(bench.rows, SAMPLE_ROWS));
  const source = postgres.source({ url, dbtable: name }, context);
  const { columns } = await source.describe();
  const batches = [];
  for await (const batch of source.read({ columns }, null)) batches.push(batch);
  await source.close();
  return { batches, columns: columns.map(({ name, type }) => ({ name, ...sqlServerType(typeNameFor(type)) })) };
}

/** A value as the driver hands it over, after the server has spelled decimals and times. */
function driverValue(text, { kind, bits }) {
  if (text === null) return null;
  if (kind === 'boolean') return text === '1';
  return kind === 'float' || (kind === 'integer' && bits <= 32) ? Number(text) : text;
}

function resultType({ typeName }) {
  if (/^(bit|int|bigint|float)$/.test(typeName)) return typeName;
  return typeName.endsWith('(max)') ? 'nvarchar' : 'nvarchar(100)';
}

async function countRows(batches) {
  let rows = 0;
  for await (const batch of batches) rows += batch.rows;
  return rows;
}

export default async function sqlServerSuite(bench) {
  if (bench.memory) return;
  const names = ['encoding', 'decoding', 'decoding with the driver'].map((what) => `SQL Server, ${what}`);
  if (!names.some((name) => bench.wants(name))) return;
  const { batches, columns } = await sample(bench);
  const held = await countRows(batches);
  const rate = (name, work, goal) => {
    const pass = async () => {
      if ((await work()) !== held) throw new Error(`${name} lost rows`);
    };
    return bench.rate({ name, rowsPerPass: held, pass, goal });
  };

  const wire = columns.map((column) => wireColumn(column, { flags: 1 }));
  await rate(names[0], () => countRows(encodeRuns(batches, wire)));

  const values = batches.flatMap(decodeRows).map((row) => row.map((text, at) => driverValue(text, columns[at].type)));
  const cells = values.map((row) => row.map((value) => ({ value })));
  await rate(names[1], () => {
    const text = new RowText(columns);
    let rows = 0;
    for (const row of cells) if (text.add(row)) rows += text.out.take().rows;
    return rows + text.out.take().rows;
  });

  // The listener only sends bytes that are ready, but it shares this process and its CPU time is counted.
  const reply = tds.result(
    columns.map((column) => ({ type: resultType(column) })),
    values,
  );
  const server = await bench.once('TDS listener', () =>
    startTdsServer({ onStatement: (sql) => (sql.startsWith('SELECT') ? reply : undefined) }),
  );
  const source = sqlserver.source({ url: server.url, dbtable: 't' }, context);
  await rate(names[2], () => countRows(source.read({ columns }, null)), null).finally(() => source.close());
}
