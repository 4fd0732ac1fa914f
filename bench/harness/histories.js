const MEBIBYTE = 2 ** 20;

export async function largestHistory(bench, since) {
  const sizes = [];
  for await (const { raw } of (await bench.client()).workflow.list({ query: `StartTime > '${since.toISOString()}'` }))
    sizes.push([Number(raw.historySizeBytes), Number(raw.historyLength)]);
  const most = (at) => Math.max(...sizes.map((size) => size[at]));
  return `${sizes.length} histories of at most ${(most(0) / MEBIBYTE).toFixed(1)} MiB and ${most(1)} events`;
}
