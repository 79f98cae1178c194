import { show } from '../catalog/names.js';
import { only, type Query } from '../pg/session.js';
import { askOnce } from '../sync/ask.js';
import { LARGE_OBJECTS, seesPages, wantsLargeObjects } from '../sync/large-objects.js';
import { ONE_SHOT_PATIENCE_MS } from '../sync/pass/unit.js';
import type { Plan } from '../sync/plan/plan.js';
import type { Survey } from '../sync/plan/survey.js';
import type { Run } from '../sync/run.js';
import { addDigests, digestOf, keyHash, NO_ROWS, sameDigest, type Digest } from '../sync/scan/digest.js';
import { sourceRows } from '../sync/scan/rows.js';
import { changedSince, unmoved } from '../sync/source/cursor.js';
import { withReader } from '../sync/source/reader.js';
import { Slicer } from '../sync/source/slices.js';

export interface Writers {
  /** Taken before they were listed: a writer that is not listed has an id from this one's xmax on. */
  snapshot: string;
  open: string[];
  prepared: string[];
}

/** All of it is visible to any role. A writer has its table's lock before it has an id. */
const WRITERS_QUERY: Query<Writers> = `
  select txid_current_snapshot()::text as snapshot,
    to_json(array(
      select format('session %s of %s', pid, usename) from pg_stat_activity
      where datname = current_database() and usesysid is not null and (backend_xid is not null or pid in (
        select pid from pg_locks where granted and relation >= 16384 and mode in ('RowExclusiveLock', 'AccessExclusiveLock'))))) as open,
    to_json(array(
      select format('the prepared transaction %L', gid) from pg_prepared_xacts where database = current_database())) as prepared`;

export async function findWriters(run: Run): Promise<Writers> {
  return only(await askOnce(run, 'source', WRITERS_QUERY));
}

function writtenFrom(xmax: string): string {
  return changedSince(`${xmax}:${xmax}:`);
}

/** Reads a table's keys on the source as a pass does, and whether a row has been written with an id from `xmax` on. */
export function glance(run: Run, plan: Plan, xmax: string): Promise<{ digest: Digest; written: boolean }> {
  return withReader(run, { plans: [plan], pinned: false, patienceMs: ONE_SHOT_PATIENCE_MS }, async (reader) => {
    const recent = plan.hasXmin ? writtenFrom(xmax) : 'false';
    let [digest, written] = [NO_ROWS, false];
    for await (const { where, measure } of new Slicer({ run, plan, reader }, 'glance')) {
      const part = only(
        await reader.rows<Digest & { written: boolean | null }>(
          `select ${digestOf(keyHash(plan))}, bool_or(${recent}) as written from ${sourceRows(plan)} where ${where}`,
          measure,
        ),
      );
      digest = addDigests(digest, part);
      written ||= part.written === true;
    }
    return { digest, written };
  });
}

export function xmaxOf(snapshot: string): string {
  return snapshot.split(':')[1] ?? '';
}

/** Any role sees an object that was made. One that was changed shows only to a role that may read the pages. */
async function largeObjectsWritten(run: Run, xmax: string): Promise<boolean> {
  const catalogs = ['pg_largeobject_metadata', ...((await seesPages(run)) ? ['pg_largeobject'] : [])];
  const recent = catalogs.map(
    (catalog) => `exists (select from (select xmin as xid from ${catalog}) r where ${writtenFrom(xmax)})`,
  );
  return (await askOnce(run, 'source', `select where ${recent.join(' or ')}`)).length > 0;
}

/** The tables that were written since the source was found quiet. It asks the source alone: the target is in use by now. */
export async function writtenSince(run: Run, { plans, states, moment }: Survey, quiet: string): Promise<string[]> {
  if (unmoved(quiet, moment.snapshot)) return [];
  const labels: string[] = [];
  for (const plan of plans.filter(({ varies }) => !varies)) {
    const { digest, written } = await glance(run, plan, xmaxOf(quiet));
    const seen = states.tables.get(show(plan.target))?.detail?.seen;
    if (written || (seen && !sameDigest(digest, seen.digest))) labels.push(plan.label);
  }
  if (wantsLargeObjects(run) && (await largeObjectsWritten(run, xmaxOf(quiet)))) labels.push(show(LARGE_OBJECTS));
  return labels;
}
