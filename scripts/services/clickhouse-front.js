// As much of ClickHouse's HTTP interface as rowferry uses, in front of the real engine. chdb cannot read a request's
// body, so the body is saved and input() becomes file(). It checks no login, and sends each reply whole.
import { randomUUID } from 'node:crypto';
import { createWriteStream, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Session } from 'chdb';

const [folder, port] = process.argv.slice(2);
const NOT_SETTINGS = [
  'query',
  'query_id',
  'database',
  'default_format',
  'wait_end_of_query',
  'enable_http_compression',
];
/** Idle connections, by the statements that set them up. */
const idle = new Map();
const keeper = new Session(join(folder, 'data'));

async function execute(sql, parameters) {
  const settings = [...parameters]
    .filter(([name]) => !NOT_SETTINGS.includes(name))
    .map(([name, value]) => `SET ${name} = '${value}'`);
  const setup = [`USE \`${parameters.get('database') ?? 'default'}\``, ...settings].join('; ');
  if (!idle.has(setup)) idle.set(setup, []);
  let session = idle.get(setup).pop();
  if (!session) {
    session = new Session(keeper.path);
    await session.queryAsync(setup);
  }
  try {
    const [, statement, format = parameters.get('default_format') ?? 'TabSeparated'] =
      /^(.*?)(?:\sFORMAT (\w+))?\s*$/s.exec(sql);
    return (await session.queryAsync(statement, { format })).bytes();
  } finally {
    idle.get(setup).push(session);
  }
}

async function serve(request, response) {
  const parameters = new URL(request.url, 'http://localhost').searchParams;
  const body = join(folder, `${randomUUID()}.tsv`);
  try {
    let sql = parameters.get('query');
    if (sql === null) sql = await text(request);
    else {
      await pipeline(request, createWriteStream(body));
      sql = sql.replace(
        /input\(('.*')\) FORMAT (\w+)\s*$/s,
        (_, structure, format) => `file('${body}', '${format}', ${structure})`,
      );
    }
    response.end(await execute(sql, parameters));
  } catch (error) {
    response.writeHead(500).end(error.message.replace(/^.*?(?=Code: )/s, ''));
  } finally {
    rmSync(body, { force: true });
  }
}

const server = createServer({ maxHeaderSize: 2 ** 20, requestTimeout: 0 }, serve);
server.listen(Number(port), '127.0.0.1', () => process.send('ready'));
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
