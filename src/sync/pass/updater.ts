import type { Plan } from '../plan/plan.js';
import { addDigests, digestOf, keyHash, NO_ROWS, type Digest } from '../scan/digest.js';
import { keyTokens, type Key } from '../scan/keys.js';
import { sourceRows } from '../scan/rows.js';
import { changedSince, type TimedMoment } from '../source/cursor.js';
import type { Cost } from '../source/pace.js';
import { Slicer } from '../source/slices.js';
import type { Fetcher } from './fetcher.js';
import type { Work } from './work.js';

/** Which rows to bring: those written since a snapshot, all, or none, for the digest alone. */
export type Wanted = { since: string; countOnly?: boolean } | 'all' | 'none';

export interface Walk {
  /** Of the source's keys. With `countOnly` it has no sum, which halves the cost of the scan. */
  digest: { count: number; sum?: string };
  /** The snapshot that the walk began under. */
  moment: TimedMoment;
  generation: number;
  /** Every row wanted is on the target. Not so after slices of pages were read under more than one snapshot. */
  complete: boolean;
}

/** What names the changed rows, so that they can be fetched. Keys stay good under a later snapshot; places do not. */
function collector(plan: Plan, slicing: Plan['slicing']): string {
  if (slicing === 'keys') return `json_agg(json_build_array(${keyTokens(plan)}))`;
  // Each partition has its own (0,1).
  return `string_agg(${plan.source.leaves.length > 1 ? 'distinct ' : ''}r.tid::text, '')`;
}

/** One scan of the table gives its key digest and finds the changed rows, which are fetched as it goes. */
async function walk(
  work: Work,
  fetcher: Fetcher,
  wanted: Wanted,
  slicing: Plan['slicing'],
): Promise<Walk & { scanMs: number }> {
  const { run, plan, reader } = work;
  await reader.ready();
  const { moment, generation } = reader;
  const condition =
    wanted === 'all' ? 'true' : wanted === 'none' ? 'false' : changedSince(wanted.since, moment.snapshot);
  const collect = wanted === 'none' ? 'null' : `${collector(plan, slicing)} filter (where ${condition})`;
  const slicer = new Slicer(work, 'glance', slicing);
  const countOnly = typeof wanted === 'object' && wanted.countOnly === true;
  const aggregates = `${countOnly ? `count(*)::float8 as count, '0' as sum` : digestOf(keyHash(plan))}, ${collect} as found`;
  let [digest, scanMs] = [NO_ROWS, 0];

  for await (const slice of slicer) {
    let cost: Cost = { ms: 0, bytes: 0 };
    const rows = await reader.rows<Digest & { found: string | Key[] | null }>(
      `select ${aggregates} from ${sourceRows(plan)} where ${slice.where}`,
      (measured) => (cost = measured),
    );
    for (const { found, ...part } of rows) {
      digest = addDigests(digest, part);
      scanMs += cost.ms;
      slice.measure({ ms: cost.ms, bytes: 4 * (found?.length ?? 0) });
      if (Array.isArray(found)) await fetcher.byKey(found);
      else if (found !== null) await fetcher.byPlace(found, condition);
    }
    run.emit({ type: 'progress', table: plan.label, step: 'updating', rows: digest.count, fraction: slicer.fraction });
  }
  await fetcher.drain();
  // A transaction that the window left out as still open has ended meanwhile. Its version of a row may have hidden
  // a change that was committed before the pass began.
  const widened = typeof wanted === 'object' && changedSince(wanted.since, reader.moment.snapshot) !== condition;
  if (widened && slicing === 'keys') return walk(work, fetcher, wanted, slicing);
  const complete = reader.generation === generation || slicing === 'keys' || wanted === 'none';
  return { digest: countOnly ? { count: digest.count } : digest, moment, generation, complete, scanMs };
}

/**
 * Brings the wanted rows. Between two snapshots an updated row can move from a page not yet read to one already
 * read, so such a walk is followed by a catch-up; and where that would not fit in one snapshot either, by a walk in
 * key order, in which no row moves.
 */
export async function update(work: Work, fetcher: Fetcher, wanted: Wanted): Promise<Walk> {
  const { run, plan, reader } = work;
  const { layout } = reader.extent(plan);
  // A rewrite moves every row, so nothing can be said of the walk that it cut through.
  const rest = (done: Walk): Wanted =>
    reader.extent(plan).layout === layout ? { since: done.moment.snapshot } : wanted;

  const first = await walk(work, fetcher, wanted, plan.slicing);
  if (first.complete) return first;
  let last = first;
  const { maxSnapshotAge, throttlePercentage } = run.config;
  if ((first.scanMs * 100) / throttlePercentage < maxSnapshotAge / 2) {
    await reader.release();
    last = await walk(work, fetcher, rest(last), plan.slicing);
  }
  return last.complete || !plan.keyIndex?.ordered ? last : walk(work, fetcher, rest(last), 'keys');
}
