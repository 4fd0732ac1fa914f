import type { SinkPlan } from '../../connectors/contract.js';
import type { Attempt } from '../../connectors/open.js';
import type { Endpoint } from '../../connectors/route.js';
import { about, invalidJob } from '../../job/errors.js';
import { optionOf } from '../../job/job.js';
import { openJudge } from './sifting.js';

/** Refuses a job whose unfit rows cannot be left out, and says what will not be found. */
export async function reviewRejects(write: Endpoint, plan: SinkPlan, attempt: Attempt): Promise<void> {
  if (plan.direct) throw invalidJob('option maxRejects needs staging, which BEST_EFFORT lacks');
  if (plan.keyColumns)
    throw invalidJob('option maxRejects: with deleteMissing, a rejected row would be deleted as missing');
  if (optionOf(write.options, 'upsertOrderColumn'))
    throw invalidJob("option maxRejects: with upsertOrderColumn, an older row would win over a key's rejected newest");
  const judge = openJudge(write, { ...attempt, progress() {} });
  try {
    await judge.trial?.(plan, true);
    if (judge.trial && !judge.triesChecks)
      attempt.warn(
        `write: in ${write.connector.name}, maxRejects covers types, lengths and NOT NULL. A row that the server refuses still fails the job`,
      );
  } catch (error) {
    throw about('option maxRejects', error);
  } finally {
    await judge.close();
  }
}
