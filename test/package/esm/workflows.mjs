import { executeTransfer } from 'rowferry/workflows';

export const ownWorkflow = (job) => executeTransfer(job);
