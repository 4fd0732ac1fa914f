import { fileURLToPath } from 'node:url';
import { Client, Connection } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import { validateJob } from 'rowferry';
import { rowferryPlugin } from 'rowferry/worker';

const [address, job, taskQueue] = [process.argv[2], JSON.parse(process.argv[3]), `queue-${process.pid}`];
validateJob(job);
const worker = await Worker.create({
  connection: await NativeConnection.connect({ address }),
  taskQueue,
  workflowsPath: fileURLToPath(new URL('./workflows.mjs', import.meta.url)),
  plugins: [rowferryPlugin()],
});
const client = new Client({ connection: await Connection.connect({ address }) });
const started = client.workflow.execute('ownWorkflow', { taskQueue, workflowId: taskQueue, args: [job] });
console.log(JSON.stringify(await worker.runUntil(started)));
