import { copyFileSync, existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { invalidJob, isFailureType, TransferError } from '../../job/errors.js';
import { failureOf } from '../../job/failure.js';
import { DEFAULT_TASK_QUEUE, type TransferResult } from '../../job/job.js';
import { labelOf } from '../../job/label.js';
import { refuseWrongOptions } from '../../worker/check-options.js';
import type { WorkerConfig } from '../../worker/config.js';
import { readConfig } from '../config-file.js';
import { identityOf, withState } from '../local-state.js';
import { report } from '../report.js';
import { runIn } from '../run-local.js';
import { jobFor } from './job.js';
import { printJob } from './print.js';
import { type CopyFlags, type Request, requestOf } from './request.js';
import { asFile, savedInput, saveInput, scratchFolder, sendOutput } from './streams.js';

/** What was asked for, rather than the job, whose choices depend on sizes and tables that a crashed run may have changed. */
function identity({ from, to, tables, exclude, toTable }: Request, input: string | undefined): object {
  return { ...identityOf({ read: from.options, write: to.options }), tables, exclude, toTable, input };
}

/** Leaves a file that an interrupted run has, since that run knows it by its time. */
function moveOnce(from: string, to: string): void {
  if (existsSync(to)) return;
  try {
    renameSync(from, to);
  } catch {
    copyFileSync(from, `${to}.part`);
    renameSync(`${to}.part`, to);
  }
}

/** An error about a file of our own names the stream that it stands for. */
function aboutStreams(error: unknown, input: string, output: string): unknown {
  const { type, message } = failureOf(error);
  const text = message
    .replace(`read ${labelOf({ path: input })}:`, 'read standard input:')
    .replace(`write ${labelOf({ path: output })}:`, 'write standard output:')
    .replace(`read: ${input}:`, 'read standard input:')
    .replace(`${input}: `, '');
  return text !== message && isFailureType(type) ? new TransferError(type, text) : error;
}

async function run(request: Request, given: WorkerConfig): Promise<TransferResult | undefined> {
  const [reads, writes] = [request.from.kind === 'stream', request.to.kind === 'stream'];
  const scratch = reads || writes ? scratchFolder() : '';
  const digest = reads ? await saveInput(join(scratch, 'input')) : undefined;
  // What goes to standard output is read afresh each time, so its state is not kept.
  const root = writes ? scratch : undefined;
  return withState(
    identity(request, digest),
    async (state) => {
      const [input, output] = [join(state.folder, 'input'), join(state.folder, 'output')];
      if (reads) moveOnce(join(scratch, 'input'), input);
      const from = reads ? await savedInput(request.from, input) : request.from;
      const to = writes ? asFile(request.to, output) : request.to;
      const config = scratch ? { ...given, allowedFolders: given.allowedFolders?.concat(state.folder) } : given;
      try {
        const job = await jobFor({ ...request, from, to }, config);
        await refuseWrongOptions(job, config);
        const result = await runIn(state, job, config, DEFAULT_TASK_QUEUE);
        return !writes || (await sendOutput(output)) ? result : undefined;
      } catch (error) {
        throw aboutStreams(error, input, output);
      }
    },
    root,
  );
}

export async function copy(source: string, target: string, flags: CopyFlags): Promise<void> {
  const config = await readConfig(flags.config);
  const request = await requestOf(source, target, flags, config);
  const { from, to, toTable } = request;
  if (from.kind === 'stream' && to.kind === 'database' && toTable === undefined)
    throw invalidJob('name the target with --table');
  if (!flags.printJob)
    return report(run(request, config), flags.json, to.kind === 'stream' ? console.error : console.log);
  if (from.kind === 'stream' || to.kind === 'stream')
    throw invalidJob('a job cannot name standard input or output; give --print-job a file in place of -');
  const job = await jobFor(request, config, true);
  await refuseWrongOptions(job, config);
  printJob(job, flags.json);
}
