import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { balancedCuts } from '../../dist/job/balanced-cuts.js';
import { axisOf, boundPosition, sparkCuts } from '../../dist/job/cuts.js';
import { parseType } from '../../dist/job/types/ddl.js';

const TYPES = { bigint: 'BIGINT', date: 'DATE', timestamp: 'TIMESTAMP_NTZ' };

function cuts(typeName, lower, upper, partitions) {
  const type = parseType(typeName);
  const [low, high] = [lower, upper].map((bound) => boundPosition(type, bound, 'bound'));
  return sparkCuts(low, high, partitions).map(axisOf(type).value);
}

test('cuts where Spark 4.3 was seen to cut', () => {
  const lines = readFileSync(new URL('../fixtures/spark-cuts.jsonl', import.meta.url), 'utf8')
    .trim()
    .split('\n');
  expect(lines).toHaveLength(157);
  for (const answer of lines.map((line) => JSON.parse(line))) {
    const found = cuts(TYPES[answer.type], answer.lowerBound, answer.upperBound, answer.numPartitions);
    expect({ ...answer, cuts: found }).toEqual(answer);
  }
});

test('any bounds and count give strictly ascending cuts, and no more partitions than asked', () => {
  const bound = fc.oneof(
    fc.bigInt(-50n, 50n),
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    fc.bigInt(-(10n ** 40n), 10n ** 40n),
  );
  const width = fc.oneof(fc.bigInt(0n, 400n), fc.bigInt(0n, 2n ** 64n));
  const ascending = fc.property(bound, width, fc.integer({ min: -2, max: 300 }), (lower, span, count) => {
    const found = sparkCuts(lower, lower + span, count);
    expect(found.length).toBeLessThan(Math.max(count, 1));
    expect(found.every((cut, index) => index === 0 || cut > found[index - 1])).toBe(true);
  });
  fc.assert(ascending, { seed: 1, numRuns: 1000 });
});

test('an instant is cut in UTC, and an offset needs a column with a zone', () => {
  expect(cuts('TIMESTAMP', '2024-01-01 09:00:00+09:00', '2024-01-01T02:00:00Z', 2)).toEqual(['2024-01-01 01:00:00+00']);
  expect(() => cuts('TIMESTAMP_NTZ', '2024-01-01 09:00:00+05:00', '2024-01-02', 2)).toThrow(/has an offset/);
});

test('bounds are read as Spark reads them', () => {
  expect(cuts('DATE', '2018', '2018-02', 2)).toEqual(['2018-01-17']);
  expect(() => cuts('DOUBLE', '0.5', '9', 2)).toThrow(/whole number/);
  expect(() => cuts('DATE', '2023-02-30', '2024-01-01', 2)).toThrow(/not a date/);
});

test('balanced cuts give each part its share of the rows, however the keys lie', async () => {
  const cluster = fc.record({
    at: fc.bigInt(-(2n ** 62n), 2n ** 62n),
    step: fc.bigInt(1n, 10n ** 9n),
    size: fc.integer({ min: 200, max: 600 }),
  });
  const property = fc.asyncProperty(
    fc.array(cluster, { minLength: 1, maxLength: 3 }),
    fc.integer({ min: 2, max: 4 }),
    async (clusters, parts) => {
      const keys = clusters.flatMap(({ at, step, size }) =>
        Array.from({ length: size }, (_, n) => at + BigInt(n) * step),
      );
      keys.sort((a, b) => (a < b ? -1 : 1));
      const count = ([from, to]) => keys.filter((key) => key >= from && key < to).length;
      const [least, end] = [keys[0], keys.at(-1) + 1n];
      const cuts = await balancedCuts([least, end], parts, async (ranges) => ranges.map(count));
      const sizes = [...cuts, end].map((to, at) => count([cuts[at - 1] ?? least, to]));
      expect(sizes).toHaveLength(parts);
      expect(Math.max(...sizes)).toBeLessThan((keys.length / parts) * 1.2);
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 50 });
});
