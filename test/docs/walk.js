// Follows a page from top to bottom, as its reader would.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { inRepo } from '../../scripts/paths.js';
import { startTemporal } from '../../scripts/services/temporal.js';
import { sessionOf } from './pages.js';
import { projectIn } from './project.js';

export const isWalkedThrough = (page) => page === 'README.md' || page.startsWith('docs/guides/');

const CLI = `"${process.execPath}" "${inRepo('dist/cli/main.js')}"`;
// The scripts of npm are these tests and the demo, which has a test of its own.
const PRELUDE = `set -eo pipefail; exec 2>&1; rowferry() { ${CLI} "$@"; }; npx() { "$@"; }; npm() { :; }`;

/** Puts the tests' databases in place of the page's, and refuses any other server. */
function localized(text, databases) {
  const others = text.replace(/(etl@)?localhost\/(shop|warehouse)\b/g, '').match(/:\/\/[\w[]\S*/);
  if (others) throw new Error(`${others[0]} is not one of the tests' databases`);
  const { username, password } = new URL(databases.shop.url);
  return text
    .replace(
      /localhost\/(shop|warehouse)\b/g,
      (_, name) => `${new URL(databases[name].url).host}/${databases[name].name}`,
    )
    .replaceAll('//etl@', `//${username}:${password}@`)
    .replaceAll('user: etl', `user: ${username}`);
}

const plain = (line) =>
  line
    .replace(/[\d.]+ (m?s|k?B)\b/g, 'AMOUNT')
    .replace(/\s+/g, ' ')
    .trim();

/** Each line that the page shows must be printed, in that order. `…` stands for any text, and times and sizes may differ. */
function expectShown(shown, printed) {
  const rest = printed.split('\n').map(plain);
  for (const line of shown.split('\n').map(plain).filter(Boolean)) {
    const pattern = new RegExp(`^${line.replace(/[^\w …]/g, '\\$&').replaceAll('…', '.*')}$`);
    const at = rest.findIndex((one) => pattern.test(one));
    if (at < 0) throw new Error(`the page shows "${line}", but the output is:\n${printed}`);
    rest.splice(0, at + 1);
  }
}

/** `databases` are `shop` and `warehouse`. What the page leaves running is stopped through `onTestFinished`. */
export async function walk(page, { databases, folder, onTestFinished }) {
  const cwd = projectIn(folder);
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('TEMPORAL_'));
  const env = {
    ...Object.fromEntries(inherited),
    XDG_CONFIG_HOME: cwd,
    ROWFERRY_STATE_DIR: `${cwd}/state`,
    ROWFERRY_SECRET_ETL: decodeURIComponent(new URL(databases.shop.url).password),
  };

  function start(script) {
    const child = spawn('bash', ['-c', script], { cwd, env, stdio: ['ignore', 'pipe', 'ignore'], detached: true });
    const chunks = [];
    child.stdout.on('data', (chunk) => chunks.push(chunk));
    const ended = once(child, 'close').then(([status]) => ({ status, printed: String(Buffer.concat(chunks)) }));
    onTestFinished(async () => {
      if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
      await ended;
    });
    return ended;
  }

  async function run(command, shown = '') {
    if (command.startsWith('export TEMPORAL_ADDRESS=')) {
      // Not the shared server, since the page uses the default task queue.
      const server = await startTemporal();
      onTestFinished(() => server.stop());
      env.TEMPORAL_ADDRESS = server.address;
      return;
    }
    if (/^rowferry worker.* &/.test(command))
      return void start(`exec ${command.replace('rowferry', CLI).split(' &')[0]}`);
    const { status, printed } = await start(`${PRELUDE}\n${command}`);
    const showsFailure = /^(rowferry: |\d+ problems?\b)/m.test(shown);
    if ((status !== 0) !== showsFailure) throw new Error(`it exited with ${status}:\n${printed}`);
    expectShown(shown, printed);
  }

  for (const block of page.blocks) {
    try {
      const text = localized(block.text, databases);
      if (block.file) writeFileSync(`${cwd}/${block.file}`, text);
      else if (block.language === 'sql') await databases[/^-- In (\w+)/.exec(text)[1]].rows(text);
      else if (block.language === 'sh') for (const line of text.trim().split(/(?<!\\)\n/)) await run(line);
      else if (block.language === 'console')
        for (const { command, shown } of sessionOf(text)) await run(command, shown);
      else throw new Error('a block here is SQL, commands, or a file whose name ends the text before it');
    } catch (cause) {
      throw new Error(`${block.at}: ${cause.message}`, { cause });
    }
  }
  return { cwd, env };
}
