import { defineTransform, type WorkerConfig } from '../../dist/worker/index.js';

const lines = defineTransform({
  input: { id: 'BIGINT NOT NULL', tags: 'STRING', qty: 'int not null' },
  columns: { order_id: 'BIGINT NOT NULL', tag: 'VARCHAR(40) NOT NULL', qty: 'INT' },
  run: (rows) =>
    rows.flatMap(({ id, tags, qty }) =>
      (tags?.split(',') ?? []).map((tag) => ({ order_id: id + 1n, tag, qty: qty * 2 })),
    ),
});
const untyped = defineTransform({
  columns: { text: 'STRING' },
  run: async (rows) => rows.map(({ a }) => ({ text: String(a) })),
});
export const config: WorkerConfig = { transforms: { lines, untyped } };

// @ts-expect-error A decimal is never a number.
defineTransform({ columns: { total: 'DECIMAL(12,2)' }, run: () => [{ total: 1.5 }] });
// @ts-expect-error The column is NOT NULL.
defineTransform({ columns: { id: 'INT NOT NULL' }, run: () => [{ id: null }] });
// @ts-expect-error A column is missing.
defineTransform({ columns: { id: 'INT', name: 'STRING' }, run: () => [{ id: 1 }] });
// @ts-expect-error The input has no such column.
defineTransform({ input: { id: 'INT' }, columns: { id: 'INT' }, run: (rows) => rows.map((row) => ({ id: row.di })) });
