import { about, invalidJob, messageOf } from '../job/errors.js';
import type { Job } from '../job/job.js';
import { outlineOf } from '../job/policy.js';
import { parse, readDocument } from './document-text.js';
import { jobFromSparkSql } from './spark-sql.js';

export { parse, readDocument };

export interface JobFlags {
  readonly config?: string;
  readonly json?: boolean;
  readonly scheduledTime?: string;
}

/** The job may be meant for workers that have these. */
const ONLY_ON_THIS_MACHINE = /" is not set; |this worker has no /;

/** For a job whose outline is wrong: that, and whatever else is wrong with it. */
async function allProblems(document: unknown, flags: JobFlags): Promise<Error> {
  const [{ readConfig }, { refuseWrongOptions }] = await Promise.all([
    import('./config-file.js'),
    import('../worker/check-options.js'),
  ]);
  const config = await readConfig(flags.config).catch(() => ({}));
  const lines = (await refuseWrongOptions(document, config).then(() => '', messageOf)).split('\n');
  return invalidJob(lines.filter((line) => !ONLY_ON_THIS_MACHINE.test(line)).join('\n'));
}

export async function readJob(file: string, flags: JobFlags = {}): Promise<Job> {
  const document = await readDocument(file, /\.sql$/i.test(file) ? jobFromSparkSql : parse);
  try {
    return { ...outlineOf(document), ...(flags.scheduledTime && { scheduledTime: flags.scheduledTime }) };
  } catch {
    throw about(file, await allProblems(document, flags));
  }
}
