import { startClickHouse } from '../../scripts/services/clickhouse.js';
import { quoted, sh } from './shell.js';

export function useClickHouse(bench) {
  return bench.once('clickhouse', async () => {
    const { url, port, stop } = await startClickHouse();
    const http = `http://127.0.0.1:${port}/`;
    const ask = (sql) => sh(`curl -sS --fail-with-body ${http} --data-binary ${quoted(sql)}`);
    await ask('CREATE DATABASE bench');
    return { url: `${url}bench`, http, ask, stop };
  });
}
