import { show } from '../../catalog/names.js';
import { LARGE_OBJECTS, seesPages, wantsLargeObjects } from '../../engine/large-objects/index.js';
import type { Run } from '../../engine/run.js';
import { storedState, type Survey } from '../../engine/survey/index.js';
import { firstOf, type Query } from '../../pg/session.js';
import type { Plan } from '../../plan/plan.js';
import { sameDigest } from '../../plan/sql/digest.js';
import { unmoved, writtenFrom, xmaxOf } from '../../source/cursor.js';
import { ONE_SHOT_PATIENCE_MS, withReader } from '../../source/reader.js';
import { summarize, type Summary } from '../../source/walk.js';

interface Writers {
  /**
   * This snapshot was taken before the writers were listed, so a writer that is not listed has an id from its xmax on.
   */
  snapshot: string;
  open: string[];
  prepared: string[];
}

/**
 * Any role may see all that this reads. A writer takes its table's lock before it gets an id, so both are looked for.
 */
const WRITERS_QUERY: Query<Writers> = `
  select txid_current_snapshot()::text as snapshot,
    to_json(array(
      select format('session %s of %s', pid, usename) from pg_stat_activity
      where datname = current_database() and usesysid is not null and (backend_xid is not null or pid in (
        select pid from pg_locks where granted and relation >= 16384 and mode in ('RowExclusiveLock', 'AccessExclusiveLock'))))) as open,
    to_json(array(
      select format('the prepared transaction %L', gid) from pg_prepared_xacts where database = current_database())) as prepared`;

export async function findWriters(run: Run): Promise<Writers> {
  return firstOf(await run.ask('source', WRITERS_QUERY));
}

/**
 * Reads a table's keys on the source as a pass does, and whether a row has been written that the snapshot does not see.
 */
export function summarizeSince(run: Run, plan: Plan, snapshot: string): Promise<Summary> {
  return withReader(run, { plans: [plan], pinned: false, patienceMs: ONE_SHOT_PATIENCE_MS }, (reader) =>
    summarize({ run, plan, reader }, plan.hasXmin ? writtenFrom(xmaxOf(snapshot)) : 'false'),
  );
}

/** Any role sees an object that was made. One that was changed shows only to a role that may read the pages. */
async function largeObjectsWritten(run: Run, xmax: bigint): Promise<boolean> {
  const catalogs = ['pg_largeobject_metadata', ...((await seesPages(run)) ? ['pg_largeobject'] : [])];
  const recent = catalogs.map(
    (catalog) => `exists (select from (select xmin as xid from ${catalog}) r where ${writtenFrom(xmax)})`,
  );
  return (await run.ask('source', `select where ${recent.join(' or ')}`)).length > 0;
}

/**
 * The tables that were written since the source was found quiet. It asks the source alone: the target is in use by now.
 */
export async function writtenSince(run: Run, { plans, states, moment }: Survey, quiet: string): Promise<string[]> {
  if (unmoved(quiet, moment.snapshot)) return [];
  const labels: string[] = [];
  for (const plan of plans.filter(({ varies }) => !varies)) {
    const { written, ...digest } = await summarizeSince(run, plan, quiet);
    const lastPass = storedState({ states }, plan)?.detail?.seen;
    if (written || (lastPass && !sameDigest(digest, lastPass.digest))) labels.push(plan.label);
  }
  if (wantsLargeObjects(run) && (await largeObjectsWritten(run, xmaxOf(quiet)))) labels.push(show(LARGE_OBJECTS));
  return labels;
}
