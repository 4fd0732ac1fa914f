import { execFileSync, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import mysql from 'mysql2/promise';
import { freePort, giveToServer, keepServer, scratchFolder, unprivileged, until } from './local.js';

const PASSWORD = 'throwaway-server';

/** Starts a throwaway MariaDB from the installed `mariadbd`. `files` are written beside its data, for `flags` to name. */
export async function startMariaDb({ flags = [], files = {}, parent } = {}) {
  const folder = scratchFolder('mariadb', parent);
  const port = await freePort();
  const options = { ...unprivileged, cwd: folder, env: { PATH: `${process.env.PATH}:/usr/sbin` }, stdio: 'ignore' };
  const init = `CREATE USER IF NOT EXISTS admin IDENTIFIED BY '${PASSWORD}';\nGRANT ALL ON *.* TO admin WITH GRANT OPTION;\n`;
  for (const [name, content] of Object.entries({ ...files, 'init.sql': init })) {
    writeFileSync(join(folder, name), content);
    giveToServer(join(folder, name));
  }
  // A server that starts deletes the temporary tables that it finds, also another server's.
  const common = ['--no-defaults', `--datadir=${folder}/data`, `--tmpdir=${folder}`, '--skip-name-resolve'];
  execFileSync('mariadb-install-db', [...common, '--skip-test-db', '--innodb-flush-log-at-trx-commit=0'], options);
  const own = [
    `--port=${port}`,
    '--bind-address=127.0.0.1',
    `--socket=${folder}/socket`,
    `--init-file=${folder}/init.sql`,
  ];
  const url = `mysql://admin:${PASSWORD}@127.0.0.1:${port}/`;
  const spawnServer = () =>
    spawn('mariadbd', [...common, ...own, ...flags], { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
  const ready = () => until(async () => (await mysql.createConnection(url)).end().then(() => true), 'MariaDB');
  return { url, port, ...(await keepServer({ folder, spawnServer, ready })) };
}
