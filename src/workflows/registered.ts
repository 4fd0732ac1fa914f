// The workflows under their plain names, and under the prefixed ones that rowferry's helpers start.
export { cleanUp as rowferryCleanUp } from './clean-up.js';
export { readRows, readRows as rowferryReadRows } from './read-rows.js';
export { transfer, transfer as rowferryTransfer } from './transfer.js';
export { transferTables, transferTables as rowferryTransferTables } from './transfer-tables.js';
