import { expect, test } from 'vitest';
import { useH2 } from '../support/oracle.js';
import { uniqueName, usePostgres } from '../support/postgres.js';
import { useTemporal } from '../support/temporal.js';

const [db, postgres] = [await useH2(), await usePostgres()];
const temporal = await useTemporal(db?.config);

test.skipIf(!db)('a workflow copies from PostgreSQL through the Oracle connector on H2, and back', async () => {
  const source = await postgres.table(`AS SELECT g::bigint id, (g / 100.0)::numeric(12,2) price, g / 7.0::float8 score,
    g % 3 = 0 flag, date '2020-01-01' + g seen, timestamptz '2020-01-01' + g * interval '1.000123 s' ts,
    CASE g % 10 WHEN 0 THEN NULL WHEN 1 THEN '' ELSE md5(g::text) || E'\\t주문' END note FROM generate_series(1, 600) g`);
  const [middle, back] = [uniqueName('t'), await postgres.table(`(LIKE ${source})`)];
  const cut = { partitionColumn: 'id', numPartitions: 2 };
  await temporal.run({ read: postgres.side(source, cut), write: db.side(middle, { verify: true }) });
  const result = await temporal.run({ read: db.side(middle, cut), write: postgres.side(back, { mode: 'append' }) });
  expect(result).toMatchObject({ rowsWritten: 600, partitions: 2 });
  expect(await postgres.rows(`TABLE ${source} EXCEPT TABLE ${back}`)).toEqual([]);
});
