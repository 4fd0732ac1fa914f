import { failureOf } from '../../dist/client/index.js';

/** Runs a job of many tables. If it fails, the error has each table's own. */
export const copyTables = (temporal, job) =>
  temporal.run(job).catch((cause) => {
    const { message, result } = failureOf(cause);
    const errors = (result?.tables ?? []).flatMap(({ table, error }) => (error ? `${table}: ${error.message}` : []));
    throw new Error([message, ...errors].join('\n'));
  });
