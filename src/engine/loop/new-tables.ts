// A pass has a fixed cost, and for a small table that is nearly all of its cost. So the first copies of many small
// tables share their passes.
import { batches } from '../../lists.js';
import { hasCode, isTransient, LOCK_NOT_AVAILABLE } from '../../pg/codes.js';
import { firstOf } from '../../pg/session.js';
import { SMALL_BYTES, type Plan, type Unit } from '../../plan/plan.js';
import { byTimeZone } from '../../plan/settings.js';
import { needsOneSnapshot } from '../../plan/strategy.js';
import { predecessors } from '../../plan/units.js';
import { extentsQuery } from '../../source/snapshot.js';
import type { Run } from '../run.js';
import { storedState, type Survey } from '../survey/index.js';
import { lockShare } from './lock-share.js';

/** Each table in a transaction takes several of the servers' shared lock slots. */
const TABLES_IN_A_BATCH = 50;
const BYTES_IN_A_BATCH = 4 * SMALL_BYTES;

/** Fewer new tables than this are copied about as quickly one by one. */
const FEWEST_TABLES = 10;

/** Whether the table is new to the target, and needs neither another table nor a snapshot of its own. */
function isNewAndAlone(survey: Survey, [plan, other]: Unit): boolean {
  if (!plan || other || survey.targetShape(plan.target) || storedState(survey, plan)) return false;
  return plan.hasXmin && predecessors(plan).length === 0 && !needsOneSnapshot(plan, undefined);
}

/** A table counts as several if it takes many locks. It will have the same indexes on the target. */
function weigh({ source, servers }: Plan): number {
  const share = Math.max(lockShare(source, servers.source), lockShare(source, servers.target));
  return Math.max(1, share * TABLES_IN_A_BATCH);
}

/** Leaves out the tables that are not small, and splits the others into batches. */
async function smallBatches(run: Run, plans: readonly Plan[]): Promise<Plan[][]> {
  const extents = await run.ask('source', extentsQuery(plans));
  const bytesOf = (plan: Plan) => extents[plans.indexOf(plan)]?.bytes ?? Infinity;
  const small = plans.filter((plan) => bytesOf(plan) <= SMALL_BYTES);
  return [...batches(small, BYTES_IN_A_BATCH, bytesOf)];
}

/**
 * Gives the units that have been copied. `copy` runs a batch's pass, and says whether that took place. A table that
 * fails spoils its batch, whose tables then each get a pass, which finds the cause.
 */
export async function copyNewTables(
  run: Run,
  survey: Survey,
  units: readonly Unit[],
  copy: (batch: Unit) => Promise<boolean>,
): Promise<Set<Unit>> {
  const candidates = units.filter((unit) => isNewAndAlone(survey, unit));
  if (candidates.length < FEWEST_TABLES || !run.mode.updates || run.config.consistent) return new Set();
  // The cycle waits for these copies, so they must not wait for long passes of earlier cycles.
  if (run.slots.activeCount >= run.config.jobs) return new Set();
  const copied = new Set<Plan>();
  let isServerFailing = false;

  async function copyGroup(plans: readonly Plan[]): Promise<void> {
    if (isServerFailing) return;
    try {
      for (const batch of await smallBatches(run, plans))
        if (await copy(batch)) for (const plan of batch) copied.add(plan);
    } catch (error) {
      // Each further batch would wait as long for a server that has gone silent.
      isServerFailing ||= isTransient(error) && !hasCode(error, LOCK_NOT_AVAILABLE);
    }
  }

  const groups = byTimeZone(candidates.flat(), (plan) => plan).flatMap((alike) => [
    ...batches(alike, TABLES_IN_A_BATCH, weigh),
  ]);
  await Promise.all(groups.map((plans) => run.slots(() => copyGroup(plans))));
  run.signal.throwIfAborted();
  return new Set(candidates.filter((unit) => copied.has(firstOf(unit))));
}
