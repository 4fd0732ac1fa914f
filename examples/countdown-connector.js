// A source connector in full: { "countdown": 100 } gives the numbers from 100 down to 1.
import { encodeRows, fields, optionOf, parseOptions } from 'rowferry/connectors';

const options = {
  countdown: fields.integer(0).describe('The number to start from.'),
  numPartitions: fields.integer(1).default(2).describe('The partitions to read at once.'),
};

export const countdown = {
  name: 'countdown',
  aliases: [],
  options: { read: options },
  claims: (given) => optionOf(given, 'countdown') !== undefined,
  source(given) {
    const { countdown: from, numPartitions } = parseOptions(options, given);
    return {
      filters: false,
      describe: async () => ({ columns: [{ name: 'id', type: { kind: 'integer', bits: 32 }, nullable: false }] }),
      split: async () => ({
        partitions: Array.from({ length: numPartitions }, (_, range) => ({ range })),
        concurrency: numPartitions,
      }),
      async *read({ columns }, range) {
        let rows = [];
        for (let n = from - range; n > 0; n -= numPartitions) {
          if (rows.push(columns.map(() => String(n))) < 10_000) continue;
          yield encodeRows(rows);
          rows = [];
        }
        yield encodeRows(rows);
      },
      close: async () => {},
    };
  },
};
