// A cutover's syncs. The last ones before the pause leave the source and the target such that the one in the pause has
// little to read.
import type { Run } from '../../engine/run.js';
import { Surveyor, type Survey } from '../../engine/survey/index.js';
import {
  canBeTracked,
  canHoldSnapshots,
  findVisibilityMap,
  isLarge,
  Tracker,
  type TrackerAids,
  type VisibilityMap,
} from '../../engine/tracker/index.js';
import { explain, SslrError } from '../../errors.js';
import { qualified } from '../../pg/quote.js';
import { spellSettings } from '../../pg/settings.js';
import type { Plan } from '../../plan/plan.js';
import { hasChanges } from '../../runtime/counts.js';
import { abridge } from '../schema/drift.js';
import { askOf } from '../schema/scope.js';
import { syncTables } from '../sync.js';
import type { DatabaseFreeze } from './database-freeze.js';

const MOST_SYNCS_BEFORE_FREEZE = 6;

/**
 * A vacuum comes before these syncs. The first marks the pages that have not been written lately. Sync 0 then scans all
 * tables, and only once sync 1 has let go of its snapshot can the pages that were written meanwhile be marked too.
 */
const VACUUM_BEFORE = [0, 2];

export function refuseFailed(tables: readonly { table: string; error: string | null }[]): void {
  const errors = tables.flatMap(({ table, error }) => (error === null ? [] : `${table}: ${error}`));
  if (errors.length > 0) throw new SslrError(abridge(errors, 5));
}

/** Syncs every table once, and rejects if one fails. Gives the tables that it changed. */
export async function syncOnce(run: Run, tracker?: Tracker): Promise<string[]> {
  const { tables } = await syncTables(run, {}, tracker);
  refuseFailed(tables);
  return tables.filter(hasChanges).map(({ table }) => table);
}

/** Finds what can spare the pause its scans. Either connection to the source may read the visibility map. */
export async function findAids(run: Run, survey: Survey, freeze: DatabaseFreeze | undefined): Promise<TrackerAids> {
  const holdsSnapshots = await canHoldSnapshots(run, survey);
  const asks = holdsSnapshots ? [askOf(run, 'source'), ...(freeze ? [freeze.ask] : [])] : [];
  let map: VisibilityMap | undefined;
  for (const ask of asks) map ??= await findVisibilityMap(ask);
  return { holdsSnapshots, map, leaves: survey.plans.flatMap(({ source }) => source.leaves) };
}

/** Only a vacuum marks pages as all-visible. It is paced as autovacuum is, and never truncates, which would lock. */
async function vacuum(run: Run, freeze: DatabaseFreeze, plans: readonly Plan[]): Promise<void> {
  const pool = freeze.newPool(run.signal);
  const settings = {
    statement_timeout: '0',
    lock_timeout: '5s',
    ...(run.governor.throttled && { vacuum_cost_delay: '2ms', vacuum_cost_limit: '2000' }),
  };
  try {
    for (const { label, source } of plans) {
      await pool
        .use(async (session) => {
          await session.run(...spellSettings(settings, session.unavailable, false));
          await session.run(`vacuum (index_cleanup true, truncate false) ${qualified(source)}`);
        })
        .catch((error: unknown) => {
          run.signal.throwIfAborted();
          run.warn(label, `It was not vacuumed, so the pause may be longer. ${explain(error)}`);
        });
    }
  } finally {
    await pool.close();
  }
}

/** Syncs again and again until the syncs stop getting shorter. Gives the tracker that the pause goes on with. */
export async function catchUp(run: Run, freeze: DatabaseFreeze | undefined): Promise<Tracker> {
  const survey = await new Surveyor(run).take();
  const aids = await findAids(run, survey, freeze);
  const tracker = new Tracker(run, aids);
  const toVacuum = aids.map && freeze ? survey.plans.filter((plan) => canBeTracked(plan) && isLarge(survey, plan)) : [];
  for (let [n, before] = [0, Infinity]; n < MOST_SYNCS_BEFORE_FREEZE; n++) {
    if (freeze && VACUUM_BEFORE.includes(n)) await vacuum(run, freeze, toVacuum);
    const start = performance.now();
    const changed = await tracker.round(() => syncOnce(run, tracker));
    const ms = performance.now() - start;
    const mayGain = ms < before * 0.8 || (toVacuum.length > 0 && VACUUM_BEFORE.some((later) => later > n));
    if (!tracker.hasSlipped && (changed.length === 0 || !mayGain)) break;
    before = ms;
  }
  return tracker;
}
