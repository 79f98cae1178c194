import { show } from '../../catalog/names.js';
import { SEQUENCES_QUERY } from '../../catalog/sequences.js';
import { byName } from '../../catalog/shape.js';
import { LARGE_OBJECTS, seesPages, wantsLargeObjects } from '../../engine/large-objects/index.js';
import type { Run } from '../../engine/run.js';
import { readPositions } from '../../engine/sequences.js';
import { storedState, type Survey } from '../../engine/survey/index.js';
import { firstOf, type Query } from '../../pg/session.js';
import { showsLeaves, type Plan } from '../../plan/plan.js';
import { sameDigest } from '../../plan/sql/digest.js';
import { inLeaves } from '../../plan/sql/rows.js';
import { unmoved, writtenAfter, writtenFrom, xmaxOf } from '../../source/cursor.js';
import { ONE_SHOT_PATIENCE_MS, withReader } from '../../source/reader.js';
import type { SourceTable } from '../../source/table.js';
import { summarize } from '../../source/walk.js';
import type { Completion } from '../../target/state/records.js';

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

/** Lends a table of the source, to be read by itself. */
export function withSourceTable<T>(run: Run, plan: Plan, use: (table: SourceTable) => Promise<T>): Promise<T> {
  return withReader(run, { plans: [plan], pinned: false, patienceMs: ONE_SHOT_PATIENCE_MS }, (reader) =>
    use({ run, plan, reader }),
  );
}

/**
 * SQL for the rows that the target cannot have. These are the rows written since the source was quiet, and the later
 * ones of a table that the pause did not read: a session that keeps no counters would have gone unnoticed there.
 */
function isTooLate(plan: Plan, { quiet, unread }: Completion): string {
  if (!plan.hasXmin) return 'false';
  const leaves = plan.source.leaves.filter(({ oid }) => unread?.leaves.includes(oid));
  const isUnread = showsLeaves(plan) ? inLeaves(leaves) : String(leaves.length > 0);
  return `${writtenFrom(xmaxOf(quiet))} or (${isUnread} and ${unread ? writtenAfter(unread.since) : 'false'})`;
}

async function movedSequences(run: Run, { sequences = [] }: Completion): Promise<string[]> {
  const present = byName(sequences.length > 0 ? await run.ask('source', SEQUENCES_QUERY) : []);
  const recorded = sequences.filter((sequence) => present(sequence)?.readable);
  const now = await readPositions(run, 'source', recorded);
  return recorded.filter(({ value, called }, n) => value !== now[n]?.value || called !== now[n].called).map(show);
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
 * The tables and sequences that have been written in a way that the target lacks. It asks the source alone: the target
 * is in use by now.
 */
export async function writtenSince(
  run: Run,
  { plans, states, moment }: Survey,
  completion: Completion,
): Promise<string[]> {
  const { quiet, unread } = completion;
  const labels: string[] = [];
  const isUnmoved = unmoved(quiet, moment.snapshot);
  const unreadLeaves = new Set(unread?.leaves);
  for (const plan of plans.filter(({ varies }) => !varies)) {
    if (isUnmoved && !plan.source.leaves.some(({ oid }) => unreadLeaves.has(oid))) continue;
    const { written, ...digest } = await withSourceTable(run, plan, (table) =>
      summarize(table, isTooLate(plan, completion)),
    );
    const lastPass = storedState({ states }, plan)?.detail?.seen;
    if (written || (lastPass && !sameDigest(digest, lastPass.digest))) labels.push(plan.label);
  }
  if (!isUnmoved && wantsLargeObjects(run) && (await largeObjectsWritten(run, xmaxOf(quiet))))
    labels.push(show(LARGE_OBJECTS));
  return [...labels, ...(await movedSequences(run, completion))];
}
