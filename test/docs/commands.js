// Shell blocks, checked without running their programs: bash splits the words, and the CLI's own parser reads them.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { Command } from 'commander';
import { vi } from 'vitest';
import { jobSchema } from '../../dist/client/index.js';
import { inRepo } from '../../scripts/paths.js';

vi.spyOn(Command.prototype, 'action').mockReturnThis();
const parsing = vi.spyOn(Command.prototype, 'parseAsync').mockResolvedValue();
await import('../../dist/cli/main.js');
const [program] = parsing.mock.contexts;
vi.restoreAllMocks();
const commandsOf = (command) => [command, ...command.commands.flatMap(commandsOf)];
for (const command of commandsOf(program)) command.configureOutput({ writeOut() {}, writeErr() {} });

const { scripts, peerDependencies } = JSON.parse(readFileSync(inRepo('package.json'), 'utf8'));
const testFiles = readdirSync(inRepo('test'), { recursive: true }).map((name) => `test/${name}`);
const { definitions } = jobSchema();

function must(holds, problem) {
  if (!holds) throw new Error(problem);
}

function checkTestPaths(args) {
  for (const path of args.filter((arg) => arg.startsWith('test/')))
    must(
      testFiles.some((file) => file.startsWith(path)),
      `no test matches ${path}`,
    );
}

const PROGRAMS = {
  rowferry(args) {
    try {
      program.parse(args, { from: 'user' });
    } catch (error) {
      if (error.exitCode !== 0) throw error;
    }
    for (const [, side, key] of args.join('\0').matchAll(/--(read|write)\0([^=\0]*)/g))
      must(key in definitions[side].properties, `${key} is not a ${side} option`);
  },
  npm([command, ...args]) {
    if (command === 'install') {
      for (const name of args) must(name in peerDependencies, `${name} is not a peer dependency`);
      return;
    }
    const script = command === 'run' ? args[0] : command;
    must(['run', 'start', 'test'].includes(command) && script in scripts, `there is no script ${script}`);
    checkTestPaths(args);
  },
  npx([name, ...args]) {
    must(name === 'rowferry' || name === 'vitest', `npx ${name} is not checked`);
    (name === 'rowferry' ? PROGRAMS.rowferry : checkTestPaths)(args);
  },
  node: ([path]) => must(existsSync(inRepo(path)), `there is no ${path}`),
  head() {},
  cat() {},
};

export function checkCommands(text, folder) {
  mkdirSync(folder);
  const record = (name) => `${name}() { local IFS=$'\\1'; printf '%s\\0' "${name}$IFS$*" >&3; }`;
  const script = ['set -eo pipefail; PATH=/nowhere', ...Object.keys(PROGRAMS).map(record), text].join('\n');
  const stdio = ['ignore', 'pipe', 'pipe', 'pipe'];
  const { status, stderr, output } = spawnSync('bash', ['-c', script], { cwd: folder, encoding: 'utf8', stdio });
  must(status === 0 && !stderr, stderr);
  for (const call of output[3].split('\0').slice(0, -1)) {
    const [name, ...args] = call.split('\x01');
    PROGRAMS[name](args);
  }
}
