// Cuts a skewed key into parts of about equal rows, by asking how many rows lie in ever narrower ranges.

export type Range = readonly [from: bigint, to: bigint];

interface Bucket {
  readonly range: Range;
  readonly rows: number;
}

const FAN_OUT = 16;
/** Enough to close in on any place among 64-bit keys. */
const MAX_ROUNDS = 16;
const MAX_SPLITS_A_ROUND = 8;
/** Bounds the questions when there are many parts. */
const MAX_BUCKETS = 600;
/** A cut is placed to within this share of a part. */
const TOLERANCE = 1 / 16;

function divided([from, to]: Range): Range[] {
  const count = to - from < FAN_OUT ? Number(to - from) : FAN_OUT;
  const edge = (at: number) => from + ((to - from) * BigInt(at)) / BigInt(count);
  return Array.from({ length: count }, (_, at) => [edge(at), edge(at + 1)]);
}

/** For each cut, its bucket and the share of that bucket's rows which lie before it. */
function placesOf(buckets: readonly Bucket[], total: number, parts: number): [Bucket, number][] {
  const places: [Bucket, number][] = [];
  let before = 0;
  for (const bucket of buckets) {
    const next = () => (total * (places.length + 1)) / parts - before;
    while (places.length < parts - 1 && next() < bucket.rows) places.push([bucket, next() / bucket.rows]);
    before += bucket.rows;
  }
  return places;
}

/** Ascending cuts within a range. `weigh` counts or estimates the rows of half-open ranges. */
export async function balancedCuts(
  whole: Range,
  parts: number,
  weigh: (ranges: readonly Range[]) => Promise<number[]>,
): Promise<bigint[]> {
  let buckets: Bucket[] = [{ range: whole, rows: 1 }];
  for (let round = 0; ; round++) {
    const total = buckets.reduce((sum, { rows }) => sum + rows, 0);
    const places = placesOf(buckets, total, parts);
    // An engine's estimate for a large share of its table is poor, so such a bucket is divided even without a cut.
    const coarse = buckets
      .filter(({ range: [from, to], rows }) => to - from > 1n && rows > (total / parts) * TOLERANCE)
      .filter((bucket) => bucket.rows > total / 4 || places.some(([holder]) => holder === bucket))
      .sort((a, b) => b.rows - a.rows)
      .slice(0, MAX_SPLITS_A_ROUND);
    if (coarse.length === 0 || round === MAX_ROUNDS || buckets.length > MAX_BUCKETS) {
      const cuts = places.map(([{ range }, share]) => {
        const [from, to] = range;
        return from + BigInt(Math.round(Number(to - from) * share));
      });
      return [...new Set(cuts)].sort((a, b) => (a < b ? -1 : 1));
    }
    const ranges = coarse.flatMap(({ range }) => divided(range));
    const weights = await weigh(ranges);
    buckets = [
      ...buckets.filter((bucket) => !coarse.includes(bucket)),
      ...ranges.map((range, at) => ({ range, rows: weights[at] ?? 0 })),
    ].sort((a, b) => (a.range[0] < b.range[0] ? -1 : 1));
  }
}
