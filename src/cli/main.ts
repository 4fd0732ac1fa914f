#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError, InvalidArgumentError } from 'commander';
import { failureOf } from '../job/failure.js';
import { DEFAULT_TASK_QUEUE } from '../job/job.js';

const EXIT = { failed: 1, invalid: 2 };

function positiveInteger(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number, 1 or more.');
  return Number(text);
}

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
const program = new Command('rowferry')
  .description('Copies tables between databases and files, as durable Temporal workflows.')
  .version(version)
  .exitOverride();

function command(name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .option(
      '-c, --config <file>',
      "the worker's configuration (default: rowferry.config.yaml, .json or .mjs, if present)",
    );
}

function onTemporal(name: string, description: string): Command {
  return command(name, description)
    .option('--task-queue <name>', "Temporal's task queue", DEFAULT_TASK_QUEUE)
    .option('--profile <name>', "a profile of Temporal's configuration file");
}

// Each command loads on use, since Temporal's SDK takes half a second to import.
onTemporal('run', 'run a job to its end, on a local dev server unless a Temporal address is configured')
  .argument('<job>', 'a JSON or YAML file, or - for standard input')
  .option('--json', 'print the result alone on standard output')
  .option('--workflow-id <id>', 'the id on a configured server; a running workflow of this id is joined')
  .option('--allow-inline-password', "let a password in the job be stored in a server's history")
  .action(async (file, options) => (await import('./run.js')).run(file, options));

command('plan', 'print the partitions, types and statements of a job, and change nothing')
  .argument('<job>', 'a JSON or YAML file, or - for standard input')
  .option('--json', 'print the plan as JSON')
  .action(async (file, options) => (await import('./plan.js')).plan(file, options));

onTemporal('worker', 'serve a task queue until stopped')
  .option('--concurrency <n>', 'activities at once (default: 16)', positiveInteger)
  .action(async (options) => (await import('./worker.js')).worker(options));

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.invalid;
    return;
  }
  const { type, message } = failureOf(error);
  console.error(
    `rowferry: ${type === 'Cancelled' ? 'the job was cancelled' : message}${type === 'Unexpected' ? '' : ` [${type}]`}`,
  );
  process.exitCode = type === 'InvalidJob' ? EXIT.invalid : EXIT.failed;
});
