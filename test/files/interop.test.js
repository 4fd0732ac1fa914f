// Other programs read what rowferry writes, and rowferry reads what they write. Spark is opt-in: npm run test:spark
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { inRepo } from '../../scripts/paths.js';
import { peerTool } from '../../scripts/services/peers.js';
import { testPython } from '../../scripts/services/python.js';
import { useFolder } from '../support/files.js';
import { needs } from '../support/needs.js';
import { usePostgres } from '../support/postgres.js';
import { collect, copy } from '../support/steps.js';

const [folder, db, python] = [useFolder(), await usePostgres(), await needs('Python with pyarrow', testPython)];
const schema = 'id INT, note STRING, price DECIMAL(38,10), day DATE, at TIMESTAMP, ok BOOLEAN, big BIGINT';
/** The rows of peer.py. */
const rows = [
  ['1', '', '-0.0000000001', '1955-06-15', '1969-12-31 23:59:58.999000+00', '1', '9007199254740993'],
  ['2', null, null, null, null, null, null],
  [
    '3',
    '주문, "a" \\ b',
    '1234567890123456789012345678.5000000000',
    '2024-02-29',
    '2024-06-01 12:00:00.123456+00',
    '0',
    '-1',
  ],
];

/** ORC refuses a fraction of a second before 1970. */
const rowsFor = ({ format }) =>
  rows.map((row) => row.map((value) => (format === 'orc' ? (value?.replace('.999000', '') ?? null) : value)));

async function peer(name, tasks, program = python) {
  const running = promisify(execFile)(program, [inRepo('test/files/peer.py'), name], {
    env: { ...process.env, TZ: 'UTC', SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: program },
    maxBuffer: 2 ** 26,
  });
  running.child.stdin.end(JSON.stringify(tasks));
  return JSON.parse((await running).stdout.trim().split('\n').at(-1));
}

async function expectPeerReads(name, writes, { program, task = () => {} } = {}) {
  const files = writes.map((write) => ({ path: folder.path(), ...write }));
  for (const write of files) await copy({ schema, rows: rowsFor(write) }, write);
  const found = await peer(
    name,
    files.map((write) => ({ format: write.format, path: write.path, ...task(write) })),
    program,
  );
  expect(found.map((read, at) => [writes[at], read])).toEqual(writes.map((write) => [write, rowsFor(write)]));
}

async function expectWeRead(name, tasks, { program, options = () => {} } = {}) {
  const files = tasks.map((task) => ({ write: true, path: folder.path(), ...task }));
  await peer(name, files, program);
  for (const file of files) {
    const read = {
      format: file.format,
      path: file.path,
      columns: 'id,note,price,day,at,ok,big',
      preferTimestampNTZ: false,
      ...options(file),
    };
    // Into PostgreSQL, Parquet's rows travel packed.
    if (file.format === 'parquet') await copy(read, { ...db.side('loaded'), mode: 'overwrite' });
    for (const side of file.format === 'parquet' ? [read, db.side('loaded')] : [read]) {
      const found = (await collect(side)).rows.map((row) =>
        row.map((value) => value?.replace(/\.(\d+?)0*\+/, (_, digits) => `.${digits.padEnd(6, '0')}+`) ?? null),
      );
      expect([file.format, file.options, found.sort()]).toEqual([file.format, file.options, rows]);
    }
  }
}

const withCodecs = (format, codecs) => codecs.split(' ').map((compression) => ({ format, compression }));
const asTasks = (writes) => writes.map(({ format, ...options }) => ({ format, options }));

describe.skipIf(!python)('pyarrow', () => {
  test('reads what rowferry writes', () =>
    expectPeerReads('pyarrow', [
      ...withCodecs('parquet', 'none snappy gzip zstd lz4 brotli'),
      ...withCodecs('orc', 'none snappy zlib zstd lz4'),
      ...['', '.gz', '.bz2', '.zst'].map((codec) => ({
        format: 'csv',
        path: folder.path(`out.csv${codec}`),
        singleFile: true,
        header: true,
        escape: '"',
      })),
      { format: 'json', singleFile: true },
    ]));

  test('writes what rowferry reads', () =>
    expectWeRead(
      'pyarrow',
      asTasks([
        ...withCodecs('parquet', 'snappy gzip zstd lz4'),
        { format: 'parquet', use_deprecated_int96_timestamps: true },
        { format: 'orc' },
        { format: 'csv' },
      ]),
      { options: ({ format }) => format === 'csv' && { header: true, schema } },
    ));

  test("Parquet's nested types, row groups and differing schemas; and what cannot be read exactly is refused", async () => {
    const tables = {
      'nested.parquet':
        "pa.table({'m': pa.array([[(1, [{'x': b'\\x00'}])], None], pa.map_(pa.int32(), pa.list_(pa.struct([('x', pa.binary())])))), 'u': pa.array([2**64 - 1, None], pa.uint64())})",
      'groups.parquet': "pa.table({'id': pa.array(range(1500000), pa.int64())})",
      'merge/a.parquet': "pa.table({'id': pa.array([1], pa.int32())})",
      'merge/b.parquet': "pa.table({'id': [2**40], 'extra': ['x']})",
      'nanos.parquet': "pa.table({'at': pa.array([1], pa.timestamp('ns', 'UTC'))})",
      'wide.parquet': "pa.table({'n': pa.array([1], pa.decimal256(50, 2))})",
    };
    const options = { row_group_size: 100_000, compression: 'none' };
    await peer(
      'pyarrow',
      Object.entries(tables).map(([name, table]) => ({
        format: 'parquet',
        path: folder.file(name, ''),
        table,
        options,
      })),
    );
    const read = (name, more) => collect({ path: folder.path(name), ...more });
    expect((await read('nested.parquet')).rows).toEqual([
      ['{"1":[{"x":"\\\\x00"}]}', '18446744073709551615'],
      [null, null],
    ]);
    expect((await read('merge', { mergeSchema: true })).rows).toEqual([
      ['1', null],
      ['1099511627776', 'x'],
    ]);
    await expect(read('nanos.parquet')).rejects.toThrow(/column "at" has instants with digits below a microsecond/);
    await expect(read('wide.parquet')).rejects.toThrow(/column "n": .*more than 38 digits/);
    expect((await copy({ path: folder.path('groups.parquet') }, db.side('groups'))).partitions).toBeGreaterThan(2);
    expect(await db.rows('SELECT count(*), sum(id) FROM groups')).toEqual([
      ['1500000', String((1_499_999 * 1_500_000) / 2)],
    ]);
  });
});

describe.skipIf(!process.env.ROWFERRY_TEST_SPARK)('Spark', { timeout: 900_000 }, () => {
  const program = () => peerTool('python');
  const TEXT_CODECS = 'none gzip deflate bzip2 lz4 snappy';

  test('reads what rowferry writes', () =>
    expectPeerReads(
      'spark',
      [
        ...withCodecs('parquet', 'snappy gzip zstd lz4'),
        ...withCodecs('orc', 'snappy zlib zstd lz4'),
        ...withCodecs('json', TEXT_CODECS),
        { format: 'csv', nullValue: '\\N' },
        { format: 'parquet', partitionBy: 'day' },
        { format: 'parquet', bucketBy: 'note,price', numBuckets: 7 },
      ],
      {
        program: program(),
        task: ({ nullValue, numBuckets }) => ({ options: nullValue ? { nullValue } : {}, buckets: numBuckets }),
      },
    ));

  test('writes Parquet with the deprecated LZ4, which is refused by name', () =>
    expect(expectWeRead('spark', asTasks(withCodecs('parquet', 'lz4')), { program: program() })).rejects.toThrow(
      /its codec, LZ4, cannot be read; write it with lz4_raw/,
    ));

  test('writes what rowferry reads', () => {
    const timestampFormat = "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX";
    const text = [...withCodecs('json', TEXT_CODECS), { format: 'csv' }].map((write) => ({
      ...write,
      timestampFormat,
    }));
    const tasks = [
      ...asTasks([...withCodecs('parquet', 'snappy gzip zstd lz4_raw'), { format: 'orc' }, ...text]),
      { format: 'parquet', partitionBy: ['day'] },
    ];
    return expectWeRead('spark', tasks, {
      program: program(),
      options: ({ format }) => /csv|json/.test(format) && { schema },
    });
  });
});
