// A user's workflows, one of which has a name that rowferry has too.
import { proxyActivities } from '@temporalio/workflow';
import { defineJob, executeReadRows, executeTransfer, failureOf } from '../../dist/workflows/index.js';

const { plan } = proxyActivities({ startToCloseTimeout: '1m' });

export async function transfer(amount) {
  return `${await plan()} ${amount}`;
}

export async function copyAndCount(job, options) {
  const { rowsWritten } = await executeTransfer(job, options);
  const { rows } = await executeReadRows({ read: job.write }, options);
  return { rowsWritten, rows };
}

export async function whyNot(job) {
  return executeTransfer(job).catch(failureOf);
}

export async function copyMany(tables, dbtable) {
  const connectionName = 'shop';
  return executeTransfer(defineJob({ read: { connectionName }, write: { connectionName, dbtable }, tables }));
}
