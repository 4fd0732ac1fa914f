#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { redactor } from '../job/credentials.js';
import { failureOf } from '../job/failure.js';
import { DEFAULT_TASK_QUEUE } from '../job/job.js';

const EXIT = { failed: 1, invalid: 2 };

function positiveInteger(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number, 1 or more.');
  return Number(text);
}

const collect = (value: string, earlier: readonly string[] = []) => [...earlier, value];
/** A URL may have been typed where a command, a flag or a file belongs, and those are quoted back. */
const redacted = redactor(...process.argv.map((url) => ({ url })));

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
const program = new Command('rowferry')
  .description('Copies tables between databases and files, as durable Temporal workflows.')
  .version(version)
  .configureOutput({ outputError: (message, write) => write(redacted(message)) })
  .exitOverride();

function onJob(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .argument('<job>', 'a JSON, YAML or Spark SQL file, or - for standard input')
    .addOption(config)
    .option('--scheduled-time <time>', 'what {{scheduledTime}} stands for (default: now)')
    .option('--json', 'print JSON alone on standard output');
}

const config = new Option(
  '-c, --config <file>',
  "the worker's configuration (default: rowferry.config.yaml, .json or .mjs)",
);
const profile = new Option('--profile <name>', "a profile of Temporal's configuration file");
const taskQueue = new Option('--task-queue <name>', "Temporal's task queue").default(DEFAULT_TASK_QUEUE);
const inline = new Option('--allow-inline-password', "let a password in the job be stored in a server's history");
const json = new Option('--json', 'print JSON alone on standard output');
const read = new Option('--read <key=value>', 'any read option; a [list] or {object} as in YAML').argParser(collect);

const onTemporal = (parent: Command, usage: string, description: string) =>
  parent.command(usage).description(description).addOption(profile).addOption(config);
const starting = (command: Command) =>
  command
    .addOption(profile)
    .addOption(taskQueue)
    .addOption(inline)
    .option('--workflow-id <id>', 'on a server, the id; a running workflow of this id is joined');

// Each command loads on use, since Temporal's SDK takes half a second to import.
program
  .command('copy')
  .description('copy a table, a file or a whole database, without a job file or a server')
  .argument('<from>', 'a URL, a path, the name of a connection, or - for standard input')
  .argument('<to>', 'the same, or - for standard output')
  .option('-t, --table <name>', 'the table; several, or a pattern such as "*", for many', collect)
  .option('--exclude <pattern>', 'tables to leave out', collect)
  .option('--query <sql>', 'a SELECT to read in place of a table')
  .option('--to-table <name>', "the target's name (default: the source's)")
  .option('--mode <mode>', 'append, overwrite, upsert or ignore (default: fail if the target exists)')
  .addOption(read)
  .option('--write <key=value>', 'any write option', collect)
  .option('--print-job', 'print the job, for rowferry run, and copy nothing')
  .addOption(config)
  .addOption(json)
  .showHelpAfterError(
    "For example: rowferry copy shop.db orders.csv --table orders. Put a pattern in quotes: --table '*'",
  )
  .action(async (from, to, flags) => (await import('./copy/command.js')).copy(from, to, flags));
program
  .command('tables')
  .description("list a database's tables, with their sizes and keys")
  .argument('<database>', 'a URL, a SQLite file, or the name of a connection')
  .argument('[patterns...]', 'only the tables that match')
  .addOption(read)
  .addOption(config)
  .addOption(json)
  .action(async (database, patterns, flags) => (await import('./tables.js')).tables(database, patterns, flags));
onJob(program, 'check', "test a job's options, logins and rights, list every problem, and change nothing").action(
  async (file, flags) => (await import('./check.js')).check(file, flags),
);
starting(
  onJob(program, 'run', 'run a job to its end, on a local dev server unless a Temporal address is configured'),
).action(async (file, flags) => (await import('./run.js')).run(file, flags));
onJob(program, 'plan', 'print the partitions, types and statements of a job, and change nothing').action(
  async (file, flags) => (await import('./plan.js')).plan(file, flags),
);
onJob(program, 'preview', 'print the first rows that a job reads')
  .option('-n, --rows <n>', 'how many (default: 10)', positiveInteger)
  .action(async (file, flags) => (await import('./preview.js')).preview(file, flags));
onJob(program, 'verify', "compare the row count and checksum of a job's source and target")
  .option('--rows', 'list the first rows that differ, by key and column')
  .option('--limit <n>', 'how many (default: 20)', positiveInteger)
  .option('--key <columns>', 'what identifies a row (default: upsertKeyColumns, or the primary key)')
  .action(async (file, flags) => (await import('./verify.js')).verify(file, flags));
program
  .command('init')
  .description('write a job file to start from')
  .argument('[file]', 'its name', 'job.yaml')
  .action(async (file) => (await import('./init.js')).init(file));

onTemporal(program, 'worker', 'serve a task queue until stopped')
  .addOption(taskQueue)
  .option('--concurrency <n>', 'activities at once (default: 16)', positiveInteger)
  .option('--drain <duration>', 'how long running activities may go on after SIGTERM', '25s')
  .option('--metrics <host:port>', 'serve Prometheus metrics there')
  .addOption(new Option('--log-format <format>').choices(['text', 'json']).default('text'))
  .addOption(new Option('--log-level <level>').choices(['debug', 'info', 'warn', 'error']).default('info'))
  .action(async (flags) => (await import('./worker.js')).worker(flags));
starting(onJob(program, 'start', 'start a job on a server and print its workflow id')).action(async (file, flags) =>
  (await import('./start.js')).start(file, flags),
);
onTemporal(program, 'status <workflow-id>', "print a job's progress, or its result")
  .addOption(json)
  .option('-w, --watch', 'follow it to its end')
  .action(async (id, flags) => (await import('./status.js')).status(id, flags));
onTemporal(program, 'list', 'list recent jobs')
  .addOption(json)
  .option('--running', 'only those that are running')
  .option('--limit <n>', 'how many (default: 20)', positiveInteger)
  .action(async (flags) => (await import('./list.js')).list(flags));
onTemporal(program, 'cancel <workflow-id>', 'cancel a job and wait for its clean-up').action(async (id, flags) =>
  (await import('./cancel.js')).cancel(id, flags),
);
onTemporal(program, 'gc', 'have workers remove the staging that terminated jobs left behind')
  .option('--dry-run', 'only list it')
  .option('--workflow-id <id>', 'only that of this job')
  .action(async (flags) => (await import('./gc.js')).gc(flags));

const bookmark = program.command('bookmark').description("show or reset a job's bookmark");
for (const [action, description] of [
  ['show', 'print where it stands'],
  ['reset', 'have the next run read everything'],
] as const) {
  onJob(bookmark, action, description).action(async (file, flags) =>
    (await import('./bookmark.js')).bookmark(action, file, flags),
  );
}

const schedule = program.command('schedule').description('run jobs on Temporal Schedules');
onTemporal(schedule, 'set <id> <job>', 'create a schedule, or bring it up to date')
  .option('--cron <expression>', 'such as "0 2 * * *"')
  .option('--every <duration>', 'such as 15m')
  .option('--time-zone <zone>', 'such as Europe/Berlin (default: UTC)')
  .addOption(
    new Option('--overlap <policy>', 'when the last run is still going').choices([
      'SKIP',
      'BUFFER_ONE',
      'BUFFER_ALL',
      'CANCEL_OTHER',
      'ALLOW_ALL',
    ]),
  )
  .option('--paused', 'do not start any run yet')
  .addOption(taskQueue)
  .addOption(inline)
  .action(async (id, file, flags) => (await import('./schedule.js')).set(id, file, flags));
onTemporal(schedule, 'list', "list rowferry's schedules")
  .addOption(json)
  .action(async (flags) => (await import('./schedule.js')).list(flags));
for (const action of ['pause', 'resume', 'trigger', 'delete'] as const) {
  onTemporal(schedule, `${action} <id>`, `${action} a schedule`).action(async (id, flags) =>
    (await import('./schedule.js')).change(action, id, flags),
  );
}
onTemporal(schedule, 'backfill <id>', 'run, one after another, what the schedule would have run in a period')
  .requiredOption('--from <time>', 'its start')
  .requiredOption('--to <time>', 'its end')
  .action(async (id, flags) => (await import('./schedule.js')).backfill(id, flags));

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.invalid;
    return;
  }
  const { type, message } = failureOf(error);
  console.error(
    `rowferry: ${type === 'Cancelled' ? 'the job was cancelled' : redacted(message)}${type === 'Unexpected' ? '' : ` [${type}]`}`,
  );
  process.exitCode = type === 'InvalidJob' ? EXIT.invalid : EXIT.failed;
});
