// What else may be at work on either side, and would keep a cutover from its end.
import type { Run } from '../../engine/run.js';
import { SslrError } from '../../errors.js';
import type { Session } from '../../pg/session.js';
import { lockKey } from '../../plan/hash.js';
import { sleep } from '../../runtime/time.js';
import { abridge } from '../schema/drift.js';
import { findWriters } from './writers.js';

/**
 * How long to wait for something to go by itself, such as the backend of a killed process, a `status`, or a healthy
 * prepared transaction.
 */
const LINGER_MS = 3000;

/** Those of the things that `list` gives at first which are still there after a while. */
async function lingering(list: () => Promise<string[]>, signal: AbortSignal): Promise<string[]> {
  let left = await list();
  for (const until = performance.now() + LINGER_MS; left.length > 0 && performance.now() < until;) {
    await sleep(100, signal);
    const now = await list();
    left = left.filter((each) => now.includes(each));
  }
  return left;
}

/** Takes the lock that keeps a second cutover out, for as long as the session lives. */
export async function lockCutover(session: Session, signal: AbortSignal): Promise<void> {
  const query = `select 'taken' as answer where not pg_catalog.pg_try_advisory_lock(${lockKey('sslr cutover')})`;
  const tryLock = async () => (await session.rows<{ answer: string }>(query)).map(({ answer }) => answer);
  if ((await lingering(tryLock, signal)).length > 0)
    throw new SslrError('Another cutover to this target is running', { remedy: 'Wait for it, or stop it.' });
}

/**
 * Finds other sslr jobs on the target. Between passes a job holds no lock, so it is known by its connection. `session`
 * must be this process's only one.
 */
export async function findOtherJobs(session: Session, signal: AbortSignal): Promise<string[]> {
  const query = `select pid::text from pg_catalog.pg_stat_activity
    where datname = current_database() and application_name = current_setting('application_name') and pid <> pg_backend_pid()`;
  const pids = await lingering(async () => (await session.rows<{ pid: string }>(query)).map(({ pid }) => pid), signal);
  if (pids.length === 0) return [];
  return [`Another sslr worker is connected to the target (backend ${pids.join(', ')}). Stop it first`];
}

export async function findStuckTransactions(run: Run): Promise<string[]> {
  const stuck = await lingering(async () => (await findWriters(run)).prepared, run.signal);
  if (stuck.length === 0) return [];
  return [`No freeze can end ${abridge(stuck)}. Run COMMIT PREPARED or ROLLBACK PREPARED on the source`];
}

/**
 * Fails unless the session that took the cutover's lock is still there. If it is, the target has neither crashed nor
 * failed over since, and so still has every row that was compared or synced.
 */
export async function confirmLock(session: Session): Promise<void> {
  await session.run('select').catch((cause: unknown) => {
    const message =
      'The connection to the target was lost on the way, and a crash or a failover there may have lost rows';
    throw new SslrError(message, { remedy: 'Run the cutover again, which compares every value anew.', cause });
  });
}
