const { executeTransfer } = require('rowferry/workflows');

exports.ownWorkflow = (job) => executeTransfer(job);
