import { hasParts } from '../../catalog/shape.js';
import { isUntouched } from '../../plan/last-pass.js';
import { hasDeclaredKey } from '../../plan/plan.js';
import type { Digest } from '../../plan/sql/digest.js';
import { updateOf, type Update } from '../../plan/strategy.js';
import type { SourceTable } from '../../source/table.js';
import type { Sink } from '../../target/rows/sink.js';
import { runDeleteScanner } from './delete-scanner.js';
import { Fetcher } from './fetcher.js';
import type { Outcome } from './table.js';
import { runUpdater } from './updater.js';
import { findVacatedRanges, removeOutsideBounds } from './vacated.js';

/** So many rows too many on the target may well be those of a partition, whose drop another job has seen. */
const MANY_ROWS = 1000;

/**
 * Removes the rows of partitions that were dropped, as far as that is cheap, and gives the digest of the keys that the
 * target has then. The source has `count` rows.
 */
async function digestWithoutDropped(source: SourceTable, sink: Sink, { rows }: Update, count: number): Promise<Digest> {
  const { hasDropped = false, added = [] } = typeof rows === 'object' ? rows : {};
  const digest = await sink.keyDigest();
  const surplus = digest.count - count;
  if (!sink.removes || !hasParts(source.plan.source) || surplus < (hasDropped ? 1 : MANY_ROWS)) return digest;
  if ((await removeOutsideBounds(source, sink)) < surplus && hasDropped) {
    const ranges = await findVacatedRanges(source, sink.target, added);
    for (const within of ranges ?? []) await runDeleteScanner(source, sink, { within });
  }
  return sink.keyDigest();
}

/**
 * The usual pass over a table with a key. The updater brings the changed rows. If the two sides may then have different
 * keys, the delete scanner finds which.
 */
export async function updateKeyed(source: SourceTable, sink: Sink, update: Update): Promise<Outcome> {
  const { run, plan, lastPass } = source;
  const { config, mode } = run;
  const fetcher = new Fetcher(source, sink);
  // The digest from before any write shows whether someone else has added or removed rows. A catch-up does not need it,
  // and with gathered changes it would cost another scan.
  const before = sink.holdsChanges ? undefined : fetcher.digestAhead();
  const { read, digest: onSource, missed, scanMs } = await runUpdater(source, fetcher, update);
  const untouched = before !== undefined && isUntouched(lastPass, { digest: await before });
  // Whether the target is known to have every row of the source, now that the changed rows are there.
  const lacksNothing = update.lacks === 'nothing' || (update.lacks === 'nothingIfUntouched' && untouched);
  if (missed !== undefined) {
    const rest: Update = { ...update, rows: missed, lacks: lacksNothing ? 'nothing' : 'anything', countOnly: false };
    const isQuick = (scanMs * 100) / config.throttlePercentage < config.maxSnapshotAge / 2;
    return { moment: read.moment, gap: { after: 'update', rest, isQuick } };
  }

  const onTarget = await digestWithoutDropped(source, sink, update, onSource.count);
  const isBehind = onTarget.count < onSource.count;
  if (mode.updates && !lacksNothing && isBehind && onTarget.count < config.fullCopyThreshold * onSource.count) {
    const message = `The target has only ${onTarget.count} of ${onSource.count} rows: copying all`;
    run.note(plan.label, message);
    return updateKeyed(source, sink, updateOf(plan, 'all'));
  }

  // A target that lacks no row, and has just as many as the source, can have no other rows.
  const keysAgreeIfCountsDo =
    onSource.sum === undefined ? lacksNothing && !read.spanned() : onTarget.sum === onSource.sum;
  // An update-only job leaves extra rows alone, so it scans only where rows may be missing or a key may repeat.
  const mayFindWork = sink.removes || !lacksNothing || isBehind || hasDeclaredKey(plan);
  if ((onTarget.count !== onSource.count || !keysAgreeIfCountsDo) && mayFindWork)
    await runDeleteScanner(
      source,
      sink,
      read.spanned() ? {} : { differing: Math.abs(onTarget.count - onSource.count) },
    );

  const digest = sink.holdsChanges ? undefined : await sink.keyDigest();
  const expectedOrGap = read.spanned() ? { gap: { after: 'deleteScan' } as const } : { expected: onSource };
  return { moment: read.moment, untouched, digest, ...expectedOrGap };
}
