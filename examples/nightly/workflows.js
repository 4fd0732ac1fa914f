// Your own workflows. The plugin adds rowferry's beside them.
import { executeReadRows, executeTransfer } from 'rowferry/workflows';

export async function refreshReport() {
  await executeTransfer({
    read: { connectionName: 'shop', dbtable: 'orders' },
    write: { connectionName: 'shop', dbtable: 'report_orders', mode: 'overwrite' },
  });
  const { rows } = await executeReadRows({
    read: { connectionName: 'shop', query: 'SELECT sum(total) FROM report_orders' },
  });
  return rows[0].sum;
}
