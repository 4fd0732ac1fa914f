// Random schemas and values go from each engine to each other, and are compared through the target's own client.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseSchema } from '../../dist/job/types/ddl.js';
import { useClickHouse } from '../support/clickhouse.js';
import { uniqueName } from '../support/database.js';
import { useMysql } from '../support/mysql.js';
import { usePostgres } from '../support/postgres.js';
import { useSqlite } from '../support/sqlite.js';
import { copy } from '../support/steps.js';

const ENGINES = {
  postgres: await usePostgres(),
  mysql: await useMysql(),
  sqlite: useSqlite(),
  clickhouse: await useClickHouse(),
};
await ENGINES.postgres.rows("SET TimeZone = 'UTC'");

const HEX = {
  postgres: (column, text) => `encode(${text ? `convert_to(${column}::text, 'UTF8')` : column}, 'hex')`,
  mysql: (column) => `HEX(${column})`,
  sqlite: (column) => `iif(${column} IS NULL, NULL, hex(${column}))`,
  clickhouse: (column) => `hex(${column})`,
};
const moment = fc.date({ min: new Date('1900-01-01Z'), max: new Date('2299-12-31Z'), noInvalidDate: true });
const clock = fc
  .tuple(moment, fc.integer({ min: 100, max: 999 }))
  .map(([at, micros]) => at.toISOString().replace('T', ' ').replace('Z', micros));
const withoutZeros = (text) =>
  text
    .replace(/\+00(:00)?$/, '')
    .replace(/(\.\d*?)0*$/, '$1')
    .replace(/\.$/, '');
const scaled = (digits) =>
  `${digits < 0n ? '-' : ''}${String(digits < 0n ? -digits : digits)
    .padStart(11, '0')
    .replace(/\d{10}$/, '.$&')}`;
const text = fc.string({
  unit: fc.oneof(
    fc.constantFrom('\t', '\n', '\\', "'", '"', 'N', ' ', '\f'),
    fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 }),
  ),
});

/** For each type: its values, and how one is compared, given as it was written or as a client returns it. */
const TYPES = {
  BOOLEAN: [fc.constantFrom('0', '1'), (value) => /^[1t]/.test(value)],
  SMALLINT: [fc.integer({ min: -32768, max: 32767 }).map(String), BigInt],
  BIGINT: [fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String), BigInt],
  'BIGINT UNSIGNED': [fc.bigInt(0n, 2n ** 64n - 1n).map(String), BigInt],
  FLOAT: [fc.integer({ min: -99_999, max: 99_999 }).map((n) => String(n / 100)), (value) => Math.fround(value)],
  DOUBLE: [fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => String(n + 0)), Number],
  'DECIMAL(38,10)': [fc.bigInt(1n - 10n ** 38n, 10n ** 38n - 1n).map(scaled), withoutZeros],
  STRING: [text, (value) => value, 'text'],
  BINARY: [fc.uint8Array().map((bytes) => `\\x${Buffer.from(bytes).toString('hex')}`), (value) => value, 'bytes'],
  DATE: [moment.map((at) => at.toISOString().slice(0, 10)), String],
  TIME: [clock.map((at) => at.slice(11)), withoutZeros],
  TIMESTAMP_NTZ: [clock, withoutZeros],
  TIMESTAMP: [clock.map((at) => `${at}+00`), withoutZeros],
  UUID: [fc.uuid(), String],
  JSON: [
    fc.array(fc.oneof(fc.bigInt(), text.map(JSON.stringify))).map((items) => `[${items}]`),
    (value) => value,
    'text',
  ],
};

const tables = fc
  .shuffledSubarray(Object.keys(TYPES), { minLength: 8 })
  .chain((types) =>
    fc
      .array(fc.tuple(...types.map((type) => fc.option(TYPES[type][0]))), { minLength: 1, maxLength: 25, size: 'max' })
      .map((rows) => ({ types, rows })),
  );

async function held(engine, table, types) {
  const list = types.map((type, at) => (TYPES[type][2] ? HEX[engine](`c${at}`, TYPES[type][2] === 'text') : `c${at}`));
  const decode = (value, form) =>
    value === null || !form
      ? value
      : form === 'text'
        ? Buffer.from(value, 'hex').toString()
        : `\\x${value.toLowerCase()}`;
  return (await ENGINES[engine].rows(`SELECT ${list} FROM ${table} ORDER BY id`)).map((row) =>
    row.map((value, at) => decode(value, TYPES[types[at]][2])),
  );
}

const comparable = (rows, types) =>
  rows.map((row) => row.map((value, at) => (value === null ? null : TYPES[types[at]][1](value))));

for (const [seed, from] of Object.keys(ENGINES).entries()) {
  test.skipIf(!Object.values(ENGINES).every(Boolean))(
    `random tables go from ${from} to every engine unchanged`,
    async () => {
      const property = fc.asyncProperty(tables, async ({ types, rows }) => {
        const columns = parseSchema(['id INT NOT NULL', ...types.map((type, at) => `c${at} ${type}`)].join(), 'schema');
        const source = uniqueName('s');
        await copy(
          { memory: { columns, partitions: [rows.map((row, id) => [String(id), ...row])] } },
          ENGINES[from].side(source),
        );
        for (const to of Object.keys(ENGINES)) {
          const target = uniqueName('d');
          await copy(ENGINES[from].side(source, { partitionColumn: 'id', numPartitions: 2 }), ENGINES[to].side(target));
          expect({ to, rows: comparable(await held(to, target, types), types) }).toEqual({
            to,
            rows: comparable(rows, types),
          });
        }
      });
      await fc.assert(property, { seed, numRuns: 3, endOnFailure: true });
    },
  );
}
