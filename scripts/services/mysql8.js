import { spawn } from 'node:child_process';
import { cpSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import mysql from 'mysql2/promise';
import { fromConda } from './conda.js';
import { freePort, keepServer, scratchFolder, until } from './local.js';

const PASSWORD = 'throwaway-server';

/** Starts a throwaway MySQL 8, which is installed under .cache/ on first use. */
export async function startMysql8({ flags = [], parent } = {}) {
  const [home, folder, port] = [fromConda('mysql8'), scratchFolder('mysql8', parent), await freePort()];
  cpSync(`${home}/empty`, `${folder}/data`, { recursive: true });
  writeFileSync(
    `${folder}/init.sql`,
    `CREATE USER IF NOT EXISTS admin IDENTIFIED BY '${PASSWORD}';\nGRANT ALL ON *.* TO admin WITH GRANT OPTION;\n`,
  );
  const own = [
    '--no-defaults',
    `--user=${userInfo().username}`,
    `--datadir=${folder}/data`,
    `--tmpdir=${folder}`,
    `--port=${port}`,
    '--bind-address=127.0.0.1',
    '--mysqlx=OFF',
    '--skip-name-resolve',
    `--socket=${folder}/socket`,
    `--init-file=${folder}/init.sql`,
  ];
  const url = `mysql://admin:${PASSWORD}@127.0.0.1:${port}/`;
  const spawnServer = () =>
    spawn(`${home}/bin/mysqld`, [...own, ...flags], { cwd: folder, stdio: ['ignore', 'ignore', 'pipe'] });
  const answers = async () => {
    const connection = await mysql.createConnection({ uri: url, ssl: { rejectUnauthorized: false } });
    return connection.end().then(() => true);
  };
  return { url, port, ...(await keepServer({ folder, spawnServer, ready: () => until(answers, 'MySQL') })) };
}
