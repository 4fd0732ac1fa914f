const { Client, Connection } = require('@temporalio/client');
const { NativeConnection, Worker } = require('@temporalio/worker');
const { rowferryPlugin } = require('rowferry/worker');

async function main(address, job) {
  for (const entry of ['rowferry', 'rowferry/connectors', 'rowferry/testing']) require(entry);
  const [taskQueue, workflowsPath] = [`queue-${process.pid}`, require.resolve('./workflows.cjs')];
  const [connection, native] = await Promise.all(
    [Connection, NativeConnection].map((kind) => kind.connect({ address })),
  );
  const worker = await Worker.create({ connection: native, taskQueue, workflowsPath, plugins: [rowferryPlugin()] });
  const options = { taskQueue, workflowId: taskQueue, args: [job] };
  return worker.runUntil(new Client({ connection }).workflow.execute('ownWorkflow', options));
}

main(process.argv[2], JSON.parse(process.argv[3])).then((result) => console.log(JSON.stringify(result)));
