import { sameDigest } from './digest.js';
import type { Fetcher } from './fetcher.js';
import { repair } from './repair.js';
import { scan } from './scanner.js';
import { pairUp } from './sides.js';
import { update, type Wanted } from './updater.js';
import { requireShape, type Outcome, type Work } from './work.js';

/** The usual pass: the updater brings changed rows, and where the keys then differ, the scanner finds which. */
export async function follow(work: Work, fetcher: Fetcher, wanted: Wanted): Promise<Outcome> {
  const { run, plan, reader, tx } = work;
  const { deletes } = fetcher.writer;
  const walk = await update(work, fetcher, wanted);
  const digest = await fetcher.writer.keyDigest();
  const oneSnapshot = () => reader.generation === walk.generation;
  const behind = work.mode.updates && digest.count < walk.digest.count;
  const differs = !sameDigest(digest, walk.digest) && (deletes || behind);

  if (plan.key.length === 0) {
    // With no row written and none gone, the rows are the same.
    const same = wanted !== 'none' && walk.changed === 0 && !differs;
    if (!same) return repair(work, fetcher);
  } else if (!walk.complete) {
    return repair(work, fetcher);
  } else if (behind && wanted !== 'all' && digest.count < run.config.fullCopyThreshold * walk.digest.count) {
    run.emit({
      type: 'note',
      table: plan.label,
      message: `The target has only ${digest.count} of ${walk.digest.count} rows: copying all`,
    });
    return follow(work, fetcher, 'all');
  } else if (differs) {
    const shape = requireShape(work);
    await fetcher.writer.removeImpossibleKeys();
    await scan(pairUp(work, tx.session, shape), { by: 'key', shape, onDifference: (found) => fetcher.mend(found) });
  }
  // A changed row that was outside the filter for the walk may have been back inside for the scanner.
  if (plan.varies && work.mode.updates && !oneSnapshot()) return repair(work, fetcher);
  return { moment: walk.moment, expected: oneSnapshot() ? walk.digest : undefined, ...(!differs && { digest }) };
}
