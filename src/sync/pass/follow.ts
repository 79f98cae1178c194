import { sameDigest, type Digest } from '../scan/digest.js';
import { scan } from '../scan/scanner.js';
import { pairUp } from '../scan/sides.js';
import type { Fetcher } from './fetcher.js';
import { repair } from './repair.js';
import { update, type Walk, type Wanted } from './updater.js';
import { requireShape, type Outcome, type Work } from './work.js';

/**
 * Without a key: whether the changed rows are all that differs, and are all new. The target was the source as of the
 * cursor, so the counts add up only if no row is gone and none of the changed ones was seen before.
 */
async function appendIfThatIsAll(fetcher: Fetcher, { digest, unfetched }: Walk, before: Digest): Promise<boolean> {
  const { count, places, condition } = unfetched;
  if (places === undefined || before.count + count !== digest.count) return false;
  for (const run of places) await fetcher.byPlace(run, condition);
  await fetcher.drain();
  return true;
}

/**
 * The usual pass: the updater brings changed rows, and where the keys then differ, the scanner finds which.
 * `exact` is the target's digest when it last had just the source's keys. While it still has that digest, the changed
 * rows are all that it can lack, so equal counts mean equal keys, and the source need hash nothing.
 */
export async function follow(work: Work, fetcher: Fetcher, wanted: Wanted, exact?: Digest): Promise<Outcome> {
  const { run, plan, reader, tx, mode, pending } = work;
  const { writer } = fetcher;
  let before: Digest | undefined;
  fetcher.digestAhead((digest) => (before = digest));
  const countOnly = exact !== undefined && !plan.varies;
  const walk = await update(work, fetcher, typeof wanted === 'object' ? { ...wanted, countOnly } : wanted);
  const oneSnapshot = () => reader.generation === walk.generation;
  const walkedInOne = oneSnapshot();
  const intact = exact !== undefined && before !== undefined && sameDigest(before, exact);

  const digest = await writer.keyDigest();
  const { count, sum } = walk.digest;
  const sameKeys = digest.count === count && (sum === undefined ? intact && walkedInOne : digest.sum === sum);
  const behind = mode.updates && digest.count < count;
  const differs = !sameKeys && (writer.deletes || behind || (sum === undefined && !intact));

  if (plan.key.length === 0) {
    // With no row written and none gone, the rows are the same.
    const same = wanted !== 'none' && walk.unfetched.count === 0 && !differs && !plan.varies;
    const appended = !same && countOnly && intact && oneSnapshot() && (await appendIfThatIsAll(fetcher, walk, digest));
    if (!same && !(appended && oneSnapshot())) return repair(work, fetcher);
  } else if (!walk.complete) {
    return repair(work, fetcher);
  } else if (behind && wanted !== 'all' && digest.count < run.config.fullCopyThreshold * count) {
    run.emit({
      type: 'note',
      table: plan.label,
      message: `The target has only ${digest.count} of ${count} rows: copying all`,
    });
    return follow(work, fetcher, 'all');
  } else if (differs) {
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
  return { moment: walk.moment, expected, ...(!pending?.used && { digest: await writer.keyDigest() }) };
}
