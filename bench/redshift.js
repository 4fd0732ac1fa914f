// The worker's own encoding and decoding for Redshift, on one core. No server takes part in what is timed.
import { EventEmitter } from 'node:events';
import { CopyOut } from '../dist/connectors/postgres/copy.js';
import { cursorDecoder, unloadedRows } from '../dist/connectors/redshift/decode.js';
import { copyRows, insertRows } from '../dist/connectors/redshift/load.js';
import { typeFor } from '../dist/connectors/redshift/types.js';
import { encodeRows } from '../dist/connectors/rows/copy-text.js';
import { collect } from '../test/support/steps.js';

/** The table's first rows are held in memory, and passed through as often as it takes. */
const SAMPLE_ROWS = 50_000;
const NULL_TEXT = '@0123456789abcdef';

const inGroups = (rows, size) =>
  Array.from({ length: Math.ceil(rows.length / size) }, (_, at) => rows.slice(at * size, (at + 1) * size));

function dataRow(row) {
  const fields = row.flatMap((value) => {
    const [size, bytes] = [Buffer.alloc(4), Buffer.from(value ?? '')];
    size.writeInt32BE(value === null ? -1 : bytes.length);
    return [size, bytes];
  });
  const message = Buffer.concat([Buffer.from('D......'), ...fields]);
  message.writeInt32BE(message.length - 1, 1);
  message.writeInt16BE(row.length, 5);
  return message;
}

/** Hands one FETCH's reply to the reader, as a socket would. */
async function fetched(reply, decoder) {
  const stream = Object.assign(new EventEmitter(), { pause() {}, resume() {} });
  const reader = new CopyOut('', false, decoder);
  reader.submit({ stream, query() {} });
  stream.emit('data', reply);
  reader.handleReadyForQuery();
  return count(reader);
}

async function count(batches) {
  let rows = 0;
  for await (const batch of batches) rows += batch.rows;
  return rows;
}

/** Only bytes are kept: a heap full of rows would slow the garbage collector, which a worker is spared. */
async function sample(bench) {
  const source = await bench.source(Math.min(bench.rows, SAMPLE_ROWS));
  const { columns: read, rows } = await collect({ url: source.url, dbtable: source.name });
  const columns = read.map(({ name, type }) => ({ name, ...typeFor(type) }));
  const groups = inGroups(rows, 1000);
  const batches = groups.map(encodeRows);
  const end = Buffer.from('C\0\0\0\x05\0Z\0\0\0\x05T');
  const replies = groups.map((group) => Buffer.concat([...group.map(dataRow), end]));
  const spell = (value) => value?.replace(/[\\\t\n\r]/g, '\\$&') ?? NULL_TEXT;
  const files = groups.map((group) => Buffer.from(group.map((row) => `${row.map(spell).join('\t')}\n`).join('')));
  return { columns, batches, replies, files, rows: rows.length };
}

export default async function (bench) {
  if (bench.memory || !bench.wants('Redshift encoding')) return;
  const { columns, batches, replies, files, rows } = await sample(bench);
  const destination = { into: 't', columns, notNull: [], tag: String(2 ** 47) };
  const session = { send: async (pieces) => Buffer.concat(pieces), query: async () => {}, value: async () => rows };
  const folder = { url: String, access: {}, put: async () => {}, remove: async () => {} };
  const paths = {
    'INSERT statements': () => insertRows(session, destination, batches),
    'files for COPY': () => copyRows(session, destination, batches, folder, { tempformat: 'CSV' }),
    'files for COPY, gzip': () => copyRows(session, destination, batches, folder, { tempformat: 'CSV GZIP' }),
    'cursor rows': async () => {
      const decoder = cursorDecoder(columns);
      for (const reply of replies) await fetched(reply, decoder);
    },
    'UNLOAD files': () => count(unloadedRows(files, columns, NULL_TEXT)),
  };
  const decoded = [];
  for await (const batch of unloadedRows(files, columns, NULL_TEXT)) decoded.push(batch.bytes);
  if (!Buffer.concat(decoded).equals(Buffer.concat(batches.map(({ bytes }) => bytes))))
    throw new Error('the decoded rows differ');
  if ((await fetched(replies[0], cursorDecoder(columns))) !== batches[0].rows) throw new Error('a fetch lost rows');

  for (const [name, pass] of Object.entries(paths))
    await bench.rate({ name: `Redshift: ${name}`, rowsPerPass: rows, pass });
}
