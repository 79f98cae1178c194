import { hasDeclaredKey } from '../plan/plan.js';
import type { Digest } from '../scan/digest.js';
import { scan } from '../scan/scanner.js';
import { pairUp } from '../scan/sides.js';
import { isComplete, isUntouched, type Seen } from '../state/seen.js';
import type { Fetcher } from './fetcher.js';
import { repair } from './repair.js';
import { update, type Wanted } from './updater.js';
import { requireShape, type Outcome, type Work } from './work.js';

/**
 * The usual pass over a table with a key: the updater brings changed rows, and where the keys then differ, the scanner
 * finds which. While the target is as `last` says, and was complete then, the changed rows are all that it can lack.
 * Equal counts then mean equal keys, and the source need hash nothing.
 */
export async function follow(work: Work, fetcher: Fetcher, wanted: Wanted, last?: Seen | null): Promise<Outcome> {
  const { run, plan, reader, tx, mode, pending } = work;
  const { writer } = fetcher;
  let before: Digest | undefined;
  fetcher.digestAhead((digest) => (before = digest));
  const wasComplete = isComplete(last) && !plan.varies;
  // Counting alone would take a repeated key for a row that was deleted meanwhile.
  const countOnly = wasComplete && !hasDeclaredKey(plan);
  const walk = await update(work, fetcher, typeof wanted === 'object' ? { ...wanted, countOnly } : wanted);
  const oneSnapshot = () => reader.generation === walk.generation;
  const walkedInOne = oneSnapshot();
  const untouched = before !== undefined && isUntouched(last, { digest: before });
  const lacksNothing = wanted === 'all' || (wasComplete && untouched);

  const digest = await writer.keyDigest();
  const { count, sum } = walk.digest;
  const sameKeys = digest.count === count && (sum === undefined ? lacksNothing && walkedInOne : digest.sum === sum);
  const behind = mode.updates && digest.count < count;

  if (!walk.complete) return repair(work, fetcher);
  if (behind && wanted !== 'all' && digest.count < run.config.fullCopyThreshold * count) {
    run.emit({
      type: 'note',
      table: plan.label,
      message: `The target has only ${digest.count} of ${count} rows: copying all`,
    });
    return follow(work, fetcher, 'all');
  }
  // Rows that an update-only job has kept can make up for missing ones, so its counts prove nothing by themselves.
  if (!sameKeys && (writer.deletes || behind || !lacksNothing)) {
    const shape = requireShape(work);
    await writer.removeImpossibleKeys();
    const expected = walkedInOne ? Math.abs(digest.count - count) : undefined;
    await scan(pairUp(work, tx.session, shape), {
      by: 'key',
      shape,
      expected,
      onDifference: (found) => fetcher.mend(found),
    });
  }
  // A changed row that was outside the filter for the walk may have been back inside for the scanner.
  if (plan.varies && mode.updates && !oneSnapshot()) return repair(work, fetcher);
  const expected = oneSnapshot() ? walk.digest : undefined;
  return { moment: walk.moment, expected, untouched, ...(!pending?.used && { digest: await writer.keyDigest() }) };
}
