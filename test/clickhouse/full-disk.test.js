// A server that keeps a reply in a file until the query ends sends it cut short, with status 200, if its disk is full.
import { spawnSync } from 'node:child_process';
import { afterAll, expect, inject, onTestFinished, test } from 'vitest';
import { startClickHouse } from '../../scripts/services/clickhouse.js';
import { startDisk } from '../chaos/disk.js';
import { collect } from '../support/steps.js';

const disk = await startDisk();
// Vitest ends its workers without their exit handlers.
afterAll(() => void spawnSync('umount', ['--lazy', disk.folder]));

test.skipIf(!inject('clickhouseUrl') || !disk.fill)('a full disk cuts no reply short', async () => {
  const accounts = { profiles: { default: { http_wait_end_of_query: 1 } } };
  const server = await startClickHouse({ parent: disk.folder, accounts });
  onTestFinished(server.stop);
  onTestFinished(disk.fill());
  const { rows } = await collect({ url: server.url, query: 'SELECT number FROM numbers(1000)' });
  expect(rows).toHaveLength(1000);
});
