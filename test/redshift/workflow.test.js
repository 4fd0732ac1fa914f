import { expect, test } from 'vitest';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { useRedshift } from '../support/redshift.js';
import { useTemporal } from '../support/temporal.js';

const [postgres, db, temporal] = [await usePostgres(), await useRedshift(), await useTemporal()];

test('a table goes to the stand-in and back as workflows, although a partition loses its reply', async () => {
  const from = await postgres.table(`AS SELECT g id, (g / 100.0)::numeric(12,2) price, g % 3 = 0 AS flag,
    timestamptz '2020-01-01' + g * interval '1.000123 s' AS at, nullif(repeat(E'주\\t"\\\\', g % 4), '') note
    FROM generate_series(1, 3000) g`);
  const [middle, to, cut] = [uniqueName('t'), uniqueName('t'), { partitionColumn: 'id', numPartitions: 2 }];
  let lost = false;
  temporal.around = async (name, _input, run) => {
    const result = await run();
    if (lost || !/copy/i.test(name)) return result;
    lost = true;
    throw new Error('the reply was lost');
  };
  await temporal.run({ read: postgres.side(from, cut), write: db.side(middle, { ...db.tempdir, verify: true }) });
  await temporal.run({ read: db.side(middle, { ...db.tempdir, ...cut }), write: postgres.side(to) });
  const rows = (table) => postgres.rows(`SELECT * FROM ${table} ORDER BY id`);
  expect(await rows(to)).toEqual(await rows(from));
  expect([lost, await db.staging(), (await db.files?.keys()) ?? []]).toEqual([true, [], []]);
});
