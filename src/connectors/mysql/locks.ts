// Named locks outlive the commits that DDL causes, and say which session holds them. By them a later step finds the
// sessions of frozen workers, and ends them.
import { createHash } from 'node:crypto';
import { TransferError } from '../../job/errors.js';
import type { Step } from '../sql/publishing-sink.js';
import type { SqlSession } from '../sql/session.js';

/** More than a job's partitions that run at once. Each takes a slot, so that all can be found without knowing them. */
const SLOTS = 256;
/** A session that was ended keeps its locks until it has rolled back. */
const ROLLBACK_SECONDS = 600;

export async function takeLock(session: SqlSession, name: string, seconds: number): Promise<void> {
  const short = name.length > 64 || /[^\w:]/.test(name) ? `rf:${createHash('sha1').update(name).digest('hex')}` : name;
  if ((await session.query(`SELECT GET_LOCK('${short}', ${seconds})`))[0]?.[0] !== '1') {
    throw new TransferError('Contention', 'another session holds a lock that this step needs');
  }
}

export async function claimStep(session: SqlSession, runId: string, step: Step): Promise<void> {
  const own = `rf:${runId}:${typeof step === 'number' ? step : 'control'}`;
  const slots = Array.from({ length: SLOTS }, (_, slot) => `'rf:${runId}:slot${slot}'`);
  const locks = [`'${own}'`, ...(step === 'publish' || step === 'cleanUp' ? slots : [])];
  const [[self, holders] = []] = await session.query(
    `SELECT CONNECTION_ID(), CONCAT_WS(',', ${locks.map((lock) => `IS_USED_LOCK(${lock})`).join(', ')})`,
  );
  for (const holder of holders?.split(',') ?? []) {
    // It may have ended by itself meanwhile.
    if (holder && holder !== self) await session.query(`KILL ${holder}`).catch(() => {});
  }
  await takeLock(session, own, ROLLBACK_SECONDS);
  if (typeof step === 'number')
    await session.query(`SELECT CASE ${slots.map((slot) => `WHEN GET_LOCK(${slot}, 0) THEN 1`).join(' ')} END`);
}
