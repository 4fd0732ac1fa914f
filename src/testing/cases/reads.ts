import assert from 'node:assert/strict';
import type { Filter } from '../../job/filter.js';
import type { OptionBag } from '../../job/job.js';
import { parseSchema } from '../../job/types/ddl.js';
import { formatDate, formatTimestamp } from '../../job/values/temporal.js';
import { type Case, range, type Trial } from '../subject.js';

const SCHEMA = 'id INT, k BIGINT, d DATE, ts TIMESTAMP_NTZ, s STRING';
const KEYS = [
  null,
  -9223372036854775808n,
  -7n,
  0n,
  10n,
  15n,
  15n,
  20n,
  900n,
  9007199254740993n,
  9223372036854775807n,
  null,
];
const TEXTS = ['a_b', 'axb', 'a%', "o'k", 'b\\c', null];
const IDS = range(0, KEYS.length - 1);

async function fill(trial: Trial): Promise<void> {
  const rows = KEYS.map((key, id) => {
    const moment = 1_700_000_000_000_001_000n + BigInt(id) * 40_000_000_000_000n;
    const keyed =
      key === null ? [null, null, null] : [String(key), formatDate(19_000 + id * 9), formatTimestamp(moment, false)];
    return [String(id), ...keyed, TEXTS[id] ?? null];
  });
  await trial.writing({ columns: parseSchema(SCHEMA, 'schema'), partitions: [rows] }).all();
}

async function idsOf(trial: Trial, options: OptionBag) {
  const { rows, partitions } = await trial.readBack(SCHEMA, { columns: ['id'], ...options });
  return { ids: rows.map(([id]) => Number(id)).sort((a, b) => a - b), partitions };
}

const CUTS: Record<string, [options: OptionBag, partitions: number]> = {
  'narrow bounds': [{ partitionColumn: 'k', lowerBound: 10, upperBound: 20, numPartitions: 2 }, 2],
  'extreme bounds': [
    { partitionColumn: 'k', lowerBound: '-9223372036854775808', upperBound: '9223372036854775807', numPartitions: 4 },
    4,
  ],
  'found bounds': [{ partitionColumn: 'K', numPartitions: 3 }, 3],
  dates: [{ partitionColumn: 'd', lowerBound: '2022-01-20', upperBound: '2022-03-20', numPartitions: 3 }, 3],
  timestamps: [{ partitionColumn: 'ts', numPartitions: 3 }, 3],
  'a found key': [{ numPartitions: 2 }, 2],
  'hashfield on text': [{ hashfield: 's' }, 7],
  'hashfield on numbers': [{ hashfield: 'k', hashpartitions: 3 }, 3],
  'hashfield on timestamps': [{ hashfield: 'ts', hashpartitions: 2 }, 2],
};

const FILTERS: [Filter, number[]][] = [
  [{ column: 'k', op: '>', value: '9007199254740992' }, [9, 10]],
  [{ not: { column: 'k', op: 'in', value: [15, 0, -7] } }, [1, 4, 7, 8, 9, 10]],
  [{ column: 's', op: 'startsWith', value: 'a_' }, [0]],
  [{ column: 's', op: 'in', value: ["o'k", 'b\\c'] }, [3, 4]],
  [
    {
      or: [
        { column: 'd', op: 'isNull' },
        { column: 'd', op: '<=', value: '2022-01-26' },
      ],
    },
    [0, 1, 2, 11],
  ],
  [
    {
      and: [
        { column: 'ts', op: '>=', value: '2023-11-18 04:00:00.000001' },
        { column: 'k', op: '!=', value: 900 },
      ],
    },
    [7, 9, 10],
  ],
];

export const readCases: Case[] = [
  ...Object.entries(CUTS).map(
    ([name, [options, partitions]]): Case => ({
      name: `partitions: every row once with ${name}`,
      sql: true,
      async run(trial) {
        await fill(trial);
        assert.deepEqual(await idsOf(trial, options), { ids: IDS, partitions });
      },
    }),
  ),
  {
    name: 'reads: a filter picks the same rows in the source and in the worker',
    async run(trial) {
      await fill(trial);
      for (const [filter, expected] of FILTERS) {
        for (const pushDownPredicate of [true, false]) {
          const { ids } = await idsOf(trial, { filter, pushDownPredicate });
          assert.deepEqual({ filter, pushDownPredicate, ids }, { filter, pushDownPredicate, ids: expected });
        }
      }
    },
  },
  {
    name: 'reads: columns, limit and customSchema',
    async run(trial) {
      await fill(trial);
      assert.equal((await idsOf(trial, { limit: 5 })).ids.length, 5);
      const options = { columns: ['k', 'id'], customSchema: 'k STRING', filter: { column: 'id', op: '=', value: 9 } };
      const { columns, rows } = await trial.readBack(SCHEMA, options);
      assert.deepEqual([columns[0]?.type, rows], [{ kind: 'text' }, [['9007199254740993', '9']]]);
      await assert.rejects(trial.readBack(SCHEMA, { customSchema: 'k INT' }), { type: 'BadData', message: /"k"/ });
    },
  },
  {
    name: 'reads: a missing source is a final error that names it',
    run: (trial) => assert.rejects(trial.readBack(SCHEMA), { type: 'NotFound', message: new RegExp(trial.table) }),
  },
];
