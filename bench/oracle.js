// Our own share of an Oracle copy, on one core: the common form to array binds, and fetched arrays to the common form.
// No server takes part, and the driver's work is not counted.
import oracledb from 'oracledb';
import { RowEncoder } from '../dist/connectors/oracle/binds.js';
import { RowDecoder } from '../dist/connectors/oracle/fetch.js';
import { newColumns } from '../dist/connectors/oracle/new-columns.js';
import { oracleType } from '../dist/connectors/oracle/types.js';
import { decodeRows, encodeRows } from '../dist/connectors/rows/copy-text.js';
import { normalizer } from '../dist/job/values/normal.js';
import { Stepper } from '../dist/testing/index.js';

/** So many rows are held in memory, and worked through again until there have been enough. */
const SAMPLE_ROWS = 50_000;
const BATCH_ROWS = 2000;

/** A bound value as the driver would fetch it again. */
function asFetched(value, { base, type }) {
  if (value === null) return null;
  if (type.kind === 'decimal')
    return value
      .replace(/(\.\d*?)0+$/, '$1')
      .replace(/\.$/, '')
      .replace(/^(-?)0\./, '$1.');
  if (type.kind !== 'timestamp') return value;
  return ` ${base === 'DATE' ? value : value.replace(' +00:00', '').padEnd(29, '0')}`;
}

export default async function oracle(bench) {
  const [encoding, decoding] = ['Oracle: encoding binds', 'Oracle: decoding fetches'];
  if (bench.memory || ![encoding, decoding].some((name) => bench.wants(name))) return;
  const { url, name } = await bench.source(Math.min(bench.rows, SAMPLE_ROWS));
  const memory = { columns: [], rows: [] };
  await new Stepper({ url, dbtable: name }, { memory }).all();
  const { columns: offered, rows } = memory;
  const columns = newColumns(
    offered.map((column) => ({ column })),
    true,
    false,
  );
  const batches = Array.from({ length: Math.ceil(rows.length / BATCH_ROWS) }, (_, at) =>
    encodeRows(rows.slice(at * BATCH_ROWS, (at + 1) * BATCH_ROWS)),
  );

  const encoder = new RowEncoder(oracledb, columns, { emptyStrings: 'error', unicode: true });
  const encode = (batch) => {
    const bound = [];
    encoder.encode(batch, bound);
    return encoder.insertions(bound)[0];
  };

  const stored = columns.map(({ name, typeName }) => ({ name, ...oracleType(typeName), native: { name: typeName } }));
  const lobs = stored.flatMap(({ base }, at) => (base.endsWith('LOB') ? at : []));
  const fetches = batches.map(encode).map((insertion) => {
    const slots = stored.map(({ name }) => insertion.columns.indexOf(`"${name}"`));
    return insertion.rows.map((bound) => {
      const row = stored.map((column, at) => asFetched(bound[slots[at]], column));
      // Parsed afresh, so that the strings are flat, as the driver's are.
      return JSON.parse(JSON.stringify([...row, ...lobs.map((at) => row[at] && String(row[at].length))]));
    });
  });
  const decoder = new RowDecoder(stored);
  const decode = (fetched) => [...decoder.decode(fetched)];

  const normal = columns.map(({ type }) =>
    type.kind === 'date' ? (day) => day.slice(0, 10) : (normalizer(type) ?? String),
  );
  const spelled = (all) => JSON.stringify(all.map((row) => row.map((value, at) => value && normal[at](value))));
  if (spelled([...fetches.flatMap(decode), ...decoder.rest()].flatMap(decodeRows)) !== spelled(rows))
    throw new Error('the rows came back changed');

  await bench.rate({ name: encoding, rowsPerPass: rows.length, pass: () => batches.forEach(encode) });
  await bench.rate({ name: decoding, rowsPerPass: rows.length, pass: () => fetches.forEach(decode) });
}
