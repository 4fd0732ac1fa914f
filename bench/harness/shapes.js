// The tables that are copied. Each is created in PostgreSQL, and has an indexed integer `key` to cut by.
import { peerTool } from '../../scripts/services/peers.js';
import { psql, sh } from './shell.js';

const series = (rows) => `FROM generate_series(1::bigint, ${rows}) g`;
const keyed = (select) => (url, table, rows) =>
  sh(psql(url, `CREATE TABLE ${table} AS SELECT ${select} ${series(rows)}; ALTER TABLE ${table} ADD PRIMARY KEY (id)`));

const WIDE = ['(g * # % 100000)::int', "'v' || g % (# + 7)", '((g * # % 100000) / 100.0)::numeric(12,2)'];

async function lineitem(url, table, rows) {
  const money = ['quantity', 'extendedprice', 'discount', 'tax'].map((name) => `l_${name} numeric(15,2)`);
  const dates = ['ship', 'commit', 'receipt'].map((name) => `l_${name}date date`);
  const columns = `l_orderkey bigint, l_partkey int, l_suppkey int, l_linenumber int, ${money}, l_returnflag char(1),
    l_linestatus char(1), ${dates}, l_shipinstruct varchar(25), l_shipmode varchar(10), l_comment varchar(44)`;
  await sh(psql(url, `CREATE TABLE ${table} (${columns})`));
  const generate = `${peerTool('tpchgen-cli')} -s ${rows / 6_000_000} -T lineitem --stdout`;
  await sh(`${generate} | sed 's/|$//' | ${psql(url, `COPY ${table} FROM STDIN (DELIMITER '|')`)}`);
  await sh(psql(url, `ALTER TABLE ${table} ADD PRIMARY KEY (l_orderkey, l_linenumber)`));
}

export const SHAPES = {
  reference: {
    rows: 2_000_000,
    key: 'id',
    create: keyed(`g::bigint id, (g*7919%100000)::int cust, (g%50)::int qty,
      ((g*31%1000000)/100.0)::numeric(12,2) price, (g%1000)/7.0::float8 score, (g%3=0) flag,
      date '2020-01-01'+(g%1500)::int d, timestamp '2020-01-01'+g*interval '1.000123 s' ts,
      'status_'||g%7 status, CASE WHEN g%10=0 THEN NULL ELSE md5(g::text)||' 주문' END note`),
  },
  lineitem: { rows: 2_000_000, key: 'l_orderkey', create: lineitem },
  wide: {
    rows: 100_000,
    key: 'id',
    create: keyed(
      ['g id', ...Array.from({ length: 299 }, (_, n) => `${WIDE[n % 3].replace('#', n + 1)} c${n}`)].join(),
    ),
  },
  // A megabyte of hex digits, repeating at a distance that PostgreSQL's compression does not see.
  large: {
    rows: 500,
    key: 'id',
    create: keyed("g id, repeat((SELECT string_agg(md5(g || '-' || n), '') FROM generate_series(1, 512) n), 64) body"),
  },
};
