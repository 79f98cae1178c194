import { switchTrigger, type Trigger } from '../../catalog/triggers.js';
import { SslrError } from '../../errors.js';
import { LOCK_NOT_AVAILABLE } from '../../pg/codes.js';
import type { Query } from '../../pg/session.js';
import { sleep } from '../../runtime/time.js';
import type { TargetTable } from './table.js';

/** Ends a pass that would have to wait long for the target. It is no fault: the next cycle tries again. */
export class Postponed extends Error {}

const RETRY_MS = 100;
/** How long to wait for a lock that something else than a vacuum holds. */
const PATIENCE_MS = 60_000;

/** A session that has waited for `deadlock_timeout` cancels the autovacuum that is in its way. */
function obstacleQuery(oids: readonly number[]): Query<{ vacuuming: boolean; harmlessMs: number }> {
  return `
    select exists (select from pg_locks where relation = any ('{${oids.join()}}') and mode = 'ShareUpdateExclusiveLock'
                   and database = (select oid from pg_database where datname = current_database())
                   and granted and pid <> pg_backend_pid()) as vacuuming,
           (extract(epoch from current_setting('deadlock_timeout')::interval) * 500)::int as "harmlessMs"`;
}

/**
 * Runs `write` with some triggers off: by default the table's own, if `disableUserTriggers` is set. Switching them
 * takes a lock that a vacuum conflicts with, so this waits for the vacuum or, with `mayPostpone`, puts the pass off.
 */
export async function withoutTriggers<T>(
  { run, tx, plan }: Pick<TargetTable, 'run' | 'tx' | 'plan'>,
  { triggers = plan.constraints.triggers, mayPostpone = false }: { triggers?: Trigger[]; mayPostpone?: boolean },
  write: () => Promise<T>,
): Promise<T> {
  if (triggers.length === 0) return write();
  const switchAll = (on: boolean) => triggers.map((trigger) => switchTrigger(trigger, on));
  for (let giveUpAt = performance.now() + PATIENCE_MS; ;) {
    const { vacuuming, harmlessMs } = await tx.session.one(obstacleQuery(triggers.map(({ tableOid }) => tableOid)));
    if (vacuuming) {
      run.noteOnce(plan.label, 'Its changes wait while the target vacuums it, as its triggers are to be switched off');
      if (mayPostpone) throw new Postponed();
      giveUpAt = performance.now() + PATIENCE_MS;
    } else if (await tx.ifLockedWithin(harmlessMs, switchAll(false))) break;
    else if (performance.now() > giveUpAt) {
      throw new SslrError("The target's triggers could not be switched off, as another session writes to the table", {
        remedy: 'Run again when it has ended.',
        code: LOCK_NOT_AVAILABLE,
        transient: true,
      });
    }
    await sleep(RETRY_MS, run.signal);
  }
  const result = await write();
  await tx.session.run(...switchAll(true));
  return result;
}
