import { expect, test } from 'vitest';
import { planJob } from '../../dist/worker/index.js';
import { useClickHouse } from '../support/clickhouse.js';
import { useMysql } from '../support/mysql.js';
import { usePostgres } from '../support/postgres.js';
import { useSqlite } from '../support/sqlite.js';
import { copy } from '../support/steps.js';

const PostgreSQL = await usePostgres();
const engines = { PostgreSQL, MariaDB: await useMysql(), SQLite: useSqlite(), ClickHouse: await useClickHouse() };
const source = await PostgreSQL.table(
  'AS SELECT CASE WHEN g <= 54000 THEN g ELSE (g - 54000) * 891 + 54000 END id, md5(g::text) FROM generate_series(1, 60000) g',
  'ALTER TABLE $t ADD PRIMARY KEY (id)',
);

for (const [name, db] of Object.entries(engines)) {
  test.skipIf(!db)(`${name} cuts evenly a key with 90% of its rows in 1% of its range`, async () => {
    await copy(PostgreSQL.side(source), db.side('skewed', { copyIndexes: true }));
    const { partitions } = await planJob({ read: db.side('skewed', { numPartitions: 3 }), write: db.side('unused') });
    const sizes = [];
    for (const where of partitions) sizes.push(Number(await db.value(`SELECT count(*) FROM skewed WHERE ${where}`)));
    expect([sizes.length, sizes.reduce((sum, size) => sum + size)]).toEqual([3, 60_000]);
    expect(Math.max(...sizes)).toBeLessThan(24_000);
  });
}
