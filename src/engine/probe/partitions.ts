// Follows the partitions of a probed table one by one, so that a change to one costs that one alone.
import { updateOf } from '../../plan/strategy.js';
import { noCounts } from '../../runtime/counts.js';
import { partOf, refuseRewrite } from '../../source/table.js';
import type { Sink } from '../../target/rows/sink.js';
import { Fetcher } from '../pass/fetcher.js';
import type { AssessedTable } from '../pass/index.js';
import { runUpdater } from '../pass/updater.js';
import { findVacatedRanges, removeOutsideBounds } from '../pass/vacated.js';
import { ROWS_TO_REMOVE, scanRanges, type RangedScan } from './ranges.js';
import type { Partition, Watch } from './watch.js';

/**
 * Reads the changes of the partitions that have an errand, until the deadline. It gives the oids of those whose
 * rows it has all brought. A row that moves past this read has a newer xmin than the partition's new cursor.
 */
export async function runErrands(
  table: AssessedTable,
  sink: Sink,
  watch: Watch,
  since: string,
  deadline: number,
): Promise<number[]> {
  const { plan, source, counter } = table;
  const brought: number[] = [];
  for (const partition of [...watch.partitions.values()].sort(byTurn)) {
    const { leaf, errand, cursor = since } = partition;
    if (!errand) continue;
    const [part, before] = [partOf(source, leaf), counter.uncommitted];
    const { filenodes } = source.reader.extent(plan);
    // A rewrite moves the rows, so the read starts again.
    if (errand.begun?.filenodes !== filenodes) errand.begun = { snapshot: source.reader.moment.snapshot, filenodes };
    const update = { ...updateOf(plan, errand.isWhole ? 'all' : { since: cursor }), countOnly: true };
    const stint = { range: errand.begun.rest, deadline };
    const { read, rest } = await runUpdater(part, new Fetcher(part, sink), update, stint);
    refuseRewrite(part, read);
    errand.begun.rest = rest;
    const { inserted, updated } = counter.uncommitted;
    const wrote = { inserted: inserted - before.inserted, updated: updated - before.updated, deleted: 0 };
    watch.noteErrand(plan, partition, errand.isWhole ? noCounts() : wrote);
    if (errand.isWhole && !rest) brought.push(leaf.oid);
    if (performance.now() > deadline) break;
  }
  return brought;
}

/** The partition that has waited longest comes first. */
function byTurn(a: Partition, b: Partition): number {
  return a.readAt - b.readAt;
}

/** Removes some of the rows of a dropped partition, by the bounds of the others. */
async function removeDropped({ plan, source, target }: AssessedTable, sink: Sink, watch: Watch): Promise<void> {
  const { drop } = watch;
  if (drop === undefined) return;
  const removed = await removeOutsideBounds(source, sink, ROWS_TO_REMOVE);
  drop.removed += removed;
  if (removed === ROWS_TO_REMOVE) return;
  watch.drop = undefined;
  if (drop.removed === 0) watch.suspect(plan, drop.added);
  // Another partition may have been exchanged at the same time. That is worth a look, but not a scan.
  else watch.ranges.push(...((await findVacatedRanges(source, target, drop.added)) ?? []));
}

/**
 * Removes rows that have left their partition, until the deadline. Where they could be anywhere, it asks for a scan.
 */
export async function sweepVacated(
  table: AssessedTable,
  sink: Sink,
  watch: Watch,
  job: Pick<RangedScan, 'since' | 'deadline'>,
): Promise<void> {
  const { source, target } = table;
  await removeDropped(table, sink, watch);
  if (watch.vacated && watch.ranges.length === 0) {
    const ranges = sink.removes ? await findVacatedRanges(source, target, [...watch.vacated]) : [];
    watch.vacated = undefined;
    watch.ranges = ranges ?? [];
    watch.needsScan ||= ranges === undefined;
  }
  for (let range = watch.ranges.shift(); range; range = watch.ranges.shift()) {
    const { rest, isStuck } = await scanRanges(source, sink, { ...job, range, sizes: watch.rangeSizes });
    if (isStuck) watch.needsScan = true;
    else if (rest) watch.ranges.unshift(rest);
    if (rest ?? performance.now() > job.deadline) return;
  }
}
