import { onTestFinished } from 'vitest';
import { until } from '../../scripts/services/local.js';
import { connect } from './postgres.js';

let nextKey = 1;

/** An advisory lock that the test holds, so that a statement which calls `wait` stops there until `open`. */
export async function gate(db) {
  const key = nextKey++;
  const holder = await connect(db.url);
  onTestFinished(() => holder.close());
  await holder.rows(`SELECT pg_advisory_lock(${key})`);
  const wait = `pg_advisory_xact_lock_shared(${key})`;
  const waiting = () =>
    db.column(`SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = ${key} AND NOT granted
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`);
  return {
    wait,
    waiting,
    /** Resolves, with its process id, once a session waits. */
    reached: () => until(async () => (await waiting())[0], 'a session at the gate'),
    open: () => holder.rows('SELECT pg_advisory_unlock_all()'),
    /** Read options for the ids 1 to 4,000, in four partitions, of which the third stops half way. */
    read: (options) => ({
      url: db.url,
      dbtable: `(SELECT id, repeat('x', 200) || CASE WHEN id = 2500 THEN ${wait}::text ELSE '' END AS pad
        FROM (SELECT generate_series(1, 4000) id) ids) q`,
      predicates: ['id <= 1000', 'id BETWEEN 1001 AND 2000', 'id BETWEEN 2001 AND 3000', 'id > 3000'],
      ...options,
    }),
  };
}
