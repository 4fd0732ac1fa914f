// Enough rows for the copy threads, through a real workflow, there and back.
import { expect, test } from 'vitest';
import { useClickHouse } from '../support/clickhouse.js';
import { uniqueName } from '../support/database.js';
import { useFolder } from '../support/files.js';
import { useMysql } from '../support/mysql.js';
import { usePostgres } from '../support/postgres.js';
import { useSqlite } from '../support/sqlite.js';
import { useTemporal } from '../support/temporal.js';

process.env.TZ = 'Europe/Berlin';
const [postgres, temporal, folder] = [await usePostgres(), await useTemporal(), useFolder()];
const engines = { MariaDB: await useMysql(), SQLite: useSqlite(), ClickHouse: await useClickHouse() };
// The time is one that Berlin's clocks skip, and the four notes are those that tools confuse.
const source = await postgres.table(
  `AS SELECT g id, date '1980-01-01' d, timestamp '2024-03-31 02:30:00.000123' ts, (ARRAY['', NULL, 'NULL', '\\N'])[g % 4 + 1] note
   FROM generate_series(1, 24000) g`,
  'ANALYZE $t',
);
const cut = { partitionColumn: 'id', numPartitions: 2 };

async function thereAndBack(place, reading) {
  const back = uniqueName('back');
  await temporal.run({ read: postgres.side(source, cut), write: { ...place, verify: true } });
  expect(await temporal.run({ read: { ...place, ...reading }, write: postgres.side(back) })).toMatchObject({
    rowsWritten: 24000,
  });
  expect(await postgres.value(`SELECT count(*) FROM (TABLE ${source} INTERSECT ALL TABLE ${back}) same`)).toBe('24000');
}

for (const [name, db] of Object.entries(engines)) {
  test.skipIf(!db)(`PostgreSQL to ${name} and back`, () => thereAndBack(db.side('copied'), cut));

  test.skipIf(!db)(`a reader of ${name} sees only the old or the new rows during an overwrite`, async () => {
    const side = db.side('watched', { mode: 'overwrite' });
    const look = async () => seen.add(await db.value('SELECT count(*) FROM watched'));
    const seen = new Set();
    await temporal.run({ read: postgres.side(source, { limit: 5 }), write: side });
    for (const [truncate, last] of [
      [false, 9000],
      [true, 4000],
    ]) {
      let running = true;
      const read = postgres.side(source, { ...cut, filter: { column: 'id', op: '<=', value: last } });
      const job = temporal.run({ read, write: { ...side, truncate } }).finally(() => {
        running = false;
      });
      while (running) await Promise.all([look(), new Promise((resolve) => setTimeout(resolve, 10))]);
      await job.then(look);
    }
    expect([...seen]).toEqual(['5', '9000', '4000']);
  });
}

test.each(['csv', 'json', 'parquet', 'orc'])('PostgreSQL to %s and back', (format) =>
  thereAndBack({ format, path: folder.path() }, { schema: 'id INT, d DATE, ts TIMESTAMP_NTZ, note STRING' }),
);
