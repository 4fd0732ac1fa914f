import { expect, test } from 'vitest';
import { jobFromSparkSql } from '../../dist/cli/spark-sql.js';
import { atScheduledTime } from '../../dist/job/scheduled-time.js';

test.each([
  ['{{scheduledTime}}', {}, '2024-03-31 22:30:00+00:00'],
  ['{{scheduledDate}}', { timeZone: 'Europe/Berlin' }, '2024-04-01'],
  ['{{ scheduledTime - 1d | yyyy-MM-dd HH:mmXXX }}', { timeZone: 'Europe/Berlin' }, '2024-03-31 00:30+01:00'],
  ["t_{{scheduledTime + 2h | yyyyMMdd'T'HH}}", {}, 't_20240401T00'],
  [
    '{{scheduledDate}} {{scheduledTime}}',
    { timeZone: 'America/New_York', scheduledTime: '2024-01-31' },
    '2024-01-31 2024-01-31 05:00:00+00:00',
  ],
  ["'{{1,2}}'", {}, "'{{1,2}}'"],
])('%s with %j', (path, rest, expected) => {
  expect(
    atScheduledTime({ read: { filter: { value: [path] } }, ...rest }, new Date('2024-03-31T22:30:00Z')).read.filter
      .value,
  ).toEqual([expected]);
});

test.each([
  [{ read: { path: '{{scheduledDay}}' } }, /is not understood/],
  [{ read: { path: '{{scheduledTime | YYYY}}' } }, /has "YYYY"/],
  [{ timeZone: 'Berlin' }, /not a zone/],
  [{ scheduledTime: '2024-01-31 02:00' }, /must look like/],
])('refuses %j', (job, message) => {
  expect(() => atScheduledTime(job, new Date())).toThrow(message);
});

const VIEWS = `-- the two ends
CREATE OR REPLACE TEMP VIEW f (id INT, price DECIMAL(5,2)) USING csv OPTIONS (path 'a\\\\b.csv', header true);
create temporary view \`t 1\` using jdbc options ("url" "jdbc:sqlite:x", dbtable 'it''s', password 'hunter2');\n`;

test('a Spark SQL script becomes a job', () => {
  const job = jobFromSparkSql(
    `${VIEWS}INSERT INTO \`T 1\` BY NAME SELECT * FROM f WHERE NOT id IN (1, -2) AND (price <> 1.5 OR price IS NULL) LIMIT 3;`,
  );
  expect(job).toEqual({
    read: {
      schema: 'id INT, price DECIMAL(5,2)',
      format: 'csv',
      path: 'a\\b.csv',
      header: 'true',
      limit: '3',
      filter: {
        and: [
          { not: { column: 'id', op: 'in', value: ['1', '-2'] } },
          {
            or: [
              { column: 'price', op: '!=', value: '1.5' },
              { column: 'price', op: 'isNull' },
            ],
          },
        ],
      },
    },
    write: {
      format: 'jdbc',
      url: 'jdbc:sqlite:x',
      dbtable: "it's",
      password: 'hunter2',
      byPosition: false,
      mode: 'append',
    },
  });
});

test.each([
  ['INSERT INTO f SELECT * FROM f JOIN g', /line 4: "JOIN" is not supported here.*query option/],
  ['INSERT INTO f SELECT sum(id) FROM f', /"\(" is not supported/],
  ['INSERT INTO f SELECT * FROM g', /no view "g"/],
  ['DROP TABLE f', /"DROP" is not supported/],
  ['', /has no INSERT/],
  ["CREATE TEMP VIEW v USING jdbc OPTIONS (password 'a' 'hunter2')", /line 4: a value is not supported/],
])('other SQL is refused: %s', (statement, message) => {
  expect(() => jobFromSparkSql(VIEWS + statement)).toThrow(message);
});
